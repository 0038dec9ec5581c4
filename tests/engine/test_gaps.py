"""Gap alarms."""

import pytest

from tests.support.buses import STOPS, Feed, at, losing, trip
from tests.support.trials import Trial, pair_of

FEEDS = pytest.mark.parametrize(
    "warm",
    [Trial(Feed(times), is_warm=True) for times in ("arrivals", "departures", "both", "split")],
    ids=str,
)
WARM = Trial(Feed(), is_warm=True)
BRANCH = (*STOPS[:8], *(f"B{number}" for number in range(1, 9)))


def falling_behind(delays=None):
    """B loses 4 minutes on each of three links, and has a gap of 22 minutes from stop 6."""
    return trip("A", "08:00"), trip("B", "08:10", delays=losing(240, 4, 6) | (delays or {}))


@FEEDS
def test_a_gap_is_raised_minutes_before_the_bus_comes_and_lasts_while_it_is_long(warm):
    others = trip("R", "08:00:40", STOPS[::-1], direction_id="1")
    a, b = falling_behind()
    result = warm.run(a, b, others, gap_share=1.6)
    [raised], [cleared] = result.of("gap", "raised"), result.of("gap", "cleared")
    assert (pair_of(raised), raised.planned_headway_s) == (("A", "B"), 600)
    assert raised.time.timestamp() < b[STOPS.index(raised.stop_id)]["arrival_time"]
    assert raised.text.endswith(f"stop {raised.stop_id} 16 minutes after bus vA, against a usual 10 minutes.")
    assert raised.expected_time.timestamp() - raised.time.timestamp() >= 300
    assert (cleared.reason, cleared.headway_s) == ("trip_ended", 1320)


def test_a_bus_held_up_between_two_stops_raises_it_before_it_reports():
    others = trip("R", "08:00:40", STOPS[::-1], direction_id="1")
    b = trip("B", "08:10", delays={3: 300, 5: 330})
    [raised] = WARM.run(trip("A", "08:00"), b, others).of("gap", "raised")
    assert raised.time.timestamp() < b[4]["arrival_time"]
    assert 1050 <= raised.expected_headway_s < 1230


def test_a_renewal_says_how_far_behind_the_bus_now_is():
    renewed = WARM.run(*falling_behind()).of("gap", "updated")
    assert 1 <= len(renewed) <= 2
    assert "bus vB is 22 minutes behind bus vA at stop" in renewed[0].text


def test_a_gap_that_closes_is_cleared_as_recovered():
    [cleared] = WARM.run(*falling_behind(losing(-100, 9, 14))).of("gap", "cleared")
    assert (cleared.reason, cleared.stop_id, cleared.headway_s) == ("recovered", "S14", 720)


def test_a_late_bus_with_a_gap_that_is_not_long_raises_nothing():
    assert WARM.run(trip("A", "08:00"), trip("B", "08:10", delays=losing(140, 4, 6))).messages == []


def test_gap_alarms_can_be_turned_off():
    assert WARM.run(*falling_behind(), gap_alarms=False).messages == []


def test_two_late_buses_behind_one_leader_share_an_alarm():
    result = WARM.run(*falling_behind(), trip("C", "08:23"))
    assert len(result.of("gap", "raised")) == 1


def with_a_branch(day, late_s=0):
    """Every third bus takes the branch."""
    return [
        row
        for n in range(24)
        for row in trip(
            f"T{n}",
            at("06:00") + 300 * n,
            BRANCH if n % 3 == 0 else STOPS[:16],
            day=day,
            planned_headway_s=300,
            delays=losing(late_s / 3, 10, 12) if n == 21 else None,
        )
    ]


def test_a_branch_is_judged_against_its_own_service():
    assert WARM.run(with_a_branch(0), past=with_a_branch(-1)).messages == []
    [alarm] = WARM.run(with_a_branch(0, late_s=1000), past=with_a_branch(-1)).of("gap", "raised")
    assert (alarm.stop_id[0], round(alarm.planned_headway_s)) == ("B", 900)


def test_a_branch_is_quiet_on_its_first_day_too():
    assert Trial(Feed(), is_warm=False).run(with_a_branch(0)).messages == []


def test_a_bus_that_has_stopped_reporting_may_be_serving_the_stops_that_seem_to_wait():
    trips = trip("Z", "07:50"), trip("A", "08:00")[:5], trip("B", "08:11")
    assert WARM.run(*trips).of("gap") == []
    assert len(WARM.run(trips[0], trips[2]).of("gap", "raised")) == 1
