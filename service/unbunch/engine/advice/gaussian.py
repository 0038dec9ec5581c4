"""A Gaussian error with mean zero, on plain floats: numpy costs more than the sums for one value."""

from math import erfc, exp, pi, sqrt

_ROOT_TWO = sqrt(2)


def below(margin_s: float, spread_s: float) -> float:
    """The chance that the error is at most the margin."""
    return erfc(-margin_s / (spread_s * _ROOT_TWO)) / 2 if spread_s > 0 else float(margin_s >= 0)


def shortfall(margin_s: float, spread_s: float) -> tuple[float, float]:
    """The mean and the mean square of max(margin - error, 0)."""
    chance = below(margin_s, spread_s)
    edge = spread_s * exp(-((margin_s / spread_s) ** 2) / 2) / sqrt(2 * pi) if spread_s > 1e-6 else 0.0
    return margin_s * chance + edge, (margin_s**2 + spread_s**2) * chance + margin_s * edge
