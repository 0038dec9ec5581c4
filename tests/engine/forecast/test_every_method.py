"""What every forecasting method must do. A name added to `settings.Method` joins by itself."""

import json
import re
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from tests.support.buses import PLAN_S, ROUTE, STOPS, Feed, at, busy_day, events, history, losing, play, trip
from tests.support.methods import transcript, with_riders
from tests.support.observed import WatchedEngine
from unbunch import Engine, Settings
from unbunch.errors import InputError
from unbunch.settings import Method

VARIANTS = {method: Settings(method=method, ls_svm={"window": 60}) for method in get_args(Method)} | {
    "delta-rule, gated": Settings(
        method="delta-rule",
        delta_rule={"drift_gate": True, "drift_threshold": 5, "drift_visits": 10, "trip_rule": "exponential"},
    )
}
ROWS = Feed("split").rows(with_riders(busy_day(0, trips=12)), with_riders(busy_day(1, trips=12)))
EVENTS = Feed("both").events(ROWS)
MIDDAY = len(EVENTS) * 3 // 4


@pytest.fixture(params=VARIANTS)
def name(request):
    return request.param


@cache
def whole(name):
    return transcript(WatchedEngine(VARIANTS[name]), EVENTS)


@cache
def midday_state(name):
    engine = WatchedEngine(VARIANTS[name])
    play(engine, EVENTS[:MIDDAY])
    return json.dumps(engine.dump(ROUTE), allow_nan=False)


def forecasts(said):
    return [forecast for step in said for forecast in step["forecasts"]]


def check_sound(said):
    assert forecasts(said)
    for stops, headways_s, spreads_s, chances in forecasts(said):
        assert len(stops) == len(headways_s) == len(spreads_s) == len(chances)
        assert np.isfinite([headways_s, spreads_s]).all() and min(spreads_s) >= 0
        assert all(0 <= chance <= 1 for chance in chances)
    scores = [message["score"] for step in said for message in step["messages"] if "score" in message]
    assert all(0 <= score <= 1 for score in scores)


def test_buses_that_never_vary_give_a_finite_forecast_near_the_plan_and_no_alarm(name):
    said = transcript(WatchedEngine(VARIANTS[name]), events(history(12), history(12, day=0)))
    check_sound(said)
    assert not any(step["messages"] for step in said)
    for _, headways_s, _, chances in forecasts(said)[-50:]:
        assert headways_s == pytest.approx([PLAN_S] * len(headways_s), rel=0.1)
        assert max(chances) < 0.3


@pytest.mark.parametrize(
    "feed",
    [Feed("both"), Feed("departures"), Feed(without=("planned_headway_s", "direction_id", "trip_id"))],
    ids=str,
)
def test_forecasts_are_finite_and_chances_lie_from_0_to_1_whatever_the_feed_sends(name, feed):
    check_sound(transcript(WatchedEngine(VARIANTS[name]), feed.events(busy_day(trips=14))))


def test_wild_buses_and_counts_leave_the_forecasts_finite(name):
    wild = [
        trip("W1", "08:00", boardings=900, alightings=0, load=900),
        trip("W2", "08:00", link_s=1, dwell_s=0),
        trip("W3", "08:10", delays={5: 550, 9: -119}),
        trip("W4", "08:20", stops=STOPS[::3], link_s=360),
        trip("W5", "08:30", stops=(*STOPS[:8], "X1", "X2", *STOPS[12:])),
    ]
    check_sound(transcript(WatchedEngine(VARIANTS[name]), events(history(), *wild)))


def test_a_bus_that_catches_up_is_alarmed_before_it_bunches(name):
    closing = trip("B", "08:10", delays=losing(-35, 2, 17))
    engine = WatchedEngine(VARIANTS[name])
    said = play(engine, events(busy_day(-1, trips=12), trip("A", "08:00"), closing))
    raised = [m for m in said if (m.type, m.status) == ("bunching", "raised") and m.follower_trip_id == "B"]
    # The papers' own cut-offs may wait for the very stop: the headway is first under 150 s at the 14th.
    assert raised and at("08:10") < raised[0].time.timestamp() <= closing[13]["arrival_time"]


