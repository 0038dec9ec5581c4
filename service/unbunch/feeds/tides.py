"""TIDES 1.0 (tides-transit.org): stop_visits or fare_transactions, each with trips_performed."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from unbunch.feeds.columns import Column, Fault, Mask, combine, first_filled
from unbunch.feeds.mapping import read_field
from unbunch.suggest import name_key
from unbunch.times import parse_date

STOP_VISITS = "TIDES stop_visits"
TRIPS_PERFORMED = "TIDES trips_performed"
FARE_TRANSACTIONS = "TIDES fare_transactions"

# The columns that a field is also read from: the first that is filled in, or for counts their sum.
_FALLBACKS: dict[str, dict[str, tuple[str, ...]]] = {
    STOP_VISITS: {
        "arrival_time": ("door_open",),
        "departure_time": ("door_close",),
        "scheduled_arrival_time": ("schedule_departure_time",),
    },
    FARE_TRANSACTIONS: {
        "arrival_time": ("event_timestamp",),
        "trip_id": ("trip_id_scheduled",),
        "stop_sequence": ("scheduled_stop_sequence",),
        "boardings": ("num_riders",),
    },
}
_SUMS: dict[str, tuple[str, ...]] = {
    "boardings": ("boarding_1", "boarding_2"),
    "alightings": ("alighting_1", "alighting_2"),
}
_STATES = ("schedule_relationship", "trip_type", "fare_action", "transaction_id")
_FROM_TRIP = ("route_id", "direction_id", "vehicle_id", "block_id", "route_name", "headsign")

_OTHER_NAMES = [names for table in (*_FALLBACKS.values(), _SUMS) for names in table.values()]
KEYS = frozenset(map(name_key, chain(_STATES, *_OTHER_NAMES)))


def table_kind(keys: Iterable[str]) -> str | None:
    """Which TIDES table has columns with these `name_key`s, if any."""
    present = set(keys)
    if {"eventtimestamp", "fareaction"} <= present:
        return FARE_TRANSACTIONS
    if "tripidperformed" not in present or "eventtimestamp" in present:
        return None
    return STOP_VISITS if present & {"tripstopsequence", "stopid"} else TRIPS_PERFORMED


def without_missing_values(column: Column) -> Column:
    return column.read(lambda cell: None if cell in ("NA", "NaN") else cell)


def add_columns(
    kind: str, columns: dict[str, Column], raw: dict[str, Column], mapped: Iterable[str]
) -> dict[str, list[str]]:
    """Adds to `raw` what TIDES keeps under other names, and returns the keys of the columns used."""
    used = {}
    sums = _SUMS if kind == STOP_VISITS else {}
    for field, names in (_FALLBACKS.get(kind, {}) | sums).items():
        keys = [key for key in map(name_key, names) if key in columns]
        if not keys or field in mapped:
            continue
        parts = [columns[key] for key in keys]
        if field in sums:
            parts = [combine(_add, *(part.read(lambda cell: read_field("load", cell)) for part in parts))]
        raw[field] = first_filled(raw.get(field), *parts) or parts[0]
        used[field] = keys
    return used


def _add(*counts: float | None) -> float | None:
    given = [count for count in counts if count is not None]
    return sum(given) if given else None


def state_is(columns: dict[str, Column], name: str, states: set[str], rows: int) -> Mask:
    """The rows whose column `name` has one of these values, in any spelling."""
    column = columns.get(name_key(name))
    keys = set(map(name_key, states))
    return column.where(lambda cell: name_key(str(cell)[:80]) in keys) if column else np.zeros(rows, bool)


class Trips:
    """The rows of trips_performed, by service date and trip."""

    def __init__(self) -> None:
        self._trips: dict[tuple[Any, Any], dict[str, Any]] = {}

    def __len__(self) -> int:
        return len(self._trips)

    def add(self, fields: dict[str, Column], columns: dict[str, Column]) -> None:
        rows = len(fields["trip_id"].codes)
        kinds = columns.get("triptype", Column.filled(None, rows))
        idle = kinds.where(lambda kind: kind is not None and name_key(str(kind)[:80]) != "inservice")
        dates = fields.get("service_date", Column.filled(None, rows)).read(parse_date)
        values = {name: fields[name].cells() for name in _FROM_TRIP if name in fields}
        scheduled = columns.get("tripidscheduled", Column.filled(None, rows)).read(str).cells()
        for row, key in enumerate(zip(dates.cells(), fields["trip_id"].cells(), strict=True)):
            trip = {name: cells[row] for name, cells in values.items()} | {"idle": idle[row]}
            self._trips[key] = trip
            self._trips.setdefault((key[0], scheduled[row] or key[1]), trip)

    def join(self, fields: dict[str, Column]) -> Mask:
        """Fills in each row's route, direction, vehicle and block. Returns the rows not in service."""
        rows = len(next(iter(fields.values())).codes)
        blank = Column.filled(None, rows)
        dates = fields.get("service_date", blank).read(parse_date)
        trips = combine(lambda day, trip: self._trips.get((day, trip)), dates, fields.get("trip_id", blank))
        trips = Column([trip if type(trip) is dict else {} for trip in trips.values], trips.codes)
        unknown = Fault("the trip is not in trips_performed")
        for name in _FROM_TRIP:
            missing = unknown if name == "route_id" else None
            of_trip = Column([trip.get(name) if trip else missing for trip in trips.values], trips.codes)
            fields[name] = first_filled(fields.get(name), of_trip) or of_trip
        return trips.where(lambda trip: trip.get("idle"))
