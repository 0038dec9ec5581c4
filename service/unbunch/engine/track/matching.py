"""Which run an event belongs to, and where in that run."""

from enum import IntEnum

from unbunch.engine.track.network import Network
from unbunch.engine.track.runs import MOST_VISITS, Run, Visit
from unbunch.engine.track.sightings import Sighting

REPEAT_WITHIN_S = 120.0
_ECHO_WITHIN_S = 30.0
_NEW_TRIP_AFTER_S = 1800.0


class Fit(IntEnum):
    """How an event fits a run. When several runs share a trip id, the lowest wins."""

    REPEAT = 0
    NEXT = 1
    STAYING = 2
    """Still at its last stop, minutes later."""
    FURTHER = 3
    """Further on, with visits missing or by a way not seen before."""
    LATE = 4
    CORRECTION = 5
    """It comes before the run's last visit in order and after it in time, so that visit was mistimed."""
    BACKWARDS = 6


Match = tuple[Fit, Run, int]
"""The index is of the visit that the event repeats, or of where its own visit goes."""


def best_match(runs: list[Run], sighting: Sighting, network: Network) -> Match | None:
    direction, vehicle = sighting.event.direction_id, sighting.vehicle
    best: Match | None = None
    for run in runs:
        if direction != run.direction_id and direction is not None and run.direction_id is not None:
            continue
        if vehicle != run.vehicle and vehicle is not None and run.vehicle is not None:
            continue
        match = _fit(run, sighting, network)
        if match is not None and (best is None or _rank(match, sighting) < _rank(best, sighting)):
            best = match
    return best


def _rank(match: Match, sighting: Sighting) -> tuple[float, ...]:
    fit, run, _ = match
    if sighting.vehicle is not None and fit is not Fit.REPEAT:
        return Fit.NEXT, run.status == "finished", fit, -run.number
    return fit, -(run.visits[-1].sequence or 0)


def _fit(run: Run, sighting: Sighting, network: Network) -> Match | None:
    visits, stop_id, sequence = run.visits, sighting.event.stop_id, sighting.event.stop_sequence
    last, end = visits[-1], len(visits)
    waited_s = sighting.first_s - last.last_s
    if sighting.trip is None and waited_s > _NEW_TRIP_AFTER_S and end > 1:
        return None
    step = None if sequence is None or last.sequence is None else sequence - last.sequence
    if stop_id == last.stop_id and (step is None or step >= 0):
        return Fit.REPEAT if waited_s <= REPEAT_WITHIN_S else Fit.STAYING, run, end - 1
    if end >= MOST_VISITS:
        return None
    if not step or sequence is None:  # A sequence that stands still while the bus moves orders nothing.
        return _fit_by_time(run, sighting, network)
    if step > 0:
        return Fit.NEXT if step == 1 else Fit.FURTHER, run, end
    return _fit_behind(run, sighting, sequence)


def _fit_behind(run: Run, sighting: Sighting, sequence: int) -> Match | None:
    visits = run.visits
    is_past = sighting.first_s <= visits[-1].time_s
    index = next(i for i, visit in enumerate(visits) if (visit.sequence or 0) >= sequence)
    if visits[index].sequence == sequence:
        is_near = _seconds_from(visits[index], sighting) <= REPEAT_WITHIN_S
        is_repeat = visits[index].stop_id == sighting.event.stop_id and (
            is_near or (is_past and _may_be_that_visit(visits, index, sighting))
        )
        return (Fit.REPEAT, run, index) if is_repeat else None
    if is_past:
        return Fit.LATE, run, index
    if index == 0:
        return None
    return Fit.CORRECTION if index == len(visits) - 1 else Fit.BACKWARDS, run, index


def _fit_by_time(run: Run, sighting: Sighting, network: Network) -> Match | None:
    visits, stop_id = run.visits, sighting.event.stop_id
    last = visits[-1]
    is_past = sighting.first_s < last.time_s
    ways = network.places[last.place].links
    if not is_past and ways and network.places[ways[0].to].stop_id == stop_id and last.comparable:
        is_echo = len(visits) > 1 and visits[-2].stop_id == stop_id
        if not is_echo and not run.has_visited(ways[0].to):
            return Fit.NEXT, run, len(visits)
    earlier = [index for index, visit in enumerate(visits) if visit.stop_id == stop_id]
    for index in earlier:
        if _seconds_from(visits[index], sighting) <= (REPEAT_WITHIN_S if is_past else _ECHO_WITHIN_S):
            return Fit.REPEAT, run, index
    if is_past:
        if earlier and not _may_be_that_visit(visits, earlier[-1], sighting):
            return None
        if earlier and sighting.arrival_s is None:
            return Fit.REPEAT, run, earlier[-1]
        return Fit.LATE, run, next(i for i, visit in enumerate(visits) if visit.time_s > sighting.first_s)
    if last.mistimed and len(visits) > 1 and _lies_between(visits[-2], stop_id, last, run, network):
        return Fit.CORRECTION, run, len(visits) - 1
    known = [p for p in network.candidates(stop_id, run.direction_id) if last.stop_id in p.came_from]
    if any(not run.has_visited(place.number) for place in known):
        return Fit.NEXT, run, len(visits)
    is_next_lap = bool(known)
    is_next_bus = earlier == [0] and len(visits) > 2 and sighting.vehicle is None
    return None if is_next_lap or is_next_bus else (Fit.FURTHER, run, len(visits))


def _may_be_that_visit(visits: list[Visit], index: int, sighting: Sighting) -> bool:
    """With no vehicle id, a stop made after the run has left for the next belongs to another bus."""
    return sighting.vehicle is not None or all(sighting.first_s <= v.time_s for v in visits[index + 1 :][:1])


def _lies_between(start: Visit, stop_id: str, end: Visit, run: Run, network: Network) -> bool:
    path = network.path(start.place, run.headsign)
    return any(network.places[n].stop_id == stop_id for n in path.places[: path.position.get(end.place, 0)])


def _seconds_from(visit: Visit, sighting: Sighting) -> float:
    return max(visit.time_s - sighting.known_s, sighting.first_s - visit.last_s, 0)
