"""One route's history, sorted into runs along its main stop patterns."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from unbunch.events import StopEvent
from unbunch.times import epoch_s, parse_date
from unbunch_replay.simulator.line import SimulatedStop

_BREAK_S = 1800.0
_FEWEST_STOPS = 4
_DAY_STARTS = timedelta(hours=3)
_SMALLEST_WAY = 0.2
"""The way back must have at least this share of the runs of the way out."""
_SHORTEST_PLAN_S = 30.0
_MOST_RIDERS = 500
"""A larger count at one visit is a counter's fault. Like a shorter plan, it is taken as not given."""


class Seen(NamedTuple):
    """A visit. The time is seconds after the service day's midnight."""

    stop_id: str
    time_s: float
    sequence: int | None
    planned_headway_s: float | None
    boardings: float | None
    alightings: float | None
    load: float | None


@dataclass
class PatternRun:
    day: str
    direction_id: str | None
    visits: list[Seen]
    positions: Sequence[int] = ()
    """Where each visit lies in the pattern."""
    planned_headway_s: float = 0.0


@dataclass
class Way:
    direction_id: str | None
    stops: list[SimulatedStop]
    runs: list[PatternRun]
    """Cut down to their visits on the pattern."""


@dataclass
class History:
    name: str | None
    ways: list[Way]
    runs: int
    """All of the route's runs, including those that follow no main pattern."""


def read_history(events: Iterable[StopEvent], zone: tzinfo | None) -> History:
    """Directions are told apart by their stops, so `direction_id` may be missing."""
    buses: dict[tuple[str, str | None, str | None], list[Seen]] = defaultdict(list)
    names: dict[str, str | None] = {}
    route_name, lacks_trips = None, False
    for event in events:
        day, time_s = _local(event, zone)
        counts = [
            n if (n or 0) <= _MOST_RIDERS else None for n in (event.boardings, event.alightings, event.load)
        ]
        visit = Seen(event.stop_id, time_s, event.stop_sequence, event.planned_headway_s, *counts)
        buses[day, event.direction_id, event.trip_id or event.vehicle_id].append(visit)
        names[event.stop_id] = event.stop_name or names.get(event.stop_id)
        route_name = event.route_name or route_name
        lacks_trips = lacks_trips or (event.trip_id is None and event.stop_sequence is None)
    for seen in buses.values():
        seen.sort(key=lambda visit: (visit.time_s, visit.sequence or 0))
    layovers = _layovers(buses.values()) if lacks_trips else set()
    runs = [
        PatternRun(day, direction_id, visits)
        for (day, direction_id, _), seen in buses.items()
        for visits in _cut(seen, layovers)
    ]
    ways: list[Way] = []
    left = [run for run in runs if len(run.visits) >= _FEWEST_STOPS]
    while left and len(ways) < 2:
        way, left = _main_way(left, names)
        if not ways or len(way.runs) >= _SMALLEST_WAY * len(ways[0].runs):
            ways.append(way)
        else:
            break
    return History(route_name, sorted(ways, key=lambda way: way.direction_id or ""), len(runs))


def _local(event: StopEvent, zone: tzinfo | None) -> tuple[str, float]:
    moment = event.departure_time if event.arrival_time is None else event.arrival_time
    assert moment is not None
    zone = zone or (moment.tzinfo if isinstance(moment, datetime) else None) or timezone(timedelta())
    local = datetime.fromtimestamp(epoch_s(moment), zone)
    day = parse_date(event.service_date) if event.service_date else (local - _DAY_STARTS).date()
    return day.isoformat(), epoch_s(moment) - datetime.combine(day, time(12), zone).timestamp() + 12 * 3600


def _layovers(buses: Iterable[list[Seen]]) -> set[tuple[str, str]]:
    """The stops between which buses usually take so long that one trip must end and another begin."""
    steps_s = defaultdict(list)
    for seen in buses:
        for before, after in pairwise(seen):
            steps_s[before.stop_id, after.stop_id].append(after.time_s - before.time_s)
    usual_s = {link: median(seen_s) for link, seen_s in steps_s.items() if link[0] != link[1]}
    longest_s = max(4 * median(usual_s.values()), 240) if usual_s else 0
    return {link for link, step_s in usual_s.items() if step_s > longest_s}


