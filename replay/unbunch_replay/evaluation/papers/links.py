"""Every bus's time over every link of a route, and what was known of a link at a given moment."""

import numpy as np

from unbunch_replay.hindsight.period import Floats, Ints
from unbunch_replay.hindsight.visits import Visits

_LONGEST_LINK_S = 1800
_USUAL_OVER = 20


class Links:
    """`number` and `seconds` are of the link into each visit. A run's first may hold a layover: no time."""

    def __init__(self, visits: Visits) -> None:
        stops = len(visits.stop_ids)
        keys, self.number = np.unique(np.roll(visits.stop, 1) * stops + visits.stop, return_inverse=True)
        self.stop_ids = [
            (visits.stop_ids[key // stops], visits.stop_ids[key % stops]) for key in keys.tolist()
        ]
        seconds = visits.time_s - np.roll(visits.time_s, 1)
        self.seconds = np.where(
            (visits.position > 1) & (seconds >= 0) & (seconds <= _LONGEST_LINK_S), seconds, np.nan
        )
        timed = np.flatnonzero(np.isfinite(self.seconds))
        self.rows = timed[np.lexsort([visits.known_s[timed], self.number[timed]])]
        """The timed visits, link by link and in the order that they became known."""
        self._from_s = float(visits.known_s.min())
        self._span_s = float(visits.known_s.max()) - self._from_s + 1
        self._keys = self._key(self.number[self.rows], visits.known_s[self.rows])
        self._firsts = np.searchsorted(self.number[self.rows], np.arange(len(keys)))

    def last(self, numbers: Ints, at_s: Floats) -> Ints:
        """Where in `rows` the last bus over each link is, of those known by each moment, or -1."""
        found = np.searchsorted(self._keys, self._key(numbers, at_s), side="right") - 1
        return np.where(found >= self._firsts[numbers], found, -1)

    def usual_s(self, numbers: Ints, at_s: Floats) -> Floats:
        """The mean of the last buses over each link, or NaN if there were none."""
        sums_s, ends = np.append(0, self.seconds[self.rows].cumsum()), self.last(numbers, at_s) + 1
        starts = np.minimum(np.maximum(ends - _USUAL_OVER, self._firsts[numbers]), ends)
        return np.where(ends > 0, (sums_s[ends] - sums_s[starts]) / (ends - starts).clip(min=1), np.nan)

    def _key(self, numbers: Ints, at_s: Floats) -> Floats:
        return numbers * self._span_s + (at_s - self._from_s)
