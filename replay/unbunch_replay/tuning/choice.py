"""Chooses each route's settings on the earlier days, and keeps them only if they hold on the later ones."""

from dataclasses import dataclass
from typing import Literal

from unbunch.outcomes import Tally
from unbunch_replay.tuning.trials import Result

LEAST_ONSETS = 20
"""With fewer, in either period, the F1 of one setting against another is mostly luck."""
LEAST_GAIN = 0.01


@dataclass(frozen=True)
class Choice:
    source: Literal["own", "shared", "unchanged"]
    chosen: Result
    before: Result


def choose(results: dict[str, list[Result]]) -> dict[str, Choice]:
    """Every route has results for the same changes in the same order, the first being no change.

    One route has few onsets, so its own best must also beat the best for all the routes together.
    """
    pooled = [
        Result(same[0].changes, Tally.total(r.tuning for r in same), Tally.total(r.checking for r in same))
        for same in zip(*results.values(), strict=True)
    ]
    shared = _best(pooled)
    shared_holds = _holds(pooled[shared], pooled[0])
    choices = {}
    for route_id, own in results.items():
        choice = Choice("unchanged", own[0], own[0])
        is_worse_here = _has_enough(own[0]) and _f1(own[shared].checking) < _f1(own[0].checking)
        was_tried = own[shared].tuning.onsets == own[0].tuning.onsets
        if shared_holds and was_tried and not is_worse_here:
            choice = Choice("shared", own[shared], own[0])
        if _holds(best := own[_best(own)], choice.chosen):
            choice = Choice("own", best, own[0])
        choices[route_id] = choice
    return choices


def _best(results: list[Result]) -> int:
    return max(range(len(results)), key=lambda index: _f1(results[index].tuning))


def _holds(result: Result, rival: Result) -> bool:
    return _has_enough(result) and _f1(result.checking) >= _f1(rival.checking) + LEAST_GAIN


def _has_enough(result: Result) -> bool:
    return min(result.tuning.onsets, result.checking.onsets) >= LEAST_ONSETS


def _f1(tally: Tally) -> float:
    return tally.f1 or 0.0
