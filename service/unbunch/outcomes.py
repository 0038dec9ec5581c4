"""How pairs of buses and their alarms turned out: one definition for metrics, replay and evaluation."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

SHORTEST_LEAD_S = 120.0
"""An alarm with less notice than this is too late to act on."""

Verdict = Literal["hit", "late", "missed", "false", "quiet", "born_bunched", "acted_on"]


@dataclass(frozen=True, slots=True)
class Outcome:
    """One pair of neighbouring buses, once its story is known. Times are epoch seconds."""

    route_id: str
    direction_id: str | None
    service_date: str | None
    leader_trip_id: str | None
    follower_trip_id: str | None
    leader_vehicle_id: str | None
    follower_vehicle_id: str | None
    incident_id: str
    planned_headway_s: float
    met_s: float
    """When the follower reached the first stop that the two share."""
    born_bunched: bool
    onset_s: float | None
    """When the pair first bunched or overtook, if it did."""
    onset_stop_id: str | None
    alarm_s: float | None
    """When its first alarm was raised, if one was."""
    priority: str | None
    stops_ahead: int | None
    """How many stops the follower made from the alarm to the onset."""
    acted_on: bool

    def lead_s(self, delay_s: float = 0.0) -> float | None:
        if self.onset_s is None or self.alarm_s is None:
            return None
        return self.onset_s - self.alarm_s - delay_s

    def verdict(self, delay_s: float = 0.0) -> Verdict:
        """The verdict when every alarm reaches the driver `delay_s` later."""
        if self.born_bunched:
            return "born_bunched"
        if self.onset_s is None:
            if self.alarm_s is None:
                return "quiet"
            return "acted_on" if self.acted_on else "false"
        lead_s = self.lead_s(delay_s)
        if lead_s is None:
            return "missed"
        return "hit" if lead_s >= SHORTEST_LEAD_S else "late"


@dataclass
class Tally:
    """Verdicts added up. A late alarm is a miss, but not a false one. A rate with no cases is None."""

    delay_s: float = 0.0
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    leads_s: list[float] = field(default_factory=list)

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        total = cls()
        for tally in tallies:
            total.verdicts += tally.verdicts
            total.leads_s += tally.leads_s
        return total

    def add(self, outcome: Outcome) -> None:
        verdict = outcome.verdict(self.delay_s)
        self.verdicts[verdict] += 1
        if verdict == "hit":
            self.leads_s.append(outcome.lead_s(self.delay_s) or 0.0)

    @property
    def onsets(self) -> int:
        return self.verdicts["hit"] + self.verdicts["late"] + self.verdicts["missed"]

    @property
    def precision(self) -> float | None:
        judged = self.verdicts["hit"] + self.verdicts["false"]
        return self.verdicts["hit"] / judged if judged else None

    @property
    def recall(self) -> float | None:
        return self.verdicts["hit"] / self.onsets if self.onsets else None

    @property
    def f1(self) -> float | None:
        cases = self.onsets + self.verdicts["hit"] + self.verdicts["false"]
        return 2 * self.verdicts["hit"] / cases if cases else None

    @property
    def median_lead_s(self) -> float | None:
        return median(self.leads_s) if self.leads_s else None
