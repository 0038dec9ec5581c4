"""What one bus is to do."""

from dataclasses import dataclass
from typing import Literal


@dataclass(slots=True)
class InstructionStop:
    place: int
    hold_s: int = 0
    depart_s: float | None = None


@dataclass(slots=True)
class Instruction:
    run: int
    action: Literal["hold", "skip"]
    stops: list[InstructionStop]
    incident_id: str | None = None
    leader: int | None = None
    """The run that a hold is to drop back from."""

    @property
    def is_departure(self) -> bool:
        """Whether it is for the start of the bus's next trip, after `run`."""
        return self.stops[0].depart_s is not None
