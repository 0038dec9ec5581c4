"""Each expected value was worked out on paper from the equation, or read from a table of the normal curve."""

import numpy as np
import pytest

from unbunch.engine.forecast.papers import delta_formulas as formulas
from unbunch.engine.forecast.papers.drift_gate import DriftGate
from unbunch.engine.forecast.papers.residuals import Residuals


@pytest.mark.parametrize(
    ("rate", "streak", "grown"), [(0.01, 0, 0.01), (0.01, 1, 0.023), (0.023, 2, 0.0828), (0.0828, 3, 0.3)]
)
def test_a_rate_grows_with_the_streak_up_to_its_cap(rate, streak, grown):
    assert formulas.grown_rate(rate, streak, growth=0.3, most=0.3) == pytest.approx(grown)


@pytest.mark.parametrize(
    ("last", "now", "streak"), [(5, 90, 3), (-5, -1, 3), (5, -5, 0), (5, 0, 0), (0, 0, 0)]
)
def test_a_streak_counts_residuals_of_one_sign(last, now, streak):
    assert formulas.streak_after(2, last, now) == streak


@pytest.mark.parametrize(
    ("rule", "residual_s", "links_s"),
    [
        ("linear", 40, [104, 204]),
        ("exponential", -40, [96, 196]),
        ("linear", -1500, [0, 50]),
        ("greedy", 40, [110, 220]),
        ("greedy", -1, [90, 180]),
        ("greedy", 0, [100, 200]),
    ],
)
def test_a_delta_rule_adds_a_share_of_the_residual_or_of_the_prediction(rule, residual_s, links_s):
    assert formulas.corrected_s(rule, np.array([100.0, 200.0]), 0.1, residual_s) == pytest.approx(links_s)


@pytest.mark.parametrize(
    ("rate", "offline_s", "online_s", "after"),
    [(0.1, -50, 10, 0.09), (0.1, 10, -50, 0.11), (0.1, 7, 7, 0.11), (0.28, 0, 1, 0.3), (0.005, 9, 1, 0.005)],
)
def test_the_stop_rate_shrinks_while_the_online_residual_is_the_smaller(rate, offline_s, online_s, after):
    assert formulas.next_stop_rate(rate, offline_s, online_s, 0.005, 0.3) == pytest.approx(after)


def test_link_times_add_up_along_the_way_and_the_correction_counts_once():
    leader_s, follower_s = np.array([100.0, 120, 80]), np.array([90.0, 125, 50])
    assert formulas.headways_ahead_s(400, leader_s, follower_s, -6).tolist() == [384, 389, 359]


def test_the_likelihood_is_the_normal_curve_up_to_the_limit():
    chances = formulas.chances_under(150, np.array([150.0, 190, 52]), np.array([9.0, 40, 50]))
    assert chances == pytest.approx([0.5, 0.1587, 0.9750], abs=1e-4)


@pytest.mark.parametrize(("stop", "score"), [(1, 0.6), (2, 0.6), (3, 0.75), (8, 0.75), (9, 0.9), (30, 0.9)])
def test_the_score_takes_three_chances_early_on_then_two_then_one(stop, score):
    # With three stops ahead, the count is 3 - 3(j - 1)/(j + 3) rounded up: 2 from j = 3, and 1 from j = 9.
    assert formulas.bunching_score(np.array([0.3, 0.9, 0.6]), stop) == pytest.approx(score)


def test_the_score_at_the_last_stop_is_nothing():
    assert formulas.bunching_score(np.array([]), 20) == 0


@pytest.mark.parametrize(("planned_s", "score"), [(359, 0.3), (360, 0.4), (720, 0.5), (1200, 0.6), (3600, 1)])
def test_the_alarm_score_rises_a_tenth_for_each_six_minutes_of_plan(planned_s, score):
    assert formulas.alarm_score(planned_s) == pytest.approx(score)


def test_the_spread_is_the_median_of_the_last_absolute_residuals():
    residuals, spreads_s = Residuals(5, least_s=5, windows_s=[]), []
    for residual_s in (-1, 30, -20, 100, 8, 9):
        residuals.add(np.array([0]), np.array([float(residual_s)]))
        spreads_s.append(residuals.spreads_s[0])
    assert spreads_s == [5, 15.5, 20, 25, 20, 20]
    assert residuals.plain()[0] == [9, 8, 100, 20, 30]


def test_the_spread_grows_with_the_root_of_the_stops_past_the_last_window():
    assert Residuals(5, 5, []).spreads_s[[0, 3]] == pytest.approx([20, 40])
    assert Residuals(5, 5, [[10], [30]]).spreads_s[[0, 1, 7]] == pytest.approx([10, 30, 60])


@pytest.mark.parametrize("shift", [3, -3])
def test_the_gate_opens_on_a_lasting_shift_and_closes_again(shift):
    gate, is_open = DriftGate(15, visits=20, window=[], open_for=0), []
    for residual in [1, -1] * 300 + [50] + [1, -1] * 20 + [shift] * 60:
        gate.add(residual)
        is_open.append(gate.open_for > 0)
    # Each shifted residual adds about 3 - 0.5 to the sum, so the sixth or seventh takes it past 15.
    assert is_open.index(True) - 641 in (5, 6)
    assert sum(is_open) == 20 and len(gate.window) < 400
