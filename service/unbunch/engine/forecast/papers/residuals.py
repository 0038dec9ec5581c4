"""The last few absolute residuals at each number of stops ahead, whose median is a forecast's spread."""

import numpy as np
from numpy.typing import NDArray

from unbunch.engine.track.network import MOST_STOPS_AHEAD
from unbunch.engine.track.pairs import Floats

WINDOWED_STOPS = 30
"""Farther on, the spread grows as a random walk's does. This bounds what is kept for each running bus."""

FIRST_SPREAD_S = 20.0
"""One stop ahead, until there are residuals."""

_ROWS = np.arange(WINDOWED_STOPS)
_WALK = np.sqrt(np.arange(1, MOST_STOPS_AHEAD + 1))
_NOWHERE = -1


class Residuals:
    def __init__(self, size: int, least_s: float, windows_s: list[list[float]]) -> None:
        """`windows_s` is by stops ahead, the newest first."""
        self._least_s = least_s
        self._windows_s = np.full((WINDOWED_STOPS, size), np.inf)
        self._counts = np.zeros(WINDOWED_STOPS, dtype=np.intp)
        for row, window_s in enumerate(windows_s):
            self._counts[row] = count = min(len(window_s), size)
            self._windows_s[row, :count] = window_s[:count]
        self.spreads_s = self._medians_s()

    def add(self, rows: NDArray[np.intp], residuals_s: Floats) -> None:
        windows_s = self._windows_s
        windows_s[rows, 1:] = windows_s[rows, :-1]
        windows_s[rows, 0] = np.abs(residuals_s).round(1)
        self._counts[rows] = np.minimum(self._counts[rows] + 1, windows_s.shape[1])
        self.spreads_s = self._medians_s()

    def plain(self) -> list[list[float]]:
        return [row[:count].tolist() for row, count in zip(self._windows_s, self._counts, strict=True)]

    def _medians_s(self) -> Floats:
        ordered, counts = np.sort(self._windows_s), self._counts
        medians_s = (ordered[_ROWS, (counts - 1) >> 1] + ordered[_ROWS, counts >> 1]) / 2
        # Windows fill from the nearest stop outward, and an empty one holds infinities.
        known = WINDOWED_STOPS if counts.all() else int(counts.argmin())
        spreads_s: Floats = _WALK * (medians_s[known - 1] / _WALK[known - 1] if known else FIRST_SPREAD_S)
        spreads_s[:known] = medians_s[:known]
        return np.maximum(spreads_s, self._least_s)


class OpenForecasts:
    """One bus's last forecasts, in whole seconds, kept until it reaches their stops."""

    def __init__(self, rows: list[tuple[list[int], list[int]]], made: int = 0) -> None:
        self.made = made
        self._places = np.full((WINDOWED_STOPS, WINDOWED_STOPS), _NOWHERE, dtype=np.int32)
        self._headways_s = np.zeros((WINDOWED_STOPS, WINDOWED_STOPS), dtype=np.int32)
        for row, (places, headways_s) in enumerate(rows):
            self._places[row, : len(places)], self._headways_s[row, : len(places)] = places, headways_s

    def add(self, places: list[int], headways_s: Floats) -> None:
        row, count = self.made % WINDOWED_STOPS, min(len(places), WINDOWED_STOPS)
        self._places[row, :count], self._places[row, count:] = places[:count], _NOWHERE
        self._headways_s[row, :count] = headways_s[:count].round()
        self.made += 1

    def at(self, place: int) -> tuple[NDArray[np.intp], Floats]:
        """The forecasts of a place: from how many stops away, less one, and the headways."""
        cells = np.flatnonzero(self._places == place)
        return cells % WINDOWED_STOPS, self._headways_s.ravel()[cells].astype(np.float64)

    def plain(self) -> list[tuple[list[int], list[int]]]:
        counts = (self._places != _NOWHERE).sum(axis=1)[: self.made]
        return [
            (self._places[row, :count].tolist(), self._headways_s[row, :count].tolist())
            for row, count in enumerate(counts)
        ]
