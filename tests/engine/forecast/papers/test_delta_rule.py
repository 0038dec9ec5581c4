"""The method as a whole, on buses simple enough to follow on paper. Every usual link takes 120 s."""

from itertools import pairwise

import pytest

from tests.support.buses import STOPS, at, busy_day, events, history, losing, play, trip
from tests.support.observed import WatchedEngine
from unbunch import Settings
from unbunch.engine.forecast.papers.alarm_score import AlarmScore
from unbunch.errors import InputError


def table(day="2024-06-05", seconds=(120,) * 24):
    links = list(pairwise(STOPS))
    return {"days": {day: {"links": links, "seconds": [seconds] * len(links)}}}


def seen(*trips, **rules):
    """By trip and stop number: the forecast, and the next headway after each stage."""
    engine, found = WatchedEngine(Settings(method="delta-rule", delta_rule=rules)), {}
    for event in events(history(), *trips):
        step = engine.step(event)
        for forecast, stages_s in zip(step.forecasts, step.stages_s, strict=True):
            found[event.trip_id, event.stop_sequence] = forecast, stages_s
    return found


def test_the_stop_update_adds_a_share_of_the_offline_residual_and_moves_its_rate():
    found = seen(trip("A", "08:00"), trip("B", "08:10", delays=losing(-50, 3, 4)), table=table())
    # At stop 3 both residuals are -50, so the rate grows to 0.11: 550 - 5.5.
    assert found["B", 3][0].headways_s == pytest.approx([544.5] * 15)
    # At stop 4 they are -100 offline and -44.5 online, so it shrinks to 0.11 x 0.89 = 0.0979: 500 - 9.79.
    assert found["B", 4][1] == pytest.approx({"day-ahead": 600, "trip update": 600, "stop update": 490.21})


def test_a_missing_visit_gives_no_residual():
    rows = [row for row in trip("B", "08:10", delays={3: -50}) if row["stop_id"] != "S3"]
    assert seen(trip("A", "08:00"), rows, table=table())["B", 4][0].headways_s[0] == 550


@pytest.mark.parametrize(
    ("rule", "slow_trips", "link_s", "added_s"),
    [
        ("greedy", 1, 160, 1.2),  # 0.01 x 120
        ("greedy", 2, 160, 2.76),  # 0.023 x 120
        ("greedy", 3, 80, -9.936),  # 0.0828 x 120, faster
        ("exponential", 2, 160, 0.92),  # 0.023 x 40
        ("linear", 3, 160, 0.4),  # 0.01 x 40
        ("greedy", 3, 145, 0),  # 25 s is within 0.05 of the plan
    ],
)
def test_the_trip_update_follows_the_trips_that_finished_before_this_one_began(
    rule, slow_trips, link_s, added_s
):
    slow = [trip(f"S{n}", at("06:00") + 600 * n, link_s=link_s) for n in range(slow_trips)]
    # The leader sets out before any has finished, and the follower just after the last has.
    leader = trip("A", slow[0][-1]["arrival_time"] - 60)
    follower = trip("B", slow[-1][-1]["arrival_time"] + 60)
    stages = seen(*slow, leader, follower, table=table(), trip_rule=rule)["B", 2][1]
    assert stages["trip update"] - stages["day-ahead"] == pytest.approx(added_s)


def test_a_bus_that_falls_silent_on_the_way_makes_no_trip_update():
    lost = trip("S", "07:35", link_s=200)[:6]
    stages = seen(lost, trip("A", "08:00"), trip("B", "08:10"), table=table())["B", 2][1]
    assert stages["trip update"] == stages["day-ahead"] == 600


@pytest.mark.parametrize(("day", "next_s"), [("2024-06-05", 570), ("2024-05-29", 570), ("2024-06-12", 600)])
def test_the_table_gives_each_bus_its_own_hour_and_is_never_read_from_a_later_day(day, next_s):
    slower_before_eight = table(day, [120] * 7 + [150] + [120] * 16)
    found = seen(trip("A", "07:55"), trip("B", "08:05"), table=slower_before_eight)
    assert found["B", 2][0].headways_s[0] == next_s


def test_with_no_table_running_means_by_hour_stand_in():
    # Into stop 3: eight trips of 120 s from 08:00 and 09:00, and one of 210 s at 05:00. All day that is 130.
    early = trip("E", "05:00", delays={3: 90})
    leader = trip("A", "05:57", delays={3: 300})
    # Hour 5 gives (210 + 4 x 130) / 5 = 146, and hour 6 has only the day's 130.
    assert seen(early, leader, trip("B", "06:02"))["B", 2][0].headways_s[0] == pytest.approx(300 - 16)


def test_the_drift_gate_keeps_the_stop_update_off_until_residuals_lean_one_way():
    buses = trip("A", "08:00"), trip("B", "08:10", delays=losing(-30, 3, 12))
    found = seen(*buses, table=table(), drift_gate=True, drift_threshold=10)
    assert found["B", 3][1]["stop update"] == 570
    assert found["B", 12][1]["stop update"] < 300 - 5


def test_the_engine_reads_no_file():
    with pytest.raises(InputError, match="only the unbunch command reads files"):
        seen(table="table.json")


def test_a_route_raises_its_alarm_score_above_those_that_were_false():
    score = AlarmScore([])
    assert score.value == 0.125
    # Each pair reaches 0.15 and never bunches. Two steps up cost 1.4 hits, or 3.5 such pairs.
    for _ in range(3):
        score.learn([0.0] * 6, onset_s=None)
    assert score.value == 0.125
    score.learn([0.0] * 6, onset_s=None)
    assert score.value == 0.2


def test_a_route_lowers_its_alarm_score_when_only_a_lower_one_is_in_time():
    score = AlarmScore([])
    score.learn([0.0] * 4 + [200.0] * 6, onset_s=300)
    assert score.value == 0.1


def test_as_printed_gives_the_papers_window_and_alarm_score_back():
    def alarms(**rules):
        engine = WatchedEngine(Settings(method="delta-rule", policy="none", delta_rule=rules))
        return play(engine, events(busy_day(0), busy_day(1)))

    # Eq. 25 gives 0.3 + 0.1 for a plan of 10 minutes.
    assert alarms(as_printed=True) == alarms(residual_window=5, alarm_score=0.4) != alarms()
