"""Simulated routes of kinds that the open data lacks, as their feeds would report them.

The default method's weights are fitted on some and judged on others. Each seed gives another route.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np

from unbunch.events import StopEvent
from unbunch_replay.simulator.builtin import make_line
from unbunch_replay.simulator.day import run_day
from unbunch_replay.simulator.export import stop_events
from unbunch_replay.simulator.line import Line, Noise

_TIMES = ("arrival_time", "departure_time")
_COUNTS = ("boardings", "alightings", "load")


@dataclass(frozen=True)
class FeedFaults:
    one_stop_in: int = 1
    missing_share: float = 0.0
    error_s: float = 0.0
    """The standard deviation of a reported time."""


def _line(name: str, rng: np.random.Generator, headways_s: tuple[int, int], **changes: Any) -> Line:
    headway_s = 30 * round(rng.uniform(*headways_s) / 30)
    chosen: dict[str, Any] = {
        "stops": int(rng.integers(22, 42)),
        "headway_s": headway_s,
        "link_s": rng.uniform(60, 110),
        "link_spread": rng.uniform(0.18, 0.35),
        "rider_every_s": rng.uniform(70, 180),
        "hours": (6.0, min(6 + headway_s / 30, 21.0)),
        "noise": Noise(
            traffic_spread=rng.uniform(0.06, 0.16),
            driver_spread=rng.uniform(0.03, 0.08),
            departure_spread_s=headway_s * rng.uniform(0.12, 0.28),
        ),
        "layout_seed": int(rng.integers(2**31)),
    }
    return make_line(name, **chosen | changes)


def _timetabled(name: str, rng: np.random.Generator) -> tuple[Line, FeedFaults]:
    """Early buses wait at timepoints, so few bunch."""
    line = _line(name, rng, (420, 780))
    every = int(rng.integers(4, 9))
    line = replace(
        line,
        timepoints=frozenset(range(every, len(line.directions[0].stops) - 1, every)),
        slack_share=rng.uniform(0.0, 0.08),
        timekeeping=rng.choice([0.0, 0.03]),
    )
    return line, FeedFaults(missing_share=0.01, error_s=rng.uniform(0, 6))


def _paced(name: str, rng: np.random.Generator) -> tuple[Line, FeedFaults]:
    """Drivers pace themselves by a timetable that the feed does not give."""
    line, faults = _timetabled(name, rng)
    return replace(line, has_timetable=False, timekeeping=rng.uniform(0.02, 0.1)), faults


def _noisy(name: str, rng: np.random.Generator) -> tuple[Line, FeedFaults]:
    """About every 3 minutes, with noisy times and many missing visits."""
    line = _line(name, rng, (165, 225), link_spread=rng.uniform(0.12, 0.25))
    faults = FeedFaults(missing_share=rng.uniform(0.1, 0.25), error_s=rng.uniform(10, 25))
    return replace(line, has_timetable=rng.random() < 0.5), faults


def _sparse(name: str, rng: np.random.Generator) -> tuple[Line, FeedFaults]:
    """Only a few stops are reported, with rough times."""
    line = _line(name, rng, (300, 660), stops=int(rng.integers(32, 50)))
    faults = FeedFaults(int(rng.integers(4, 7)), rng.uniform(0, 0.06), rng.uniform(15, 40))
    return replace(line, has_timetable=rng.random() < 0.5), faults


KINDS: dict[str, Callable[[str, np.random.Generator], tuple[Line, FeedFaults]]] = {
    "timetabled": _timetabled,
    "paced": _paced,
    "noisy": _noisy,
    "sparse": _sparse,
}


def simulated_route(kind: str, seed: int, days: int) -> list[StopEvent]:
    """Its events in the order that they are known. Some feeds have departures, counts or timepoint flags."""
    rng = np.random.default_rng([seed, crc32(kind.encode())])
    line, faults = KINDS[kind](f"{kind}-{seed}", rng)
    optional = (("departure_time",), _COUNTS, ("timepoint",))
    lacking = [name for names in optional if rng.random() < 0.5 for name in names]
    events = [
        StopEvent.model_validate(row | dict.fromkeys(lacking))
        for day in range(days)
        for row in _reported(line, day, faults, rng)
    ]
    return sorted(events, key=lambda event: event.known_at_s)


def _reported(line: Line, day: int, faults: FeedFaults, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    for row in stop_events(run_day(line, day, day)):
        stop = row["stop_sequence"] - 1
        if stop % faults.one_stop_in == 0 and rng.random() >= faults.missing_share:
            error_s = round(rng.normal(0, faults.error_s))
            row |= {name: row[name] + error_s for name in _TIMES if row[name] is not None}
            yield row | {"timepoint": stop in line.timepoints if line.timepoints else None}