def test_asking_for_forecasts_views_and_state_changes_nothing_later(name):
    unasked, pestered = Engine(VARIANTS[name]), WatchedEngine(VARIANTS[name])
    play(unasked, EVENTS[:MIDDAY])
    for number, event in enumerate(EVENTS[:MIDDAY]):
        pestered.step(event)
        if number % 40 == 0:
            pestered.view(ROUTE), pestered.dump(ROUTE)
    assert pestered.dump(ROUTE) == unasked.dump(ROUTE)
    assert play(pestered, EVENTS[MIDDAY:]) == play(unasked, EVENTS[MIDDAY:])


def test_another_future_changes_nothing_that_was_said_before_it(name):
    other = [*EVENTS[:MIDDAY], *EVENTS[MIDDAY::2]]
    engine, held = WatchedEngine(VARIANTS[name]), []
    for event in other:
        held.append(engine.step(event).forecasts)
    # Read only now, so that a forecast which shares an array with the model shows as changed.
    late = [[f.target_stop_ids, f.headways_s, f.spreads_s, f.probabilities] for s in held[:MIDDAY] for f in s]
    assert [[np.asarray(part).tolist() for part in each] for each in late] == forecasts(whole(name)[:MIDDAY])


def test_the_state_is_plain_json(name):
    engine = WatchedEngine(VARIANTS[name])
    engine.load(ROUTE, json.loads(midday_state(name)))
    assert engine.dump(ROUTE) == json.loads(midday_state(name))


def test_a_new_process_carries_on_from_the_state_with_identical_output(tmp_path):
    jobs = {
        name: {"settings": settings.model_dump(mode="json"), "state": json.loads(midday_state(name))}
        for name, settings in VARIANTS.items()
    }
    (tmp_path / "jobs.json").write_text(json.dumps({"jobs": jobs, "rows": ROWS[MIDDAY:]}))
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.methods", tmp_path / "jobs.json"],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for name, said in json.loads(done.stdout).items():
        assert forecasts(said) and any(step["messages"] for step in said), name
        assert said == whole(name)[MIDDAY:], name
    assert json.loads(done.stdout).keys() == VARIANTS.keys()


def test_a_warm_start_forecasts_the_whole_line_at_once_with_what_was_learned(name):
    state = json.loads(midday_state(name)) | {"live": None}
    warm, blank = WatchedEngine(VARIANTS[name]), WatchedEngine(VARIANTS[name])
    warm.load(ROUTE, state)
    blank.load(ROUTE, state | {"method": "another"})
    morning = events(busy_day(2, trips=4))
    said = transcript(warm, morning)
    check_sound(said)
    assert len(forecasts(said)[0][0]) == 15
    learns = state["learned"]["forecaster"] is not None
    assert (forecasts(said) != forecasts(transcript(blank, morning))) == learns


@pytest.mark.parametrize("learner", [name for name in VARIANTS if name != "threshold"])
def test_a_damaged_model_is_refused_with_a_reason(learner):
    state = json.loads(midday_state(learner))
    state["learned"]["forecaster"] = "text"
    with pytest.raises(InputError, match="damaged"):
        WatchedEngine(VARIANTS[learner]).load(ROUTE, state)


@pytest.mark.parametrize("learner", [name for name in VARIANTS if name != "threshold"])
def test_a_model_with_a_number_that_is_not_finite_is_refused(learner):
    state = json.loads(midday_state(learner))
    model = re.sub(r"-?\d+\.\d+(?=[],}])", "NaN", json.dumps(state["learned"]["forecaster"]), count=1)
    state["learned"]["forecaster"] = json.loads(model)
    with pytest.raises(InputError, match="damaged"):
        WatchedEngine(VARIANTS[learner]).load(ROUTE, state)


def test_nothing_is_kept_about_runs_that_are_gone(name):
    sizes = []
    for trips in (4, 12):
        engine = WatchedEngine(VARIANTS[name])
        play(engine, events(busy_day(trips=trips), trip("Late", "20:00", stops=STOPS[:6])))
        live = engine.dump(ROUTE)["live"]
        assert len(live["runs"]) == 1
        sizes.append(len(json.dumps(live["forecaster"])))
    assert sizes[1] <= 1.2 * sizes[0] + 20


def test_an_alarm_says_what_was_forecast_and_what_it_was_judged_against(name):
    messages = [message for step in whole(name) for message in step["messages"]]
    alarms = [m for m in messages if (m["type"], m["status"]) == ("bunching", "raised")]
    assert any(alarm["stops_ahead"] for alarm in alarms)
    for alarm in alarms:
        assert alarm["bunched_under_s"] == PLAN_S / 4
        assert alarm["expected_headway_s"] < PLAN_S and alarm["expected_spread_s"] >= 0
