"""A simulated day as an agency would record it: stop events, and smart-card taps."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

from unbunch.plumbing import packed_for, prepare_outputs, replacing, writing
from unbunch_replay.simulator.day import Day
from unbunch_replay.simulator.line import BOARDING_S

_TIMES = ("arrival_time", "departure_time", "scheduled_arrival_time")


def stop_events(day: Day) -> Iterator[dict[str, Any]]:
    """One row for each visit, in the order that they became known. Times are epoch seconds."""
    for call in day.calls:
        yield day.row(call, departure=call.stop != day.line.trips[call.trip].last)


def fare_taps(day: Day, zone: tzinfo = UTC) -> Iterator[dict[str, Any]]:
    """One row of TIDES `fare_transactions` for each boarding. A stop's first tap is 3 s after the arrival."""
    for call in day.calls:
        visit = day.row(call)
        step_s = min(BOARDING_S, (call.departure_s - call.arrival_s) / max(call.boardings, 1))
        for rider in range(1, call.boardings + 1):
            yield {
                "transaction_id": f"{day.service_date}-{visit['trip_id']}-{call.stop}-{rider}",
                "service_date": visit["service_date"],
                "event_timestamp": _iso(visit["arrival_time"] + round(rider * step_s), zone),
                "amount": 2.0,
                "fare_action": "Enter",
                "fare_capped": False,
                "trip_id_performed": visit["trip_id"],
                "trip_stop_sequence": visit["stop_sequence"],
                "vehicle_id": visit["vehicle_id"],
                "stop_id": visit["stop_id"],
                "num_riders": 1,
            }


def write_stop_events(days: Iterable[Day], path: Path, zone: tzinfo = UTC) -> int:
    """Write a CSV, gzipped if its name ends in .gz, and return the number of events."""
    prepare_outputs([path])
    count = 0
    with writing(path), replacing(path) as file:
        for day in days:
            # Trip by trip, a file is easier to read and smaller once compressed.
            rows = [row for _, row in sorted(zip(day.calls, stop_events(day), strict=True))]
            text = io.StringIO()
            writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
            if not count:
                writer.writeheader()
            for row in rows:
                writer.writerow(row | {name: _iso(row[name], zone) for name in _TIMES if row[name]})
            file.write(packed_for(path, text.getvalue().encode()))
            count += len(rows)
    return count


def _iso(epoch_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(epoch_s, zone).isoformat()
