"""A run's planned headway: as the feed states it, else from scheduled times, else as the line has run."""

from dataclasses import dataclass, field

from unbunch.engine.track.ledger import Ledger
from unbunch.engine.track.network import Network
from unbunch.engine.track.runs import LONGEST_HEADWAY_S, Run, Visit

_SHORTEST_PLAN_S = 30.0
_GAPS_KEPT = 8
_OUT_OF_LINE = 2.4


@dataclass(slots=True)
class Plans:
    recent_gaps_s: dict[int, list[float]] = field(default_factory=dict)
    """By place."""

    def learn_gap(self, place: int, gap_s: float) -> None:
        gaps_s = self.recent_gaps_s.setdefault(place, [])
        gaps_s.append(gap_s)
        if len(gaps_s) > _GAPS_KEPT:
            del gaps_s[0]

    def state(self, run: Run, stated_s: float, ledger: Ledger) -> None:
        """Take the plan that an event states, unless it can't be one or contradicts the run's own."""
        earlier_s = run.planned_s if run.stated_plan_s is not None else None
        if not _SHORTEST_PLAN_S <= stated_s <= 86400 or (earlier_s and stated_s > _OUT_OF_LINE * earlier_s):
            ledger.repair("wrong_plan")
        else:
            run.stated_plan_s, run.planned_s = stated_s, None

    def settle(self, run: Run, visit: Visit, leader: Run, network: Network, ledger: Ledger) -> None:
        """Give a run its plan, once there is a bus ahead of it and something to go by."""
        plan_s = run.stated_plan_s or self._scheduled_s(visit, leader.at[visit.place])
        if plan_s is None:
            run.planned_s = self._observed_s(run, visit, network)
            return
        gaps_s = self.recent_gaps_s.get(visit.place, [])
        if len(gaps_s) >= 4:
            usual_s = sum(gaps_s) / len(gaps_s)
            is_wrong = plan_s > _OUT_OF_LINE * usual_s and plan_s > 1.5 * max(gaps_s)
        else:
            usual_s = leader.planned_s or leader.stated_plan_s or plan_s
            is_wrong = plan_s > _OUT_OF_LINE * max([usual_s, *gaps_s])
        # Buses in a platoon also have short gaps, so the bus ahead must not share the doubtful plan.
        is_shared = leader.stated_plan_s is not None and plan_s < 1.5 * leader.stated_plan_s
        if is_wrong and is_shared:
            is_wrong = len(gaps_s) >= 3 and min(gaps_s) > 0.7 * max(gaps_s) and usual_s >= 120
        if is_wrong:
            ledger.repair("wrong_plan")
        run.planned_s = max(usual_s, _SHORTEST_PLAN_S) if is_wrong else plan_s

    @staticmethod
    def _scheduled_s(visit: Visit, ahead: Visit) -> float | None:
        if visit.scheduled_s is None or ahead.scheduled_s is None:
            return None
        plan_s = abs(visit.scheduled_s - ahead.scheduled_s)
        return plan_s if _SHORTEST_PLAN_S <= plan_s <= LONGEST_HEADWAY_S else None

    def _observed_s(self, run: Run, visit: Visit, network: Network) -> float | None:
        """The mean recent gap where the line is busiest, since a branch sees only some of its buses."""
        places = [visit.place, *network.path(visit.place, run.headsign).places]
        windows = [gaps_s for place in places if len(gaps_s := self.recent_gaps_s.get(place, [])) >= 2]
        if not windows:
            return None
        longest = max(map(len, windows))
        means_s = sorted(sum(gaps_s) / len(gaps_s) for gaps_s in windows if len(gaps_s) >= longest - 1)
        return float(round(max(means_s[len(means_s) // 4], _SHORTEST_PLAN_S)))
