"""Least-squares SVM regression, by the equations' numbers in Yu et al. (2016)."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from unbunch.engine.track.pairs import Floats

_FOLDS = 5
_WIDTHS = (1.0, 4.0, 16.0)
"""The kernel's squared width, as multiples of the mean squared distance between examples."""
_PENALTIES = (0.3, 3.0, 30.0)


@dataclass(frozen=True, slots=True)
class Solution:
    """It predicts `kernel(points, supports, width) @ multipliers + bias`."""

    width: float
    multipliers: Floats
    bias: float
    error: float
    """The root mean square of the cross-validated residuals."""


def kernel(points: Floats, supports: Floats, width: float) -> Floats:
    """Eq. 12, with `width` as sigma squared."""
    squares = (points**2).sum(axis=1)[:, None] + (supports**2).sum(axis=1) - 2 * points @ supports.T
    values: Floats = np.exp(-squares / width)
    return values


def solve(points: Floats, targets: Floats, width: float, penalty: float) -> Solution:
    """Eq. 9. The system's inverse also gives each fold's residuals, with no further solve of that size."""
    count = len(targets)
    system = np.ones((count + 1, count + 1))
    system[0, 0] = 0
    system[1:, 1:] = kernel(points, points, width) + np.eye(count) / penalty
    inverse = np.linalg.inv(system)
    solved = inverse[:, 1:] @ targets
    folds = np.array_split(np.arange(1, count + 1), _FOLDS)
    residuals = np.concatenate([np.linalg.solve(inverse[np.ix_(fold, fold)], solved[fold]) for fold in folds])
    return Solution(width, solved[1:], float(solved[0]), float(np.sqrt((residuals**2).mean())))


def cross_validated(points: Floats, targets: Floats) -> Solution:
    """The solution whose width and penalty do best in five-fold cross-validation."""
    mean_square = max(2 * float(points.var(axis=0).sum()), 1.0)
    tried = (solve(points, targets, w * mean_square, penalty) for w, penalty in product(_WIDTHS, _PENALTIES))
    return min(tried, key=lambda solution: solution.error)
