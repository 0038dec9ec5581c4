"""Settings from flags, UNBUNCH_* variables and a TOML file, in that order."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource

from unbunch.errors import InputError, explain
from unbunch.settings import Settings

ConfigOption = Annotated[
    Path | None, typer.Option("--config", envvar="UNBUNCH_CONFIG", help="A TOML settings file.")
]
MethodOption = Annotated[str | None, typer.Option("--method", help="How bunching is forecast.")]
PolicyOption = Annotated[str | None, typer.Option("--policy", help="How advice is chosen.")]
TimezoneOption = Annotated[str | None, typer.Option("--timezone", help="An IANA name such as Europe/Zurich.")]

# Tables of the settings file that belong to the commands and not to the engine.
_SECTIONS = ("kafka", "service", "input", "ingest", "board")

Model = TypeVar("Model", bound=BaseModel)


def load_settings(config: Path | None, **flags: Any) -> Settings:
    """The engine's settings: the file's top level, and UNBUNCH_NAME. A flag that is None is not set."""
    table = {name: value for name, value in _read(config).items() if name not in _SECTIONS}
    return _build(Settings, table, flags)


def load_section(model: type[Model], section: str, config: Path | None, **flags: Any) -> Model:
    """A command's own settings: the file's [section], and UNBUNCH_NAME."""
    return _build(model, _read(config).get(section, {}), flags)


def _read(config: Path | None) -> dict[str, Any]:
    try:
        return tomllib.loads(config.read_text("utf-8-sig")) if config else {}
    except (OSError, ValueError) as error:
        raise InputError(f"can't read the settings in {config}: {error}") from None


def _build(model: type[Model], table: dict[str, Any], flags: dict[str, Any]) -> Model:
    fields = type("Fields", (BaseSettings, model), {"__module__": __name__})
    variables = EnvSettingsSource(fields, env_prefix="UNBUNCH_", env_nested_delimiter="__")()
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return model.model_validate(table | variables | given)
    except ValidationError as error:
        raise InputError(f"bad setting: {explain(error)}") from None
