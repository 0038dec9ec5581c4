"""Advice changes what the engine learns only where the stop events show that it was followed."""

import json

import pytest

from tests.support.advice import engine_with
from tests.support.buses import Feed, busy_day
from unbunch.engine.advice.evidence import Obedience
from unbunch_replay.simulator.builtin import make_line
from unbunch_replay.simulator.day import run_day
from unbunch_replay.simulator.line import Noise

LINE = make_line("7", stops=16, headway_s=300, rider_every_s=60, noise=Noise(driver_spread=0.08))


def story(engine, stop_events):
    steps = [(engine.step(event)) for event in stop_events]
    alarms = [message for step in steps for message in step.messages if message.type != "action"]
    outcomes = [outcome for step in steps for outcome in step.outcomes]
    learned = engine.dump("7")["learned"] | {"policy": None}
    return sum(len(step.messages) for step in steps) - len(alarms), (alarms, outcomes, learned)


@pytest.mark.parametrize("times", ["both", "arrivals", "departures"])
def test_advice_that_no_bus_hears_changes_no_alarm_outcome_or_learning(times):
    stop_events = Feed(times).events(*(busy_day(day) for day in range(2)))
    _, without = story(engine_with("none", "delta-rule"), stop_events)
    for policy in ("paper", "default"):
        given, told = story(engine_with(policy, "delta-rule"), stop_events)
        assert given > 20
        assert told == without


@pytest.mark.parametrize("feed", ["visits", "arrivals", "split"])
def test_holds_that_are_made_are_not_learned_as_traffic_nor_their_alarms_called_false(feed):
    engine, outcomes, marked = engine_with("default"), [], set()

    def adviser(event):
        step = engine.step(event)
        outcomes.extend(step.outcomes)
        return step.messages

    run_day(LINE, 1, 0, adviser, feed=feed)
    run_day(LINE, 2, 1, adviser, feed=feed)
    outcomes.clear()
    day = run_day(LINE, 3, 2, adviser, feed=feed)
    runs = engine.dump("7")["live"]["runs"]
    marked = {(run["trip_id"], visit["sequence"]) for run in runs for visit in run["visits"] if visit["held"]}
    held = {(LINE.trips[call.trip].trip_id, call.stop + 1) for call in day.calls if call.held_s and call.stop}
    still_known = {visit for visit in held if visit[0] in {run["trip_id"] for run in runs}}
    assert marked <= held
    # With arrivals alone, a hold must be told from the luck of the next link.
    assert len(marked) >= (0.5 if feed == "arrivals" else 0.8) * len(still_known) > 5
    held_trips = {trip_id for trip_id, _ in held}
    acted = [outcome for outcome in outcomes if outcome.verdict() == "acted_on"]
    assert acted and all({o.leader_trip_id, o.follower_trip_id} & held_trips for o in acted)


def test_obedience_is_shown_by_a_run_of_fits_and_lost_when_they_stop():
    obedience = Obedience()
    for _ in range(1000):
        obedience.weigh(advised_fits=True, ahead_fits=False)
        obedience.weigh(advised_fits=False, ahead_fits=True)
        assert not obedience.is_shown
    for _ in range(21):  # 7 / ln(0.85 / 0.6) is 20.1
        assert not obedience.is_shown
        obedience.weigh(advised_fits=True, ahead_fits=False)
    assert obedience.is_shown
    for _ in range(70):
        obedience.weigh(advised_fits=False, ahead_fits=False)
    assert not obedience.is_shown


@pytest.mark.parametrize("policy", ["paper", "even-headway", "default"])
def test_an_engine_reloaded_again_and_again_gives_the_same_advice(policy):
    def fresh():
        return engine_with(policy, "delta-rule", skipping=True)

    steady, reloaded, seen = fresh(), fresh(), 0

    def adviser(event):
        nonlocal reloaded, seen
        seen += 1
        if seen % 397 == 0:
            state = json.loads(json.dumps(reloaded.dump("7")))
            reloaded = fresh()
            reloaded.load("7", state)
        messages = steady.process(event)
        assert reloaded.process(event) == messages
        return messages

    days = [run_day(LINE, 1, number, adviser) for number in range(2)]
    assert days[1].radio.followed
    assert reloaded.dump("7") == steady.dump("7")
