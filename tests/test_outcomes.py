from dataclasses import replace

import pytest

from tests.support.buses import ROUTE, at, events, history, losing, trip
from tests.support.observed import WatchedEngine
from tests.support.trials import closing
from unbunch import Settings
from unbunch.outcomes import Tally


def outcomes(*trips):
    engine = WatchedEngine(Settings(method="threshold", policy="none"))
    settled = [outcome for event in events(history(2), *trips) for outcome in engine.step(event).outcomes]
    return [each for each in settled + engine.pending_outcomes(ROUTE) if each.service_date == "2024-06-05"]


@pytest.fixture(scope="module")
def hit():
    """The headway is 180 s at stop 9, at 08:19, and 120 s at stop 11 three minutes later."""
    [outcome] = outcomes(trip("A", "08:00"), trip("B", "08:10", delays=losing(-60, 3, 9) | {10: 30, 11: -90}))
    return outcome


def test_an_outcome_tells_the_pairs_story(hit):
    assert (hit.leader_trip_id, hit.follower_trip_id, hit.onset_stop_id) == ("A", "B", "S11")
    assert (hit.met_s, hit.alarm_s, hit.onset_s) == (at("08:12"), at("08:19"), at("08:22"))
    assert (hit.stops_ahead, hit.lead_s(), hit.verdict()) == (2, 180, "hit")


def test_a_hit_needs_two_minutes_of_notice_after_any_delay(hit):
    assert (hit.verdict(delay_s=60), hit.verdict(delay_s=61)) == ("hit", "late")


@pytest.mark.parametrize(
    ("follower", "verdict"),
    [
        (trip("B", "08:10"), "quiet"),
        (trip("B", "08:01"), "born_bunched"),
        (closing(), "late"),
        (trip("B", "08:10", delays=losing(-60, 3, 9)), "false"),
        (trip("B", "08:04", delays={20: -100}), "missed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_pair_has_one_verdict(follower, verdict):
    assert [outcome.verdict() for outcome in outcomes(trip("A", "08:00"), follower)] == [verdict]


def test_an_alarm_that_was_acted_on_is_not_called_false(hit):
    assert replace(hit, onset_s=None, acted_on=True).verdict() == "acted_on"


def test_a_late_alarm_is_a_miss_but_not_a_false_one(hit):
    tally = Tally()
    assert (tally.precision, tally.recall, tally.f1, tally.median_lead_s) == (None,) * 4
    late, missed = replace(hit, alarm_s=hit.onset_s), replace(hit, alarm_s=None)
    for outcome in (hit, hit, late, missed, replace(hit, onset_s=None), replace(hit, born_bunched=True)):
        tally.add(outcome)
    assert (tally.precision, tally.recall, tally.median_lead_s) == (2 / 3, 2 / 4, 180)
    assert tally.f1 == pytest.approx(4 / 7)
