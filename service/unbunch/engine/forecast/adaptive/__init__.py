"""The default method, which docs/method.md describes, and what fitting its weights needs of it."""

from unbunch.engine.forecast.adaptive import alarm_model, stop_model
from unbunch.engine.forecast.adaptive.awaited import Awaited, StoredAwaited
from unbunch.engine.forecast.adaptive.forecaster import Adaptive
from unbunch.engine.forecast.adaptive.inputs import INPUTS
from unbunch.engine.forecast.adaptive.net import Net, Singles
from unbunch.engine.forecast.adaptive.shipped import Weights

__all__ = [
    "INPUTS",
    "Adaptive",
    "Awaited",
    "Net",
    "Singles",
    "StoredAwaited",
    "Weights",
    "alarm_model",
    "stop_model",
]
