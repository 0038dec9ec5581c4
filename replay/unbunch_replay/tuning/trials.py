"""One replay of one route with some settings changed, and how its alarms turned out."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from unbunch.engine import Encounter, Forecaster, ObservedEngine, Observer, Pair, Risk
from unbunch.outcomes import Outcome, Tally
from unbunch.settings import Settings
from unbunch.tables import EventTable
from unbunch_replay.hindsight.period import Floats, Ints, local_days
from unbunch_replay.tuning.spaces import Changes, Sweep, laid_over


@dataclass(frozen=True)
class Split:
    """Days since 1970. Every day that is tuned on comes before every day that is checked on."""

    tuning: Ints
    checking: Ints


@dataclass
class Result:
    changes: Changes
    tuning: Tally = field(default_factory=Tally)
    checking: Tally = field(default_factory=Tally)


def run_trial(
    events: EventTable, settings: Settings, changes: Changes, sweep: Sweep | None, split: Split
) -> list[Result]:
    """The result of the changes, and then of the changes with each value of the sweep."""
    quiet = {"policy": "none", "gap_alarms": False, "routes": {}}
    try:
        settings = Settings.model_validate(laid_over(dict(settings), changes | quiet))
    except ValidationError:
        # The grid contradicts a setting of the user's, such as a starting rate outside its bounds.
        return [Result(changes) for _ in range(1 + (len(sweep.values) if sweep else 0))]
    seen = _Scorer(changes, sweep, events.times_s, local_days(events, settings.zone)[0], split)
    engine = ObservedEngine(settings, seen)
    for event in events:
        engine.step(event)
    for outcome in engine.pending_outcomes(events.columns["route_id"][0]):
        seen.settled(outcome)
    return seen.results


def _with_alarm(outcome: Outcome, alarms_s: list[float], index: int) -> Outcome:
    alarm_s = alarms_s[index] if index < len(alarms_s) else None
    return outcome if alarm_s == outcome.alarm_s else replace(outcome, alarm_s=alarm_s)


class _Scorer(Observer):
    """Scores each pair as it turned out, and as each value of the sweep would first have raised an alarm."""

    def __init__(
        self, changes: Changes, sweep: Sweep | None, times_s: Floats, days: NDArray[np.int32], split: Split
    ) -> None:
        self._sweep, self._times_s, self._days = sweep, times_s, days
        self._tuning, self._checking = set(split.tuning.tolist()), set(split.checking.tolist())
        self._alarms_s: dict[str, list[float]] = defaultdict(list)
        self.results = [Result(changes)]
        if sweep:
            self.results += [Result(changes | {sweep.name: value}) for value in sweep.values]

    def assessed(self, pair: Pair, risk: Risk, encounter: Encounter, forecaster: Forecaster) -> None:
        if self._sweep and not encounter.settled and pair.goes_on_together:
            times_s = self._alarms_s[encounter.incident_id]
            for value in self._sweep.values[len(times_s) :]:
                if not (pair.is_bunched or self._sweep.alarms(pair, risk, value)):
                    break
                times_s.append(forecaster.tracker.now_s)

    def settled(self, outcome: Outcome) -> None:
        alarms_s = self._alarms_s.pop(outcome.incident_id, [])
        day = self._days.item(min(int(self._times_s.searchsorted(outcome.met_s)), len(self._days) - 1))
        if day in self._tuning or day in self._checking:
            for index, result in enumerate(self.results):
                swept = _with_alarm(outcome, alarms_s, index - 1) if index else outcome
                (result.tuning if day in self._tuning else result.checking).add(swept)
