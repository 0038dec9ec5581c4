import pytest

from tests.support.buses import STOPS, at, known_s, trip
from tests.support.trials import closing


def delivered_late(trial, rows, late, seconds):
    """All the rows in time order, but for those of `late`, which are held up on the way."""
    timed = [(known_s(row), row) for row in trial.feed.rows(rows)]
    timed += [(known_s(row) + seconds, row) for row in trial.feed.rows(late)]
    return [row for _, row in sorted(timed, key=lambda entry: entry[0])]


@pytest.mark.parametrize("late", [0, 3])
def test_a_late_visit_fills_in_history_and_the_bus_stays_where_it_is(trial, late):
    a = trip("A", "08:00")[:8]
    result = trial.send(delivered_late(trial, a[:late] + a[late + 1 :], [a[late]], 900))
    assert result.stops("A") == list(STOPS[:8])
    assert result.counts.repaired["out_of_order"] == 1


def test_the_next_bus_is_measured_against_the_visit_that_came_late(trial):
    a = trip("A", "08:00")[:8]
    result = trial.send(delivered_late(trial, a[:3] + a[4:] + trip("B", "08:10")[:4], [a[3]], 200))
    assert (result.leader("B"), result.bus("B").headway_s) == ("A", 600)
    assert result.messages == []
    assert [stop.stop_id for stop in result.line.stops][:8] == list(STOPS[:8])


def test_a_leader_whose_reports_lag_behind_its_follower_is_not_overtaken(trial):
    a = trip("A", "08:00")
    result = trial.send(delivered_late(trial, a[:12] + closing(), a[12:], 90))
    assert result.raised == [("A", "B")]
    assert all(alarm.cause != "overtaking" for alarm in result.of("bunching"))
    assert all(alarm.time.timestamp() >= at("08:38") for alarm in result.of("bunching", "cleared"))
