"""Made-up buses for tests.

    a = trip("A", "08:00")
    b = trip("B", "08:10", delays={4: -30, 5: -30})  # gains 30 s on the way into stops 4 and 5
    messages = play(Engine(), events(history(), a, b))

A trip is a list of rows (dicts, times in epoch seconds) that a test may edit. `events` merges trips in time
order as StopEvents, and a `Feed` does the same with only the fields that one kind of feed sends.
"""

import random
from dataclasses import dataclass
from datetime import UTC, datetime

from unbunch import StopEvent

ROUTE = "7"
STOPS = tuple(f"S{number}" for number in range(1, 21))
LINK_S = 120
DWELL_S = 20
PLAN_S = 600
DAY_S = 86400
_MIDNIGHT_S = datetime(2024, 6, 5, tzinfo=UTC).timestamp()
_TIMES = ("arrival_time", "departure_time")


def at(clock, day=0):
    """A UTC time such as "08:10" or "08:10:30" in epoch seconds, `day` days after Wednesday 5 June 2024."""
    if not isinstance(clock, str):
        return clock + day * DAY_S
    parts = zip(clock.split(":"), (3600, 60, 1), strict=False)
    return _MIDNIGHT_S + day * DAY_S + sum(int(part) * unit for part, unit in parts)


def trip(name, start, stops=STOPS, *, day=0, link_s=LINK_S, dwell_s=DWELL_S, delays=None, **fields):
    """Trip `name` by vehicle "v" + name, which arrives at its first stop at `start`.

    `delays` maps a stop's number, from 1, to the seconds lost on the way into it. `fields` go on every row.
    """
    rows, time_s = [], at(start, day) - link_s
    for number, stop_id in enumerate(stops, 1):
        time_s += link_s + (delays or {}).get(number, 0)
        row = {
            "route_id": ROUTE,
            "direction_id": "0",
            "service_date": datetime.fromtimestamp(at("12:00", day), UTC).date().isoformat(),
            "trip_id": name,
            "vehicle_id": f"v{name}",
            "stop_id": stop_id,
            "stop_sequence": number,
            "arrival_time": time_s,
            "departure_time": time_s + dwell_s,
            "planned_headway_s": PLAN_S,
        }
        rows.append(row | fields)
    return rows


def losing(seconds, first, last):
    """Delays for `trip`: this many seconds on the way into each stop from `first` to `last`."""
    return dict.fromkeys(range(first, last + 1), seconds)


def history(trips=8, day=-1, stops=STOPS, **fields):
    """The rows of evenly spaced trips on an earlier day, from which an engine learns the line."""
    starts = [at("08:00") + number * PLAN_S for number in range(trips)]
    return [row for n, s in enumerate(starts) for row in trip(f"H{n}", s, stops, day=day, **fields)]


def busy_day(day=0, trips=24, seed=1, stops=STOPS, **fields):
    """The rows of a morning from 06:00 with random running times, in which several pairs bunch."""
    chance, rows = random.Random(f"{seed} {day}"), []
    for number in range(trips):
        pace_s = chance.gauss(0, 13)
        delays = {n: round(max(chance.gauss(pace_s, 20), -80)) for n in range(2, len(stops) + 1)}
        start = at("06:00") + number * PLAN_S + round(chance.gauss(0, 60))
        rows += trip(f"T{number}", start, stops, day=day, delays=delays, **fields)
    return rows


@dataclass(frozen=True)
class Feed:
    """How a feed reports. `times` is arrivals, departures, both (one event a visit) or split (two)."""

    times: str = "arrivals"
    without: tuple[str, ...] = ()

    def __str__(self):
        return "-".join([self.times, *(f"no_{name}" for name in self.without)])

    def rows(self, *trips):
        """The rows that it would send, in time order."""
        sent = [part for rows in trips for row in rows for part in self._report(row)]
        return sorted(sent, key=known_s)

    def events(self, *trips):
        return [StopEvent.model_validate(row) for row in self.rows(*trips)]

    def _report(self, row):
        row = {name: value for name, value in row.items() if name not in self.without and value is not None}
        if self.times == "both" or not all(name in row for name in _TIMES):
            return [row]
        arrival, departure = ({k: v for k, v in row.items() if k != other} for other in reversed(_TIMES))
        return {"arrivals": [arrival], "departures": [departure], "split": [arrival, departure]}[self.times]


def known_s(row):
    return max(row.get(name) or 0 for name in _TIMES)


def events(*trips):
    """The trips' arrivals, with every field, in time order."""
    return Feed().events(*trips)


def play(engine, stop_events):
    """The messages that the events bring about."""
    return [message for event in stop_events for message in engine.process(event)]
