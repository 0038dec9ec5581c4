"""What became of a route's events."""

from dataclasses import dataclass, field

DROPPED = (
    "repeat",
    "time_backwards",
    "wrong_clock",
    "feed_went_back",
    "no_usable_id",
    "too_many_runs",
    "too_many_stops",
)
REPAIRED = (
    "absurd_count",
    "arrival_long_before_departure",
    "departure_before_arrival",
    "feed_went_back",
    "layover",
    "milliseconds",
    "missing_visits",
    "out_of_order",
    "placeholder_id",
    "time_backwards",
    "vehicle_swapped",
    "wrong_plan",
)
"""The reasons, so that their counters can start at 0."""


class RefusedError(Exception):
    """An event can't be used. `reason` is a short fixed name; the message is for an engineer."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(slots=True)
class Ledger:
    used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    repaired: dict[str, int] = field(default_factory=dict)

    def drop(self, reason: str, events: int = 1) -> None:
        if events:
            self.dropped[reason] = self.dropped.get(reason, 0) + events

    def repair(self, reason: str) -> None:
        self.repaired[reason] = self.repaired.get(reason, 0) + 1
