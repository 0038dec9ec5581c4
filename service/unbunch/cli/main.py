"""Finds the subcommands, and turns a user's mistake into a message and exit status 2."""

import os
import pkgutil
import sys
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from unbunch.errors import InputError


def _command_modules() -> dict[str, str]:
    packages = [point.load() for point in entry_points(group="unbunch.commands")]
    return {
        module.name.replace("_", "-"): f"{package.__name__}.{module.name}"
        for package in packages
        for module in pkgutil.iter_modules(package.__path__)
    }


def _print_version(asked: bool) -> None:
    if asked:
        print(version("unbunch"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Forecasts bus bunching from stop events, and says which bus to hold."""


def build_app(only: str | None = None) -> typer.Typer:
    """The command. Naming a subcommand spares importing the others."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    modules = _command_modules()
    for name in [only] if only in modules else sorted(modules):
        app.command(name)(import_module(modules[name]).command)
    return app


def main() -> None:
    # The engine's matrices are tiny: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="unbunch")
    except InputError as error:
        print(f"unbunch: {error}", file=sys.stderr)
        sys.exit(2)
