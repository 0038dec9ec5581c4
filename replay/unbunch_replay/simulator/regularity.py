"""How evenly buses ran: one definition for real and simulated days."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from unbunch_replay.simulator.day import Day

BUNCHED_SHARE = 0.25
_LONGEST_RATIO = 3.0
"""A headway counts as at most this many times the plan, so that a hole in the data can't rule."""

Place = tuple[int, int]
"""A direction, and a position in its stops."""

Arrival = tuple[Place, float, int, float]
"""A place, the time there, the trip, and its planned headway. A trip's first stop is left out."""


@dataclass
class Regularity:
    pairs: set[tuple[int, int]] = field(default_factory=set)
    """Trips that were neighbours at some stop."""
    bunched_pairs: set[tuple[int, int]] = field(default_factory=set)
    bunched_at: list[tuple[int, Place, float]] = field(default_factory=list)
    """Each trip, place and time where a bus came too close behind another."""
    headways: int = 0
    squared_error: float = 0.0
    """The sum over headways of (headway / plan - 1) squared."""
    drift: float = 0.0
    """The sum over headways of the change since the pair first met, as a share of the plan."""

    @property
    def bunched_trips(self) -> int:
        return len({trip for trip, _, _ in self.bunched_at})


def regularity(arrivals: Iterable[Arrival]) -> Regularity:
    places = defaultdict(list)
    for place, time_s, trip, planned_s in arrivals:
        places[place].append((time_s, trip, planned_s))
    found = Regularity()
    first_ratios: dict[tuple[int, int], float] = {}
    for place, buses in sorted(places.items()):
        for (before_s, leader, _), (time_s, follower, planned_s) in pairwise(sorted(buses)):
            pair = (leader, follower) if leader < follower else (follower, leader)
            ratio = (time_s - before_s) / planned_s
            found.pairs.add(pair)
            found.headways += 1
            signed = ratio if leader < follower else -ratio
            found.drift += min(abs(signed - first_ratios.setdefault(pair, signed)), 1)
            found.squared_error += (min(ratio, _LONGEST_RATIO) - 1) ** 2
            if ratio < BUNCHED_SHARE:
                found.bunched_pairs.add(pair)
                found.bunched_at.append((follower, place, time_s))
    return found


def regularity_of(day: Day) -> Regularity:
    return regularity(
        ((trip.direction, call.stop), call.arrival_s, call.trip, trip.planned_headway_s)
        for call in day.calls
        if call.stop != (trip := day.line.trips[call.trip]).first
    )


def bunched_share(days: Iterable[Regularity]) -> float:
    counts = [(len(day.bunched_pairs), len(day.pairs)) for day in days]
    return sum(bunched for bunched, _ in counts) / max(sum(pairs for _, pairs in counts), 1)


def variation(days: Iterable[Regularity]) -> float:
    """The root mean square of headway / plan - 1."""
    sums = [(day.squared_error, day.headways) for day in days]
    return float((sum(error for error, _ in sums) / max(sum(count for _, count in sums), 1)) ** 0.5)


def drift(days: Iterable[Regularity]) -> float:
    sums = [(day.drift, day.headways) for day in days]
    return sum(change for change, _ in sums) / max(sum(count for _, count in sums), 1)
