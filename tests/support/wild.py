"""Streams of valid but wild stop events, made from a seed."""

import random
from datetime import datetime, timedelta, timezone

from tests.support.buses import DAY_S, STOPS, Feed, at, trip
from unbunch import StopEvent

_TIMES = ("arrival_time", "departure_time")
_OPTIONAL = ("direction_id", "service_date", "stop_sequence", "planned_headway_s")
_ODD_TEXTS = ("0", "-1", "***", "null", "T1", "vT2", "S3", "{leader}", "a\nb\x1b[2J", "🚌\u202e", "x" * 256)
_ODD_VALUES = {
    **dict.fromkeys(("trip_id", "vehicle_id", "stop_id", "direction_id", "block_id"), _ODD_TEXTS),
    **dict.fromkeys(("route_name", "headsign", "stop_name", "vehicle_label"), _ODD_TEXTS),
    **dict.fromkeys(("boardings", "alightings", "load"), (0, -1e6, 1e6, 1e-300, 3)),
    "stop_sequence": (0, 1, 2, 7, 2**32),
    "planned_headway_s": (0, -1, 1e-300, 30, 100, 1200, 86400, 1e308),
    "scheduled_arrival_time": (0, at("08:00"), at("08:05"), 3.1e10),
    "service_date": ("19000101", "2984-12-31"),
    "timepoint": (True, False),
}
_CLOCK_ERRORS_S = (1, -30, 200, -400, 900, -1100, 3600, -3600, -DAY_S, 20 * DAY_S, -2e9, 2.9e10)


def wild_events(seed, route_id="7", trips=9):
    """A few close buses on a line with a loop and a branch, with a random mix of faults at a random rate."""
    chance = random.Random(seed)
    rate, rows = chance.choice((0.01, 0.05, 0.3)), []
    without = chance.sample(_OPTIONAL, chance.randrange(3)) + chance.choice(([], ["trip_id"], ["vehicle_id"]))
    feed = Feed(chance.choice(("arrivals", "departures", "both", "split")), tuple(without))
    for row in feed.rows(*(_trip(chance, number, route_id) for number in range(trips))):
        if chance.random() > rate:
            rows.append(_spoil(chance, row) if chance.random() < rate else row)
        if chance.random() < rate:
            rows.insert(max(len(rows) - chance.randrange(30), 0), _spoil(chance, row))
    if chance.random() < 0.5:
        start, by_s = chance.randrange(len(rows)), chance.choice(_CLOCK_ERRORS_S)
        rows[start : start + 40] = [_shift(row, by_s) for row in rows[start : start + 40]]
    if chance.random() < 0.3:
        rows += rows[: chance.randrange(len(rows))]
    if chance.random() < 0.1:
        chance.shuffle(rows)
    return [StopEvent.model_validate(_spell(chance, row)) for row in rows]


def _trip(chance, number, route_id):
    line = STOPS[:10]
    ways = (
        line,
        line,
        line,
        line[:6],
        line[4:],
        (*line[:6], "Y", *line[5:]),
        (*line[:5], "B1", "B2"),
        line[::-1],
    )
    stops = chance.choice(ways)
    return trip(
        f"T{number}",
        at("08:00") + 300 * number + chance.randrange(-200, 200),
        stops,
        delays={n: chance.choice((0, 0, -120, -60, 30, 100, 700 * (n == 4))) for n in range(2, 12)},
        dwell_s=chance.choice((0, 20, 20, 200)),
        route_id=route_id,
        vehicle_id=f"vT{number % 7}",
        direction_id=str(int(stops == line[::-1])),
        planned_headway_s=300,
    )


def _spoil(chance, row):
    if chance.random() < 0.4:
        return _shift(row, chance.choice(_CLOCK_ERRORS_S), chance.choice((_TIMES, _TIMES[:1], _TIMES[1:])))
    if chance.random() < 0.2:
        return row | {chance.choice(_OPTIONAL): None}
    return row | {name: chance.choice(_ODD_VALUES[name]) for name in chance.sample(sorted(_ODD_VALUES), 2)}


def _shift(row, by_s, names=_TIMES):
    return row | {name: min(max(row[name] + by_s, 0), 3.1e10) for name in names if name in row}


def _spell(chance, row):
    if chance.random() < 0.9:
        return row
    zone = timezone(timedelta(minutes=chance.choice((0, 345, -720, 1439))))
    spell = chance.choice((lambda s: datetime.fromtimestamp(s, zone).isoformat(), lambda s: s * 1000))
    return row | {name: spell(row[name]) for name in _TIMES if row.get(name, 0) > 1e8}
