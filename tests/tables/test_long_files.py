"""A long file is packed as it is read, and gives the same events."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from tests.support.evaluation import write_rows
from unbunch import Settings, StopEvent
from unbunch.settings import InputOptions
from unbunch.tables import Column, columns, event_table, read_events, text_files
from unbunch.tables.columns import Fault

START = datetime(2024, 6, 5, 6, tzinfo=timezone(timedelta(hours=-3)))


def shuffled_rows(count):
    """No two times are the same."""
    rows = [
        {
            "route_id": "7",
            "trip_id": f"T{n // 30}",
            "stop_id": f"S{n % 30}",
            "arrival_time": (START + timedelta(seconds=61 * n)).isoformat(),
            "departure_time": (START + timedelta(seconds=61 * n + 20)).isoformat(),
        }
        for n in range(count)
    ]
    random.Random(1).shuffle(rows)
    return rows


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(columns, "_MOST_REMEMBERED", 100)
    monkeypatch.setattr(text_files, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(event_table, "_TIES_AT_ONCE", 7)


def test_every_kind_of_value_comes_back_from_a_packed_column_as_it_was():
    odd = [None, "0137", 137, 137.0, Fault("no"), datetime(1, 1, 1, tzinfo=UTC), START.astimezone(UTC)]
    odd += [START.replace(tzinfo=None, microsecond=1), datetime(2900, 1, 1, 0, 0, 0, 999_999, UTC)]
    values = odd + [START + timedelta(days=97 * n, microseconds=7919 * n) for n in range(600)]
    packed = Column(values, np.arange(len(values))[::-1]).changed(lambda value: value)
    assert not isinstance(packed.values, list)
    assert list(map(repr, packed.cells())) == list(map(repr, reversed(values)))
    assert packed.take(np.array([0, 608])).compact().cells() == [values[-1], None]


@pytest.mark.parametrize("is_joined", [False, True])
def test_a_shuffled_file_with_every_row_twice_gives_its_events_in_order(tmp_path, small_blocks, is_joined):
    rows = shuffled_rows(700)
    rows += [row | {"stop_name": "again"} for row in rows]
    expected = sorted(map(StopEvent.model_validate, rows), key=lambda e: (e.known_at_s, e.stop_name or ""))
    options = None
    if is_joined:
        rows = [
            row | {"on": row["arrival_time"][:10], "arrival_time": row["arrival_time"][11:]} for row in rows
        ]
        options = InputOptions(map={"arrival_time": "on+arrival_time"})
    events, _ = read_events([write_rows(tmp_path / "events.csv", rows)], Settings(), options)
    assert list(events) == expected


def test_ten_times_the_rows_are_read_in_under_150_bytes_more_for_each(tmp_path, small_blocks):
    peaks = []
    for count in (300, 2100, 21_000):
        path = write_rows(tmp_path / "events.csv", shuffled_rows(count))
        tracemalloc.start()
        read_events([path], Settings())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 18_900 < 150
