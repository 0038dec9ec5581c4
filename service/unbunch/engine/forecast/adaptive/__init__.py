"""The default method. docs/method.md describes it."""

from unbunch.engine.forecast.adaptive.forecaster import Adaptive

__all__ = ["Adaptive"]
