"""Each run's planned headway: as stated, else from scheduled times, else as the line really ran."""

import numpy as np

from unbunch.engine import LONGEST_HEADWAY_S
from unbunch_replay.hindsight.period import DAY_S, Floats, Ints, Mask

SOURCES = ("stated", "scheduled", "observed")

_SHORTEST_PLAN_S = 30.0
_AROUND_S = 3600.0
_FEWEST_BUSES = 4


def run_plans_s(
    run: Ints, line_day: Ints, place: Ints, later: Mask, time_s: Floats, stated_s: Floats, scheduled_s: Floats
) -> tuple[Floats, Ints]:
    """Each run's plan or NaN, and its place in SOURCES. Columns are of visits; `later` is past the first."""
    stated_s = np.where(stated_s >= _SHORTEST_PLAN_S, stated_s.clip(max=DAY_S), np.nan)
    choices = np.array(
        [
            _middle_by_run(run, stated_s),
            _middle_by_run(run, _scheduled_gaps_s(place, scheduled_s)),
            _observed_s(run, line_day, place, later, time_s),
        ]
    )
    source = np.isfinite(choices).argmax(axis=0)
    return choices[source, np.arange(len(source))], source


def groups(keys: Ints) -> list[Ints]:
    """The positions that hold each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _middle_by_run(run: Ints, values: Floats) -> Floats:
    """The median of each run's known values, the lower if there are two."""
    known = np.bincount(run, np.isfinite(values)).astype(np.intp)
    starts = np.searchsorted(run, np.arange(len(known)))
    middle: Floats = values[np.lexsort([values, run])][starts + np.maximum(known - 1, 0) // 2]
    return middle


def _scheduled_gaps_s(place: Ints, scheduled_s: Floats) -> Floats:
    order = np.lexsort([scheduled_s, place])
    gaps_s = np.full(len(place), np.nan)
    gaps_s[order[1:]] = np.where(np.diff(place[order]) == 0, np.diff(scheduled_s[order]), np.nan)
    return np.where((gaps_s >= _SHORTEST_PLAN_S) & (gaps_s <= 24 * LONGEST_HEADWAY_S), gaps_s, np.nan)


def _observed_s(run: Ints, line_day: Ints, place: Ints, later: Mask, time_s: Floats) -> Floats:
    """The mean gap within an hour either side of the run, at the stop where that day's line is busiest."""
    plans_s = np.full(run[-1] + 1, np.nan)
    middles_s = _middle_by_run(run, time_s)
    for rows in groups(line_day[later]):
        rows = np.flatnonzero(later)[rows]
        places, buses = np.unique(place[rows], return_counts=True)
        busiest = places[buses == buses.max()]
        there = rows[place[rows] == busiest[len(busiest) // 2]]
        middles_s[run[there]] = time_s[there]
        runs, passed_s = np.unique(run[rows]), np.sort(time_s[there])
        first = np.searchsorted(passed_s, middles_s[runs] - _AROUND_S)
        last = np.searchsorted(passed_s, middles_s[runs] + _AROUND_S, "right") - 1
        enough = last - first + 1 >= _FEWEST_BUSES
        first, last = first[enough], last[enough]
        plans_s[runs[enough]] = (passed_s[last] - passed_s[first]) / (last - first)
    return np.where(plans_s >= _SHORTEST_PLAN_S, plans_s, np.nan)
