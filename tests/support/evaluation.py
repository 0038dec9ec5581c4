"""Small histories for evaluation, from rows of stop events."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

from tests.support.in_process import unbunch
from unbunch import Settings, StopEvent
from unbunch.tables.columns import Column
from unbunch.tables.event_table import EventTable
from unbunch_replay.hindsight.period import choose_period
from unbunch_replay.hindsight.route import build_visits


def table_of(rows):
    events = [StopEvent.model_validate(row) for row in rows]
    columns = {name: Column.of([getattr(event, name) for event in events]) for name in StopEvent.model_fields}
    return EventTable.in_order([columns])


def visits_of(rows, settings=None, warm_up_days=0):
    """The visits of one route's rows."""
    events, settings = table_of(rows), settings or Settings()
    return build_visits(events, settings, choose_period(events, settings, warm_up_days=warm_up_days))


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


@dataclass
class Evaluation:
    """What `unbunch evaluate` printed and wrote."""

    folder: Path
    printed: str

    @property
    def report(self):
        return json.loads((self.folder / "report.json").read_text("utf-8"))

    def rows(self, name):
        with (self.folder / name).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))


def evaluate(source, folder, *flags):
    """Runs the command in this process on a file, or on rows. Bad input raises InputError."""
    folder.mkdir(exist_ok=True)
    path = source if isinstance(source, Path) else write_rows(folder / "events.csv", source)
    return Evaluation(folder / "out", unbunch("evaluate", path, "--out", folder / "out", *flags))
