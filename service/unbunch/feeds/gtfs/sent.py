"""The visits that have gone out already, in this run of the command or an earlier one."""

from unbunch.events import StopEvent
from unbunch.times import epoch_s

REMEMBERED_S = 3 * 3600

_SAME_LAP_S = 300


class Sent:
    def __init__(self) -> None:
        self._times_s: dict[tuple[object, ...], list[tuple[float, float | None]]] = {}

    def add(self, event: StopEvent) -> bool:
        """False if it is a repeat. A trip with no scheduled time may come round again under the same ids."""
        is_departure = event.arrival_time is None
        key = (
            event.route_id,
            event.trip_id,
            event.vehicle_id,
            event.stop_id,
            event.stop_sequence,
            is_departure,
        )
        time_s = event.known_at_s
        due_s = None if event.scheduled_arrival_time is None else epoch_s(event.scheduled_arrival_time)
        earlier = self._times_s.setdefault(key, [])
        for sent_s, sent_due_s in earlier:
            if abs(time_s - sent_s) <= _SAME_LAP_S or (due_s is not None and due_s == sent_due_s):
                return False
        earlier.append((time_s, due_s))
        return True

    def forget_before(self, time_s: float) -> None:
        self._times_s = {
            key: kept
            for key, times_s in self._times_s.items()
            if (kept := [each for each in times_s if each[0] >= time_s])
        }
