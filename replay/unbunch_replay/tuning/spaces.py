"""What can be tuned in each method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from unbunch.engine import Pair, Risk

Changes = dict[str, Any]
"""Settings by their dotted names, such as delta_rule.alarm_score."""


@dataclass(frozen=True)
class Sweep:
    """A setting that decides when to alarm and changes nothing that is learned: one replay tries them all."""

    name: str
    values: tuple[float, ...]
    """The readiest to alarm comes first."""
    alarms: Callable[[Pair, Risk, float], bool]


@dataclass(frozen=True)
class Space:
    trials: tuple[Changes, ...] = ()
    """Each needs a replay. The most promising come first."""
    sweep: Sweep | None = None


def _by_score(name: str) -> Sweep:
    values = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8)
    return Sweep(name, values, lambda pair, risk, value: risk.score >= value)


def _delta_rule_grid() -> tuple[Changes, ...]:
    """Section 5.2's grid, with longer windows. The window matters most, so each is tried alone first."""
    windows = (100, 15, 30, 60, 10, 5, 3)
    grid = {
        "residual_window": windows,
        "trip_tolerance": (0.005, 0.01, 0.02, 0.05, 0.075, 0.1),
        "trip_rate_growth": (0.01, 0.05, 0.1, 0.3, 0.5),
        "stop_rate_min": (0.001, 0.005, 0.01),
        "stop_rate_max": (0.3, 0.4),
    }
    names, points = [f"delta_rule.{name}" for name in grid], list(product(*grid.values()))
    order = np.random.default_rng(0).permutation(len(points)).tolist()
    return (
        *({names[0]: window} for window in windows[:3]),
        *(dict(zip(names, points[index], strict=True)) for index in order),
    )


@cache
def space_of(method: str) -> Space:
    if method == "delta-rule":
        return Space(_delta_rule_grid(), _by_score("delta_rule.alarm_score"))
    if method == "logistic":
        return Space(tuple({"logistic.miss_cost": cost} for cost in (2, 3, 1.5, 5, 1, 0.7)))
    if method == "ls-svm":
        return Space(({"ls_svm.window": 800},), _by_score("ls_svm.alarm_chance"))
    if method == "threshold":
        shares = (0.7, 0.65, 0.6, 0.55, 0.5, 0.475, 0.45, 0.425, 0.4, 0.375, 0.35, 0.3)
        sweep = Sweep(
            "threshold_share", shares, lambda pair, risk, share: pair.headway_s / pair.planned_s < share
        )
        return Space(sweep=sweep)
    return Space(tuple({"miss_cost": cost} for cost in (1.4, 0.7, 2, 0.5, 3, 1)))


def laid_over(table: dict[str, Any], changes: Changes) -> dict[str, Any]:
    """A table of settings with the changes made."""
    table = dict(table)
    for dotted, value in changes.items():
        section, _, name = dotted.rpartition(".")
        table |= {section: {**dict(table.get(section, {})), name: value}} if section else {name: value}
    return table
