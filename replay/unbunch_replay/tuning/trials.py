"""One replay of one route with some settings changed, and how its alarms turned out."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import ValidationError

from unbunch.engine import Encounter, Forecaster, ObservedEngine, Observer, Pair, Risk
from unbunch.outcomes import Outcome, Tally
from unbunch.settings import Settings
from unbunch.tables import EventTable
from unbunch_replay.hindsight.period import Ints, local_days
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
    seen = _FirstAlarms(sweep)
    engine = ObservedEngine(settings, seen)
    for event in events:
        engine.step(event)
    outcomes, alarms_s = seen.outcomes + engine.pending_outcomes(events.columns["route_id"][0]), seen.alarms_s

    met = np.searchsorted(events.times_s, [outcome.met_s for outcome in outcomes]).clip(max=len(events) - 1)
    days = local_days(events, settings.zone)[0][met].tolist()
    tuning, checking = set(split.tuning.tolist()), set(split.checking.tolist())
    results = [Result(changes)]
    if sweep:
        results += [Result(changes | {sweep.name: value}) for value in sweep.values]
    for outcome, day in zip(outcomes, days, strict=True):
        if day in tuning or day in checking:
            for index, result in enumerate(results):
                swept = (
                    _with_alarm(outcome, alarms_s.get(outcome.incident_id, []), index - 1)
                    if index
                    else outcome
                )
                (result.tuning if day in tuning else result.checking).add(swept)
    return results


def _with_alarm(outcome: Outcome, alarms_s: list[float], index: int) -> Outcome:
    alarm_s = alarms_s[index] if index < len(alarms_s) else None
    return outcome if alarm_s == outcome.alarm_s else replace(outcome, alarm_s=alarm_s)


class _FirstAlarms(Observer):
    """For each pair, its outcome and when each value of the sweep would first have raised an alarm."""

    def __init__(self, sweep: Sweep | None) -> None:
        self._sweep = sweep
        self.alarms_s: dict[str, list[float]] = defaultdict(list)
        self.outcomes: list[Outcome] = []

    def assessed(self, pair: Pair, risk: Risk, encounter: Encounter, forecaster: Forecaster) -> None:
        if self._sweep and not encounter.settled and pair.goes_on_together:
            times_s = self.alarms_s[encounter.incident_id]
            for value in self._sweep.values[len(times_s) :]:
                if not (pair.is_bunched or self._sweep.alarms(pair, risk, value)):
                    break
                times_s.append(forecaster.tracker.now_s)

    def settled(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
