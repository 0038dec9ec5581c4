from math import e

import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import KFold
from sklearn.preprocessing import KernelCenterer

from tests.support.buses import ROUTE, at, events, history, play, trip
from tests.support.observed import WatchedEngine
from unbunch import Settings
from unbunch.engine.forecast.papers.ls_svm_solver import cross_validated, kernel, solve

RNG = np.random.default_rng(3)
POINTS = RNG.normal(size=(60, 3))
TARGETS = 5 + 3 * np.sin(POINTS[:, 0]) + POINTS[:, 1] + RNG.normal(0, 0.1, 60)


def by_scikit_learn(points, targets, new, width, penalty):
    """An LS-SVM is kernel ridge regression on a centred kernel."""
    own, across = rbf_kernel(points, gamma=1 / width), rbf_kernel(new, points, gamma=1 / width)
    centre = KernelCenterer().fit(own)
    ridge = KernelRidge(alpha=1 / penalty, kernel="precomputed")
    ridge.fit(centre.transform(own), targets - targets.mean())
    return ridge.predict(centre.transform(across)) + targets.mean()


def test_the_kernel_falls_with_the_squared_distance_over_the_width():
    assert kernel(np.array([[0.0, 0]]), np.array([[0.0, 0], [3, 4]]), 25)[0] == pytest.approx([1, 1 / e])


def test_the_solution_is_scikit_learns_kernel_ridge():
    solution = solve(POINTS[:50], TARGETS[:50], 4, 10)
    ours = kernel(POINTS[50:], POINTS[:50], 4) @ solution.multipliers + solution.bias
    assert ours == pytest.approx(by_scikit_learn(POINTS[:50], TARGETS[:50], POINTS[50:], 4, 10))
    assert solution.multipliers.sum() == pytest.approx(0, abs=1e-9)


def test_the_cross_validated_error_is_that_of_five_separate_fits():
    residuals = [
        TARGETS[held] - by_scikit_learn(POINTS[kept], TARGETS[kept], POINTS[held], 4, 10)
        for kept, held in KFold(5).split(POINTS)
    ]
    assert solve(POINTS, TARGETS, 4, 10).error == pytest.approx(np.sqrt(np.mean(np.square(residuals))))


def test_cross_validation_follows_a_signal_and_not_noise():
    assert cross_validated(POINTS, TARGETS).error < 0.3 * TARGETS.std()
    noise = np.random.default_rng(4).normal(size=60)
    assert cross_validated(POINTS, noise).error < 1.05 * noise.std()


def test_it_learns_that_a_slow_leader_closes_the_gap_within_a_bounded_window():
    def day(number):
        rng = np.random.default_rng(number)
        delays = [dict(enumerate(rng.integers(-40, 41, 21).tolist())) for _ in range(16)]
        return [trip(f"T{n}", at("06:00") + 600 * n, day=number, delays=d) for n, d in enumerate(delays)]

    engine = WatchedEngine(Settings(method="ls-svm", ls_svm={"window": 150}))
    play(engine, events(history(), *day(0)))
    last = events(trip("A", "08:00", day=1, delays={6: 35}), trip("B", "08:10", day=1))
    found = {(e.trip_id, e.stop_id): f for e in last for f in engine.step(e).forecasts}
    assert found["B", "S5"].headways_s[0] == pytest.approx(565, abs=12)
    assert found["B", "S3"].headways_s[0] == pytest.approx(600, abs=12)
    horizons = engine.dump(ROUTE)["learned"]["forecaster"]["horizons"]
    assert [len(each["window"]) for each in horizons] == [150] * 5
