"""Which alarms get `act`: those with the most waiting at stake, within a number an hour."""

from dataclasses import dataclass, field

from unbunch.engine.track.network import Network
from unbunch.messages import Priority

_HOUR_S = 3600.0
_COMPARED_HOURS = 3


def waiting_at_stake(network: Network, places: list[int], uneven_s: float, planned_s: float) -> float:
    """Riders' extra waiting at these stops, in seconds, if two planned gaps become `uneven_s` more and less.

    Riders who come at a rate r wait r h^2 / 2 in a gap h, so the two cost r uneven^2 more than even gaps.
    Where the feed has no counts, every stop weighs the same.
    """
    stops = (network.places[number] for number in places)
    riders = sum(stop.boardings if stop.counts else 1.0 for stop in stops)
    return riders / planned_s * min(uneven_s, planned_s) ** 2


@dataclass(slots=True)
class Budget:
    recent: list[tuple[float, float, Priority]] = field(default_factory=list)
    """The time, stake and priority of the latest alarms."""

    def grant(self, stake: float, now_s: float, acts_per_hour: int) -> Priority:
        """The alarms to come are unknown, so this one must be one that recent hours would have chosen."""
        self.recent = [alarm for alarm in self.recent if 0 <= now_s - alarm[0] < _COMPARED_HOURS * _HOUR_S]
        spent = sum(priority == "act" and now_s - time_s < _HOUR_S for time_s, _, priority in self.recent)
        greater = sum(other > stake for _, other, _ in self.recent)
        hours = max((now_s - self.recent[0][0]) / _HOUR_S, 1) if self.recent else 1
        priority: Priority = "act" if spent < acts_per_hour and greater < hours * acts_per_hour else "watch"
        self.recent.append((now_s, stake, priority))
        return priority
