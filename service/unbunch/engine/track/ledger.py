"""What became of a route's events."""

from dataclasses import dataclass, field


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
