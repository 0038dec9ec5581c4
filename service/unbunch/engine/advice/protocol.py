"""What every policy offers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from unbunch.engine.alarm.incidents import Incident
from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.track.tracker import Move, Tracker

if TYPE_CHECKING:
    from unbunch.engine.advice.book import Book


@dataclass(slots=True)
class Stop:
    place: int
    hold_s: int = 0
    depart_s: float | None = None


@dataclass(slots=True)
class Instruction:
    run: int
    action: Literal["hold", "skip"]
    stops: list[Stop]
    incident_id: str | None = None
    leader: int | None = None
    """The run that a hold is to drop back from."""

    @property
    def is_departure(self) -> bool:
        """Whether it is for the start of the bus's next trip, after `run`."""
        return self.stops[0].depart_s is not None


class Policy:
    """One route's way of choosing advice. This base, the policy `none`, gives none."""

    def __init__(self, tracker: Tracker, forecaster: Forecaster, book: "Book") -> None:
        self.tracker = tracker
        self.forecaster = forecaster
        self.book = book
        self.rules = tracker.settings.advice

    def advise(self, move: Move, incident: Incident | None) -> Instruction | None:
        """Called at all visits, even the last. `incident` is the bus's open one with the bus just ahead."""
        return None

    def dump(self) -> tuple[Any, Any]:
        """What was learned, and what concerns the runs of the moment, as plain data."""
        return None, None

    def load(self, learned: Any, live: Any) -> None:
        """The reverse of `dump`. `live` is None in a warm start. Raises ValueError on damaged data."""
