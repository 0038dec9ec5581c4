"""The default method, which docs/method.md describes, and what fitting its weights needs of it."""

from unbunch.engine.forecast.adaptive.alarm_model import ALARM_SIZES, MISS_COSTS
from unbunch.engine.forecast.adaptive.awaited import Awaited, StoredAwaited
from unbunch.engine.forecast.adaptive.forecaster import Adaptive
from unbunch.engine.forecast.adaptive.inputs import INPUTS
from unbunch.engine.forecast.adaptive.net import Net, Singles
from unbunch.engine.forecast.adaptive.shipped import Weights
from unbunch.engine.forecast.adaptive.stop_model import STOP_SIZES, slopes

__all__ = [
    "ALARM_SIZES",
    "INPUTS",
    "MISS_COSTS",
    "STOP_SIZES",
    "Adaptive",
    "Awaited",
    "Net",
    "Singles",
    "StoredAwaited",
    "Weights",
    "slopes",
]
