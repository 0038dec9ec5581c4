"""Every field case runs on many kinds of feed. ALL_FEEDS=1 runs every combination instead of a spread."""

import os
from itertools import product

from tests.support.buses import Feed
from tests.support.trials import Trial
from unbunch import Settings

_TIMES = ("arrivals", "departures", "both", "split")
_IDS = ((), ("vehicle_id",), ("trip_id",))
_ORDER = ((), ("stop_sequence",), ("direction_id", "service_date"), ("stop_sequence", "direction_id"))


def _trials():
    for (t, times), (i, ids), (o, order) in product(*map(enumerate, (_TIMES, _IDS, _ORDER))):
        feed = Feed(times, ids + order)
        if os.environ.get("ALL_FEEDS"):
            yield from (
                Trial(feed, *rest) for rest in product((False, True), ("threshold", Settings().method))
            )
        elif t == (i + o) % len(_TIMES):
            yield Trial(feed, is_warm=o < 2 if i == 1 else o % 2 == 1)
            if i == o:
                yield Trial(feed, i != 1, Settings().method)


def pytest_generate_tests(metafunc):
    """A test narrows its trials with `@only(...)`."""
    if "trial" in metafunc.fixturenames:
        is_wanted = getattr(metafunc.function, "is_wanted", bool)
        trials = [trial for trial in _trials() if is_wanted(trial)]
        assert trials
        metafunc.parametrize("trial", trials, ids=str)
