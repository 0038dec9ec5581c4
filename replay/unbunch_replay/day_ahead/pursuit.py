"""Projection pursuit regression: a sum of smooth curves, each along one direction of the inputs."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from unbunch_replay.evaluation.papers.regressions import Predict
from unbunch_replay.hindsight.period import Floats

_STEPS = 8
_RIDGE = 1e-6


@dataclass(frozen=True)
class _Term:
    direction: Floats
    curve: Chebyshev

    def __call__(self, points: Floats) -> Floats:
        """Level beyond the examples, where a polynomial would run away."""
        return np.asarray(self.curve((points @ self.direction).clip(*self.curve.domain)))


def fit_pursuit(points: Floats, targets: Floats, terms: int = 4, degree: int = 7) -> Predict:
    """Each term is fitted to what the earlier ones leave, and then once more to what all the others leave."""
    found: list[_Term] = []
    left = targets.copy()
    for _ in range(terms):
        slopes = _least_squares(points - points.mean(axis=0), left)
        starts = [slopes, *np.eye(points.shape[1])]
        tried = [_improved(points, left, start, degree) for start in starts if start.any()]
        found.append(min(tried, key=lambda term: _loss(term, points, left)))
        left -= found[-1](points)
    for index, term in enumerate(found):
        left += term(points)
        found[index] = _improved(points, left, term.direction, degree)
        left -= found[index](points)
    return lambda asked: np.sum([term(asked) for term in found], axis=0)


def _improved(points: Floats, targets: Floats, direction: Floats, degree: int) -> _Term:
    """The curve by least squares and the direction by Gauss-Newton, in turn, while the fit gets better."""
    term = _along(points, targets, direction, degree)
    for _ in range(_STEPS):
        slopes = term.curve.deriv()(points @ term.direction)
        step = _least_squares(slopes[:, None] * (points - points.mean(axis=0)), targets - term(points))
        better = _along(points, targets, term.direction + step, degree)
        if not _loss(better, points, targets) < 0.9995 * _loss(term, points, targets):
            break
        term = better
    return term


def _along(points: Floats, targets: Floats, direction: Floats, degree: int) -> _Term:
    direction = direction / max(float(np.linalg.norm(direction)), _RIDGE)
    along = points @ direction
    low, high = along.min() - _RIDGE, along.max() + _RIDGE
    basis = np.polynomial.chebyshev.chebvander(2 * (along - low) / (high - low) - 1, degree)
    return _Term(direction, Chebyshev(_least_squares(np.asarray(basis, np.float64), targets), [low, high]))


def _least_squares(columns: Floats, targets: Floats) -> Floats:
    """With a touch of ridge, since the day type, for one, takes fewer values than a curve has terms."""
    square = columns.T @ columns
    ridge = _RIDGE * (np.trace(square) / len(square) + 1) * np.eye(len(square))
    return np.asarray(np.linalg.solve(square + ridge, columns.T @ targets), np.float64)


def _loss(term: _Term, points: Floats, targets: Floats) -> float:
    return float(((targets - term(points)) ** 2).sum())
