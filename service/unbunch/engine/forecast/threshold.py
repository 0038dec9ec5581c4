"""Today's practice: an alarm once the headway is under a share of the plan."""

import numpy as np

from unbunch.engine.forecast.protocol import Forecast, Forecaster, Risk
from unbunch.engine.track.pairs import Pair

_CLEARS_AT = 1.5


class Threshold(Forecaster):
    """The forecast is that nothing changes, and the score is the share of the plan that has been lost."""

    def _forecast(self, pair: Pair) -> Forecast:
        stops = len(pair.ahead.places)
        chance = float(self.assess(pair).is_alarming)
        return Forecast(np.full(stops, pair.headway_s), np.zeros(stops), np.full(stops, chance))

    def assess(self, pair: Pair) -> Risk:
        share, limit = pair.headway_s / pair.planned_s, self.settings.threshold_share
        return Risk(min(max(1 - share, 0.0), 1.0), share < limit, share >= _CLEARS_AT * limit)
