"""The flags that `ingest` and `check` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from unbunch.cli.config import load_section
from unbunch.settings import Settings

if TYPE_CHECKING:
    from unbunch.feeds.gtfs.settings import IngestSettings
    from unbunch.feeds.gtfs.timetable import Timetable
    from unbunch.feeds.mapping import InputOptions

GtfsOption = Annotated[
    str | None, typer.Option("--gtfs", metavar="ZIP", help="The GTFS timetable: a zip, a folder or a URL.")
]
KeyHeaderOption = Annotated[
    str | None,
    typer.Option("--api-key-header", metavar="NAME", help="Send UNBUNCH_API_KEY in this header."),
]
PollOption = Annotated[
    float | None, typer.Option("--poll-s", metavar="SECONDS", help="The time between polls; 15 by default.")
]


def load_ingest(config: Path | None, **flags: object) -> "IngestSettings":
    """The flags, then UNBUNCH_* variables, then the file's [ingest] table."""
    from unbunch.feeds.gtfs.settings import IngestSettings

    return load_section(IngestSettings, "ingest", config, **flags)


def position_options(
    ingest: "IngestSettings", pairs: list[str] | None, config: Path | None, **flags: object
) -> "InputOptions":
    """How to read a table of positions: as [input] says of any table, but with its own columns."""
    from unbunch.feeds.gtfs.position_table import parse_position_map
    from unbunch.feeds.mapping import InputOptions

    columns = parse_position_map([*(f"{name}={to}" for name, to in ingest.columns.items()), *(pairs or ())])
    return load_section(InputOptions, "input", config, **flags).model_copy(update={"map": columns})


def with_zone(settings: Settings, timetable: "Timetable | None") -> Settings:
    """A table's local times are in the agency's zone, unless the user names another."""
    return settings.model_copy(update={"timezone": settings.timezone or (timetable and timetable.zone.key)})
