"""The expected values were worked out on paper from eq. 26 to 29."""

from itertools import pairwise

import pytest

from tests.support.advice import closing_pair, issued
from tests.support.buses import STOPS
from unbunch.engine.advice.paper import chance_over, choose_action, hold_times_s


@pytest.mark.parametrize(
    ("bunched", "long_gap", "action"),
    [(0.7, 0.2, "hold"), (0.6, 0.8, "skip"), (0.3, 0.4, None), (0.5, 0.5, "hold"), (0.2, 0.5, "skip")],
)
def test_the_likelier_trouble_picks_the_action(bunched, long_gap, action):
    assert choose_action(bunched, long_gap, 0.5) == action


@pytest.mark.parametrize(
    ("headway_s", "stops", "holds_s"),
    [
        (100, 3, [30, 30]),  # 150 - 100 + 10 = 60
        (99, 2, [60, 30]),  # 61 rounds up to 90, and the earlier stop takes more
        (99, 1, [90]),
        (-200, 3, [60, 30, 30]),  # 360 is cut to 120
        (170, 4, [30]),
    ],
)
def test_a_hold_is_rounded_up_and_dealt_out_over_the_stops(headway_s, stops, holds_s):
    assert hold_times_s(150, headway_s, stops, 30, 120) == holds_s


def test_the_chance_of_a_long_gap_is_the_upper_tail_of_a_gaussian():
    assert chance_over(1050, 950, 100) == pytest.approx(0.158655, abs=1e-6)
    assert chance_over(1050, 1246, 100) == pytest.approx(0.975002, abs=1e-6)
    assert (chance_over(1050, 1050, 0), chance_over(1050, 1049, 0)) == (1, 0)


def test_the_follower_of_an_alarm_is_held():
    first = issued(closing_pair(), "paper")[0]
    assert (first.action, first.trip_id) == ("hold", "B")
    assert first.incident_id is not None


def test_a_leader_behind_a_long_gap_skips_but_never_a_protected_stop():
    day = closing_pair()
    del day["Z"]
    skips = [action for action in issued(day, "paper", method="delta-rule") if action.action == "skip"]
    assert skips and {action.trip_id for action in skips} == {"A"}
    stops = [STOPS.index(action.stops[0].stop_id) for action in skips]
    assert all(after - before > 1 for before, after in pairwise(stops))
    guarded = issued(day, "paper", method="delta-rule", protected_stops=list(STOPS))
    assert not [action for action in guarded if action.action == "skip"]
