"""Vehicle ids that mislead: one id on two buses, and a new bus on an old trip."""

from unbunch.engine.track.fleet import Fleet
from unbunch.engine.track.network import Network
from unbunch.engine.track.runs import Run

SHARED_FOR_S = 1800.0
"""An id counts as a placeholder for this long after two buses last sent it at once."""

_SWAP_WITHIN_STOPS = 5


def is_shared(run: Run, fleet: Fleet) -> bool:
    """Whether a later trip with this run's vehicle id is under way, though this run has just moved on."""
    return run.trip is not None and any(
        other.number > run.number
        and other.trip not in (None, run.trip)
        and other.status == "running"
        and len(other.visits) > 1
        and other.visits[1].time_s < run.visits[-1].time_s
        for other in fleet.by_vehicle.get(run.vehicle or "", ())
    )


def still_shared(vehicle: str, fleet: Fleet) -> bool:
    return sum(run.vehicle_id == vehicle and run.status == "running" for run in fleet.runs.values()) > 1


def takes_over(new: Run, old: Run, network: Network) -> bool:
    """Whether a bus that has just begun to move carries on the trip of one that stopped reporting."""
    first, last = new.visits[0], old.visits[-1]
    if new.vehicle == old.vehicle or old.status == "finished" or last.time_s > first.time_s:
        return False
    if None not in (new.direction_id, old.direction_id) and new.direction_id != old.direction_id:
        return False
    if first.stop_id == last.stop_id:
        return len(old.visits) > 1
    if old.has_visited(first.place):
        return False
    path = network.path(last.place, old.headsign)
    if first.place in path.position:
        return path.position[first.place] < _SWAP_WITHIN_STOPS
    if first.sequence is None or last.sequence is None:
        return not path.places
    return first.sequence > last.sequence and not path.places
