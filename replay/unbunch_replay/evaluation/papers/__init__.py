"""What the papers compare their methods with, and how they measure them. For `unbunch evaluate` alone."""

from collections.abc import Callable, Mapping

from unbunch.settings import Settings
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.evaluation.papers.kalman import kalman
from unbunch_replay.evaluation.papers.measures import NOTES, paper_measures
from unbunch_replay.evaluation.papers.regressions import REGRESSIONS
from unbunch_replay.hindsight.visits import Visits

__all__ = ["BENCHMARKS", "NOTES", "paper_measures"]

BENCHMARKS: Mapping[str, Callable[[Visits, Settings], Forecasts]] = {**REGRESSIONS, "kalman": kalman}
