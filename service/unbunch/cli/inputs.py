"""The flags of every command that reads tables, and reading by them.

@with_input_flags
def command(files: FilesArgument, flags: InputFlags, config: ConfigOption = None) -> None:
    events, report = read_input(files, flags, load_settings(config), config)
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from unbunch.cli.config import load_section
from unbunch.cli.terminal import Progress
from unbunch.settings import Settings

if TYPE_CHECKING:
    from unbunch.feeds.event_table import EventTable
    from unbunch.feeds.mapping import InputOptions
    from unbunch.feeds.report import ReadReport

FilesArgument = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help="CSV, JSON Lines, Parquet or xlsx; packed, or a folder or zip."),
]


def _option(flag: str, metavar: str | None, explained: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=explained, rich_help_panel="Reading files")


MapOption = Annotated[
    list[str] | None, _option("--map", "FIELD=COLUMN", "Read a field from this column. Repeat for more.")
]
DateOrderOption = Annotated[
    str | None, _option("--date-order", "ORDER", "For 05/06/2024: day-first or month-first.")
]
TimeNumbersOption = Annotated[
    str | None, _option("--time-numbers", "KIND", "Times as numbers: epoch, day-seconds or spreadsheet.")
]
EncodingOption = Annotated[str | None, _option("--encoding", "NAME", "If not Unicode or Windows-1252.")]
SheetOption = Annotated[str | None, _option("--sheet", "NAME", "The one sheet of a workbook to read.")]


@dataclass(frozen=True)
class InputFlags:
    routes: Annotated[str | None, _option("--routes", "R,R", "Only these routes.")] = None
    map: MapOption = None
    date_order: DateOrderOption = None
    time_numbers: TimeNumbersOption = None
    encoding: EncodingOption = None
    sheet: SheetOption = None
    taps: Annotated[bool, _option("--taps", None, "Each row is one rider's smart-card tap.")] = False
    gtfs: Annotated[Path | None, _option("--gtfs", "ZIP", "A GTFS, for planned headways and names.")] = None


def with_input_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command each of InputFlags as a flag, in place of its parameter `flags`."""
    shared = inspect.signature(InputFlags).parameters
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "flags"]

    @wraps(command)
    def with_flags(**given: Any) -> None:
        flags = InputFlags(**{name: given.pop(name) for name in shared})
        command(flags=flags, **given)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def load_input_options(flags: InputFlags, config: Path | None) -> "InputOptions":
    """The flags over the variables and the settings file's [input]."""
    from unbunch.feeds.mapping import InputOptions, parse_pairs

    given = {name: value or None for name, value in vars(flags).items() if name not in ("routes", "map")}
    options = load_section(InputOptions, "input", config, **given)
    return options.model_copy(update={"map": options.map | parse_pairs(flags.map or ())})


def read_input(
    files: list[Path], flags: InputFlags, settings: Settings, config: Path | None
) -> tuple["EventTable", "ReadReport"]:
    from unbunch.feeds.tables import read_events

    options = load_input_options(flags, config)
    routes = [route.strip() for route in (flags.routes or "").split(",") if route.strip()]
    with Progress("Reading", len(files)) as progress:
        return read_events(files, settings, options, routes, progress.advance)
