"""An agency's rules bind every policy."""

import pytest
from pydantic import ValidationError

from tests.engine.test_any_stream import wild_settings
from tests.support.advice import COUNTS, actions, closing_pair, issued
from tests.support.buses import at, losing, play, trip
from tests.support.wild import wild_events
from unbunch import Engine, Settings

every_policy = pytest.mark.parametrize("policy", ["paper", "even-headway", "default"])


def holds(day, policy, name="B", **rules):
    return [
        action for action in issued(day, policy, **rules) if (action.action, action.trip_id) == ("hold", name)
    ]


@every_policy
@pytest.mark.parametrize("times", ["both", "arrivals", "departures", "split"])
def test_a_closing_bus_is_held_and_hears_of_it_in_time(policy, times):
    day = closing_pair()
    given = holds(day, policy, times=times, notice_s=100)
    assert given
    arrivals_s = {row["stop_id"]: row["arrival_time"] for row in day["B"]}
    for action in given:
        assert arrivals_s[action.stops[0].stop_id] - action.time.timestamp() >= 100


def test_the_policy_none_gives_alarms_alone():
    assert not actions(closing_pair(), "none")


@every_policy
def test_no_bus_is_held_on_its_way_under_terminals_only(policy):
    assert not holds(closing_pair(), policy, hold_at="terminals")


@every_policy
@pytest.mark.parametrize("marked_in", ["settings", "events"])
def test_buses_are_held_only_at_timepoints(policy, marked_in):
    day, timepoints = closing_pair(), ["S5", "S9", "S13", "S17"]
    for row in day["Y"] if marked_in == "events" else ():
        row["timepoint"] = row["stop_id"] in timepoints
    given = holds(day, policy, hold_at="timepoints", timepoints=timepoints * (marked_in == "settings"))
    assert given
    assert {stop.stop_id for action in given for stop in action.stops} <= set(timepoints)


@every_policy
def test_holds_keep_within_the_longest_and_the_most_in_a_trip(policy):
    def each_s(**rules):
        return [
            sum(stop.hold_s for stop in action.stops) for action in holds(closing_pair(), policy, **rules)
        ]

    assert sum(each_s()) > 60
    limited_s = each_s(longest_hold_s=30, most_hold_per_trip_s=60)
    assert max(limited_s) <= 30 and sum(limited_s) <= 60


@every_policy
def test_a_full_bus_is_not_held(policy):
    assert holds(closing_pair(load=20), policy, full_load=21)
    assert not holds(closing_pair(load=20), policy, full_load=20)


@every_policy
def test_a_bus_that_is_late_beyond_the_limit_is_not_held(policy):
    day = closing_pair()
    for row in day["B"]:
        row["scheduled_arrival_time"] = row["arrival_time"] - 400
    assert holds(day, policy, most_late_s=400)
    assert not holds(day, policy, most_late_s=399)


@every_policy
def test_a_last_trip_that_is_named_is_not_held(policy):
    assert not holds(closing_pair(), policy, last_trips=["B"])


@every_policy
def test_a_trip_that_starts_when_yesterdays_last_did_is_not_held(policy):
    def yesterday(trips):
        return [row for n in range(trips) for row in trip(f"H{n}", at("07:10") + 600 * n, day=-1, **COUNTS)]

    assert holds(closing_pair(), policy, before=yesterday(8))
    assert not holds(closing_pair(), policy, before=yesterday(7))


@pytest.mark.parametrize("policy", ["even-headway", "default"])
def test_a_bus_with_none_behind_it_is_not_held(policy):
    day = closing_pair() | {"B": trip("B", "08:10", delays=losing(-65, 12, 18), **COUNTS)}
    assert holds(day, policy)
    del day["C"], day["D"]
    assert not holds(day, policy)


@every_policy
@pytest.mark.parametrize("times", ["both", "arrivals", "split"])
def test_a_bus_has_one_instruction_at_a_time_and_each_is_withdrawn(policy, times):
    standing = {}
    for action in actions(closing_pair(leader_loses_s=110), policy, times):
        if action.status == "issued":
            assert standing.setdefault(action.vehicle_id, action.action_id) == action.action_id
        else:
            assert standing.pop(action.vehicle_id) == action.action_id
    assert not standing


def test_rules_can_differ_by_route_and_must_make_sense():
    settings = Settings(advice={"longest_hold_s": 90}, routes={"7": {"advice": {"hold_at": "terminals"}}})
    assert settings.for_route("7").advice.hold_at == "terminals"
    assert settings.for_route("7").advice.longest_hold_s == 90
    assert settings.for_route("8").advice.hold_at == "anywhere"
    with pytest.raises(ValidationError, match="no hold could be given"):
        Settings(advice={"longest_hold_s": 20})


def test_stops_reported_out_of_order_give_no_message_id_twice():
    engine = Engine(
        wild_settings(1080).model_copy(
            update={"method": "adaptive", "policy": "even-headway", "max_runs": 400}
        )
    )
    ids = [message.id for message in play(engine, wild_events(1080, trips=25))]
    assert len(set(ids)) == len(ids) > 20
