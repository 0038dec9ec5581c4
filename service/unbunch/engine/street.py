"""The buses of a desk's other routes, which call at the same stops and queue behind a bus that is held."""

from collections.abc import Mapping
from math import inf

from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Tracker
from unbunch.messages import BusBehind

_CLOSE_S = 90.0
"""A bus that is due within this long after a hold is close behind."""
_MARGIN_S = 45.0
"""A hold ends this long before the next bus is due, since either may be off its usual time."""
_LEVEL_S = 60.0
"""One that is expected this little ahead may well come second."""


class Street:
    """One route's sight of the others. It keeps no state."""

    def __init__(self, tracker: Tracker, area: Mapping[str, Tracker]) -> None:
        self._tracker, self._area = tracker, area

    def clear_for_s(self, run: Run, place: int) -> float:
        """How long a bus can be held there before the next one comes up."""
        behind = self._next_bus(run, place)
        return behind.after_s - self._tracker.network.places[place].dwell_s - _MARGIN_S if behind else inf

    def close_behind(self, run: Run, place: int, hold_s: int) -> BusBehind | None:
        behind = self._next_bus(run, place)
        return behind if behind and behind.after_s < hold_s + _CLOSE_S else None

    def _next_bus(self, run: Run, place: int) -> BusBehind | None:
        """The next bus of another route at a stop that is ahead of this one, by the usual running times."""
        tracker, found = self._tracker, []
        if len(self._area) < 2 or (due_s := _due_s(tracker, run, place)) is None:
            return None
        stop_id = tracker.network.places[place].stop_id
        for route_id, other in self._area.items():
            for there in other.network.candidates(stop_id, None) if other is not tracker else ():
                for bus in other.fleet.runs.values():
                    at_s = _due_s(other, bus, there.number) if bus.status == "running" else None
                    if at_s is not None and at_s - due_s > -_LEVEL_S:
                        found.append((at_s - due_s, route_id, bus.number, bus))
        if not found:
            return None
        after_s, route_id, _, bus = min(found, key=lambda each: each[:3])
        return BusBehind(
            route_id=route_id,
            route_name=self._area[route_id].tracks.route_name,
            trip_id=bus.trip_id,
            vehicle_id=bus.vehicle_id,
            vehicle_label=bus.vehicle_label,
            after_s=max(round(after_s), 0),
        )


def _due_s(tracker: Tracker, run: Run, place: int) -> float | None:
    visit = run.visits[-1]
    path = tracker.network.path(visit.place, run.headsign)
    if place not in path.position:
        return None
    running_s = sum(link.usual_s for link in path.links[: path.position[place] + 1])
    return visit.last_s - tracker.network.places[visit.place].dwell_s + running_s