def _cut(seen: list[Seen], layovers: set[tuple[str, str]]) -> list[list[Seen]]:
    """A run ends at a long silence, where its numbering starts again, or with none at a stop seen before."""
    runs: list[list[Seen]] = []
    for visit in seen:
        last = runs[-1][-1] if runs else None
        if last is None or visit.time_s - last.time_s > _BREAK_S or (last.stop_id, visit.stop_id) in layovers:
            runs.append([visit])
        elif visit.stop_id == last.stop_id and visit.sequence == last.sequence:
            blank = [name for name, value in last._asdict().items() if value is None]
            runs[-1][-1] = last._replace(**{name: getattr(visit, name) for name in blank})
        elif visit.sequence is None or last.sequence is None:
            if any(visit.stop_id == earlier.stop_id for earlier in runs[-1]):
                runs.append([])
            runs[-1].append(visit)
        elif visit.sequence > last.sequence:
            runs[-1].append(visit)
        elif visit.sequence < last.sequence / 2:
            runs.append([visit])
    return runs


def _main_way(runs: list[PatternRun], names: dict[str, str | None]) -> tuple[Way, list[PatternRun]]:
    """The pattern that makes the most visits with the runs that follow it, and the runs that don't."""
    patterns = Counter(tuple(visit.stop_id for visit in run.visits) for run in runs)
    pattern = max(patterns, key=lambda stops: patterns[stops] * len(stops) ** 2)
    places = defaultdict(list)
    for position, stop_id in enumerate(pattern):
        places[stop_id].append(position)
    along, others = [], []
    for run in runs:
        visits, positions = [], [-1]
        for visit in run.visits:
            if later := [position for position in places[visit.stop_id] if position > positions[-1]]:
                visits.append(visit)
                positions.append(later[0])
        if len(visits) >= max(_FEWEST_STOPS, len(run.visits) / 2):
            along.append(PatternRun(run.day, run.direction_id, visits, positions[1:]))
        else:
            others.append(run)
    _plan(along)
    direction_id = Counter(run.direction_id for run in along).most_common(1)[0][0]
    return Way(direction_id, [SimulatedStop(stop_id, names[stop_id]) for stop_id in pattern], along), others


def _plan(runs: list[PatternRun]) -> None:
    """Where the data gives no planned headway, take the mean gap within an hour at the busiest stop."""
    busiest = Counter(position for run in runs for position in run.positions[1:]).most_common(1)[0][0]
    passed = defaultdict(list)
    for run in runs:
        if busiest in run.positions:
            passed[run.day].append(run.visits[run.positions.index(busiest)].time_s)
    for run in runs:
        given = [
            visit.planned_headway_s
            for visit in run.visits
            if (visit.planned_headway_s or 0) >= _SHORTEST_PLAN_S
        ]
        middle_s = run.visits[len(run.visits) // 2].time_s
        near = [time_s for time_s in passed[run.day] if abs(time_s - middle_s) <= 3600]
        if given:
            run.planned_headway_s = median(plan_s or 0.0 for plan_s in given)
        elif len(near) > 2:
            run.planned_headway_s = (max(near) - min(near)) / (len(near) - 1)


def frequent_stretch(runs: list[PatternRun], longest_planned_s: float) -> list[PatternRun]:
    """Of one day's runs, the most that follow one another in frequent service."""
    frequent = [run for run in runs if _SHORTEST_PLAN_S <= run.planned_headway_s <= longest_planned_s]
    frequent.sort(key=lambda run: run.visits[0].time_s)
    stretches = [frequent[:1]]
    for before, run in pairwise(frequent):
        if run.visits[0].time_s - before.visits[0].time_s > 2 * _BREAK_S:
            stretches.append([])
        stretches[-1].append(run)
    return max(stretches, key=len)
