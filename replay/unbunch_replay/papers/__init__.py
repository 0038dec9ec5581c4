"""What the papers compare their methods with, and how they measure them. For `unbunch evaluate` alone."""

from collections.abc import Callable, Mapping

from unbunch.engine.forecast.delta_rule import DeltaRule
from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.track.pairs import Pair
from unbunch.settings import Settings
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.evaluation.visits import Visits
from unbunch_replay.papers.kalman import kalman
from unbunch_replay.papers.measures import NOTES, paper_measures
from unbunch_replay.papers.regressions import REGRESSIONS

__all__ = ["BENCHMARKS", "NOTES", "paper_measures", "stages_s"]

BENCHMARKS: Mapping[str, Callable[[Visits, Settings], Forecasts]] = {**REGRESSIONS, "kalman": kalman}


def stages_s(forecaster: Forecaster, pair: Pair) -> Mapping[str, float]:
    """The next stop's headway after each of a method's stages, if it has any."""
    return forecaster.stages_s(pair) if isinstance(forecaster, DeltaRule) else {}
