"""What the commands that read past days share."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from unbunch.cli.flags import InputFlags, read_input
from unbunch.errors import InputError
from unbunch.plumbing import prepare_outputs, printable, say, writing
from unbunch.settings import Settings
from unbunch.times import parse_date

if TYPE_CHECKING:
    from unbunch.tables import EventTable, ReadReport

BAD_ROWS_FILE = "bad-rows.csv"

LastDayOption = Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day to use.")]
JobsOption = Annotated[int, typer.Option("--jobs", help="Cores to use, a route on each.", min=1, max=256)]


def last_day(text: str | None) -> date | None:
    try:
        return None if text is None else parse_date(text.strip())
    except ValueError as error:
        raise InputError(f"--to: {error}") from None


def read_listing_bad_rows(
    files: list[Path],
    flags: InputFlags,
    settings: Settings,
    config: Path | None,
    outputs: list[Path],
    bad_rows: Path | None,
) -> tuple["EventTable", "ReadReport", list[str]]:
    """The events, the report on them, and what to tell the user. No output may be one of the inputs."""
    from unbunch.tables import NoUsableRows
    from unbunch_replay.summary import describe_reading, line

    def listed(report: "ReadReport") -> list[str]:
        # Only now is it known which of a folder's files are input.
        prepare_outputs(outputs, [Path(file.name) for file in report.files])
        return list_bad_rows(report, bad_rows)

    prepare_outputs(outputs, [*files, config])
    try:
        events, report = read_input(files, flags, settings, config)
    except NoUsableRows as error:
        raise InputError(" ".join([f"{error}.", *listed(error.report)])) from None
    return events, report, describe_reading(report) + [line("", text) for text in listed(report)]


def read_history(
    files: list[Path], flags: InputFlags, settings: Settings, config: Path | None, out: Path
) -> tuple["EventTable", Settings]:
    """The events, and the settings with the time zone that was found. A wrong `out` shows before the work."""
    from unbunch_replay.summary import describe_reading

    prepare_outputs([out], [*files, config])
    events, report = read_input(files, flags, settings, config)
    say("\n".join(map(printable, describe_reading(report))))
    return events, settings.model_copy(update={"timezone": report.timezone})


def list_bad_rows(report: "ReadReport", path: Path | None) -> list[str]:
    """Writes any bad rows, or removes an earlier run's. Returns what to tell the user."""
    if path is None:
        return ["--bad-rows FILE lists every bad row."] if report.bad_rows else []
    with writing(path):
        if report.bad_rows:
            report.write_bad_rows(path)
        elif path.is_file() and path.name == BAD_ROWS_FILE:
            path.unlink()
    return [f"Every bad row is listed in {path}"] if report.bad_rows else []
