"""The engine on recorded days, which are not part of the project."""

import csv
import gzip
import json
import subprocess
import sys
from functools import cache
from itertools import islice

import pytest

from tests.support.buses import play
from tests.support.observed import WatchedEngine
from unbunch import Settings, StopEvent
from unbunch.outcomes import Tally

THRESHOLD = Settings(method="threshold", policy="none")
REFERENCE_F1 = 0.56
"""Of the same rule on Chicago, from a batch study that shares no code with the engine."""


@cache
def rows_of(path, count):
    with gzip.open(path, "rt", newline="") as file:
        return list(islice(csv.DictReader(file), count))


def events_of(path, count=None, without=None, route_id=None):
    rows = [row for row in rows_of(path, count) if route_id in (None, row["route_id"])]
    events = [StopEvent.model_validate(row | {without: ""} if without else row) for row in rows]
    return sorted(events, key=lambda event: (event.known_at_s, event.trip_id or "", event.stop_sequence or 0))


def judged(events):
    engine, messages, outcomes = WatchedEngine(THRESHOLD), [], []
    for event in events:
        step = engine.step(event)
        messages += step.messages
        outcomes += step.outcomes
    return engine, messages, outcomes


def tally(outcomes):
    total = Tally()
    for outcome in outcomes:
        total.add(outcome)
    return total


def test_todays_rule_scores_as_in_the_reference_study_and_act_is_the_more_precise(shared_data, tmp_path):
    path = shared_data / "chicago.csv.gz"
    _, messages, outcomes = judged(events_of(path))
    rows_of.cache_clear()
    (tmp_path / "alerts.jsonl").write_text("".join(f"{message.model_dump_json()}\n" for message in messages))
    scorer = [sys.executable, shared_data.parent / "tools" / "score.py", path, tmp_path]
    score = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)["alarms"]
    assert score["f1"] == pytest.approx(REFERENCE_F1, abs=0.03)
    assert tally(outcomes).f1 == pytest.approx(score["f1"], abs=0.02)
    act, watch = (tally(o for o in outcomes if o.priority == priority) for priority in ("act", "watch"))
    assert act.precision > watch.precision + 0.05
    statuses = [message.status for message in messages]
    assert statuses.count("updated") < 2 * statuses.count("raised")


@pytest.mark.parametrize(
    ("city", "without", "least_share"),
    [
        ("chicago", "direction_id", 0.9),
        ("chicago", "stop_sequence", 0.95),
        ("chicago", "planned_headway_s", 0.75),
        ("salvador", "trip_id", 0.9),
    ],
)
def test_much_the_same_pairs_are_alarmed_without_a_field(shared_data, city, without, least_share):
    def alarmed(events):
        engine, messages, _ = judged(events)
        dropped = sum(sum(engine.counts(route).dropped.values()) for route in engine.route_ids())
        assert dropped < 0.005 * len(events)
        bus = "vehicle_id" if city == "salvador" else "trip_id"
        return {
            (
                m.route_id,
                m.service_date,
                frozenset(getattr(m, f"{role}_{bus}") for role in ("leader", "follower")),
            )
            for m in messages
            if (m.type, m.status) == ("bunching", "raised")
        }

    path = shared_data / f"{city}.csv.gz"
    whole, lacking = alarmed(events_of(path, 12_000)), alarmed(events_of(path, 12_000, without))
    assert len(whole) > 50
    assert len(whole & lacking) >= least_share * max(len(whole), len(lacking))


@pytest.fixture(scope="module")
def morning(shared_data):
    """A route with branches and short turns, and its messages with the default settings."""
    events = events_of(shared_data / "geneva.csv.gz", 18_000, route_id="3")
    messages = play(WatchedEngine(), events)
    assert len(messages) > 30
    return events, messages


def test_input_cut_off_at_a_messages_time_gives_every_message_up_to_it(morning):
    events, messages = morning
    until = messages[len(messages) // 2].time
    cut = play(WatchedEngine(), [event for event in events if event.known_at_s <= until.timestamp()])
    assert cut == [message for message in messages if message.time <= until]


def test_reloads_through_a_morning_change_no_message(morning):
    events, messages = morning
    engine, reloaded = WatchedEngine(), []
    for start in range(0, len(events), 500):
        reloaded += play(engine, events[start : start + 500])
        state, engine = json.dumps(engine.dump("3"), sort_keys=True), WatchedEngine()
        engine.load("3", json.loads(state))
    assert reloaded == messages
