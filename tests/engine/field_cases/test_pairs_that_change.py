"""Overtaking, cancelled trips, buses that fall silent, and flapping."""

import pytest

from tests.support.buses import at, losing, trip
from tests.support.trials import closing, name_of, only, pair_of


def overtaking():
    return trip("A", "08:00"), trip("B", "08:10", delays=losing(-60, 2, 10) | {11: -100})


def test_an_overtaking_is_the_same_incident_with_the_roles_changed(trial):
    result = trial.run(*overtaking())
    alarms = result.of("bunching")
    assert result.raised == [("A", "B")]
    assert len({alarm.incident_id for alarm in alarms}) == 1
    assert pair_of(alarms[-1]) == ("B", "A")
    assert all(alarm.headway_s >= 0 for alarm in alarms)


@only(method="threshold", is_warm=True)
def test_after_an_overtaking_the_hold_is_for_the_bus_now_behind(trial):
    holds = trial.run(*overtaking(), policy="paper").of("action", "issued")
    assert {name_of(hold) for hold in holds if hold.time.timestamp() < at("08:20")} == {"B"}
    assert {name_of(hold) for hold in holds if hold.time.timestamp() >= at("08:20")} == {"A"}


@pytest.mark.parametrize("reports", [0, 1], ids=["never_heard", "only_at_the_terminal"])
def test_no_bus_is_paired_with_a_trip_that_never_ran(trial, reports):
    result = trial.run(trip("A", "08:00"), trip("G", "08:10")[:reports], trip("B", "08:11")[:9])
    assert result.messages == []
    assert (result.leader("B"), result.bus("B").headway_s) == ("A", 660)


def test_had_it_run_there_would_be_an_alarm(trial):
    assert trial.run(trip("A", "08:00"), trip("G", "08:10"), trip("B", "08:11")).raised == [("G", "B")]


@pytest.mark.parametrize("who", ["A", "B"])
def test_a_bus_that_falls_silent_clears_as_lost_data_and_gets_no_more_advice(trial, who):
    trips = {"A": trip("A", "08:00"), "B": closing()}
    del trips[who][12:]
    result = trial.run(*trips.values(), trip("C", "08:20")[:10], policy="paper")
    [cleared] = result.of("bunching", "cleared")
    assert cleared.reason == "lost_data"
    assert at("08:32") <= cleared.time.timestamp() <= at("08:36")
    assert not [m for m in result.of("action", "issued") if m.time >= cleared.time]
    assert not [m for m in result.engine.open_messages("7") if m.type != "gap"]


def test_a_bus_that_is_heard_again_takes_up_its_incident(trial):
    b = closing()
    result = trial.run(trip("A", "08:00"), b[:11], b[17:], trip("C", "08:20")[:8])
    assert result.names == ["A", "B", "C"]
    assert result.reasons[0] == "lost_data"
    first, second = result.of("bunching", "raised")
    assert first.incident_id == second.incident_id


@only(method="threshold")
def test_a_headway_that_hovers_at_the_threshold_is_one_incident_until_well_clear(trial):
    hovering = losing(-91, 2, 5) | {n: 8 if n % 2 == 0 else -8 for n in range(6, 14)}
    result = trial.run(trip("A", "08:00")[:18], trip("B", "08:10", delays=hovering | {14: 60, 15: 100})[:16])
    assert (result.raised, result.reasons) == ([("A", "B")], ["recovered"])
    assert result.of("bunching", "cleared")[0].stop_id == "S15"
    assert len(result.of("bunching", "updated")) <= 2  # At the expected stop, and to renew it.
