"""Algorithm 1 of Moreira-Matias et al. (2016): a correction is on only for a while after a drift."""

from river.drift import PageHinkley

_WINDOW = 400
_LARGEST_RESIDUAL = 4.0
"""In spreads. One stray visit is not a drift."""
_NOISE = 0.5
_LEAST_RESIDUALS = 10


class DriftGate:
    """The state is the residuals that the detector has seen, so a new process rebuilds it exactly."""

    def __init__(self, threshold: float, visits: int, window: list[float], open_for: int) -> None:
        self.open_for = open_for
        self._threshold = threshold
        self._visits = visits
        self._watch(window)

    def add(self, residual: float) -> None:
        """Take a residual of the uncorrected forecast, in spreads."""
        self.window.append(round(min(max(residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL), 2))
        self._detector.update(self.window[-1])
        self.open_for = max(self.open_for - 1, 0)
        if self._detector.drift_detected:
            self.open_for = self._visits
            self._watch([])
        elif len(self.window) >= _WINDOW:
            self._watch(self.window[_WINDOW // 2 :])

    def _watch(self, window: list[float]) -> None:
        self.window = window
        self._detector = PageHinkley(min_instances=_LEAST_RESIDUALS, delta=_NOISE, threshold=self._threshold)
        for residual in window:
            self._detector.update(residual)
