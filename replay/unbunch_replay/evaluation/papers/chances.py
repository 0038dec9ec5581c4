"""Chances and alarms for a benchmark that forecasts only headways."""

import numpy as np
from scipy.special import ndtr

from unbunch.engine.forecast.papers import FIRST_SPREAD_S
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.hindsight.period import Floats
from unbunch_replay.hindsight.visits import HORIZONS, Visits

_LEAST_ERRORS = 30
_LEAST_SPREAD_S = 5.0


def from_headways(visits: Visits, headways_s: Floats) -> Forecasts:
    """An alarm is a forecast under the limit. A chance is Gaussian, with the error of the days before."""
    spreads_s = np.empty((len(visits.days), HORIZONS))
    for column, errors_s in enumerate((headways_s - visits.real_s).T):
        known = np.isfinite(errors_s) & visits.sound & visits.frequent
        counts, squares = (
            np.append(0, np.bincount(visits.day[known], each, len(visits.days)).cumsum()[:-1])
            for each in (None, errors_s[known] ** 2)
        )
        measured_s = np.sqrt(squares / counts.clip(min=1)).clip(min=_LEAST_SPREAD_S)
        spreads_s[:, column] = np.where(
            counts >= _LEAST_ERRORS, measured_s, FIRST_SPREAD_S * (column + 1) ** 0.5
        )
    margins_s = visits.bunched_s[:, None] - headways_s
    alarming = (margins_s > 0).any(axis=1) | (visits.headway_s < visits.bunched_s)
    return Forecasts(headways_s, ndtr(margins_s / spreads_s[visits.day]), alarming & visits.sound)
