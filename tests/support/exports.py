"""A small table of stop events, and the ways to save it."""

import csv
import io
from datetime import datetime, timedelta

from unbunch import Settings
from unbunch.settings import InputOptions
from unbunch.tables.mapping import TIMES
from unbunch.tables.reading import read_events
from unbunch.times import epoch_s

ZONE = "America/Bahia"


def visits(day="2024-06-25", start="08:00:00", trips=2, stops=3):
    """Rows as text. Trips leave ten minutes apart, and take 90 s from stop to stop."""
    first = datetime.fromisoformat(f"{day}T{start}-03:00")
    return [
        {
            "service_date": day,
            "route_id": "07",
            "trip_id": f"T{trip}",
            "stop_id": f"0{130 + stop}",
            "stop_name": ["Praça da Sé", "Lapa, norte", 'Água "Fria"'][stop % 3],
            "stop_sequence": str(stop + 1),
            "arrival_time": (first + timedelta(seconds=600 * trip + 90 * stop)).isoformat(),
            "planned_headway_s": "1140",
            "load": "12.5",
        }
        for trip in range(trips)
        for stop in range(stops)
    ]


def as_csv(rows, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), **{"lineterminator": "\n"} | dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def save(path, content):
    """Writes rows as CSV, or text or bytes as they are."""
    content = as_csv(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(*paths, timezone=None, routes=(), **options):
    events, report = read_events(paths, Settings(timezone=timezone), InputOptions(**options), routes)
    return list(events), report


def meaning(events):
    """Events as dicts that are equal if the events say the same."""
    return [
        {name: epoch_s(value) if name in TIMES else value for name, value in event if value is not None}
        for event in events
    ]
