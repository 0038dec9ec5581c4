"""One visit from one event or several, and the link time between two visits."""

from unbunch.engine.track.ledger import Ledger
from unbunch.engine.track.matching import REPEAT_WITHIN_S
from unbunch.engine.track.network import Place
from unbunch.engine.track.runs import Run, Visit
from unbunch.engine.track.sightings import Sighting
from unbunch.times import epoch_s

_LONGEST_DWELL_S = 180.0
_LONGEST_LINK_S = 1800.0


def new_visit(sighting: Sighting, place: Place) -> Visit:
    event, arrival_s, departure_s = sighting.event, sighting.arrival_s, sighting.departure_s
    time_s = sighting.known_s - place.dwell_s if arrival_s is None else arrival_s
    visit = Visit(event.stop_id, event.stop_sequence, arrival_s, departure_s, time_s, place.number)
    visit.waited = sighting.known_s - sighting.first_s > _LONGEST_DWELL_S
    _take_details(visit, sighting)
    return visit


def complete(run: Run, visit: Visit, sighting: Sighting, ledger: Ledger) -> bool:
    """Fold another event at the same stop into a visit. Returns False if it says nothing new."""
    arrival_s, departure_s = sighting.arrival_s, sighting.departure_s
    sequence = sighting.event.stop_sequence
    is_renumbered = sequence is not None and visit.sequence is not None and sequence > visit.sequence
    adds_arrival = arrival_s is not None and visit.arrival_s is None and arrival_s <= visit.last_s
    adds_departure = departure_s is not None and visit.departure_s is None and departure_s >= visit.time_s
    is_later = sighting.known_s - visit.last_s > REPEAT_WITHIN_S
    is_still_there = is_later and not adds_departure and visit is run.visits[-1]
    # At a terminal the last departure is the real one, however soon it follows.
    leaves_again = len(run.visits) == 1 and departure_s is not None and departure_s > visit.last_s
    if is_renumbered:
        visit.sequence = sequence
    if not (adds_arrival or adds_departure or is_still_there or leaves_again):
        ledger.drop("repeat")
        return False
    if adds_arrival and arrival_s is not None:
        visit.arrival_s = visit.time_s = arrival_s
    if departure_s is not None:
        visit.departure_s = max(departure_s, visit.departure_s or departure_s)
    elif is_still_there and visit.arrival_s is not None:
        visit.departure_s = None
    if is_still_there and not visit.laid_over and len(run.visits) > 1:
        visit.laid_over = True
        ledger.repair("layover")
    visit.waited = visit.waited or is_still_there or visit.last_s - visit.time_s > _LONGEST_DWELL_S
    _take_details(visit, sighting)
    return True


def link_seconds(previous: Visit, visit: Visit, start: Place) -> float | None:
    """The time from arrival to arrival, or None if it was not traffic's doing. Learns the dwell in it."""
    if previous.held or not previous.comparable or (previous.waited and previous.departure_s is None):
        return None
    from_s = previous.time_s
    if previous.departure_s is not None:
        if previous.waited:
            from_s = previous.departure_s - start.dwell_s
        elif previous.arrival_s == previous.time_s:
            start.learn_dwell(previous.departure_s - previous.time_s)
    seconds = visit.time_s - from_s
    return seconds if 0 <= seconds <= _LONGEST_LINK_S else None


def _take_details(visit: Visit, sighting: Sighting) -> None:
    event = sighting.event
    if event.scheduled_arrival_time is not None:
        visit.scheduled_s = epoch_s(event.scheduled_arrival_time)
    # Passenger counters drift below zero.
    if (boardings := event.boardings) is not None:
        visit.boardings = boardings if boardings > 0 else 0.0
    if (alightings := event.alightings) is not None:
        visit.alightings = alightings if alightings > 0 else 0.0
    if (load := event.load) is not None:
        visit.load = load if load > 0 else 0.0
    if event.full is not None:
        visit.full = event.full
