"""A pair's alarm does not come and go with a feed's noise."""

from collections import Counter

import pytest

from tests.support.buses import Feed, history, play, trip
from tests.support.trials import Trial
from unbunch import Engine, Settings
from unbunch.engine.alarm.recovery import Noise
from unbunch_replay.simulator.kinds import simulated_route


@pytest.mark.parametrize("kind", ["noisy", "sparse"])
def test_under_a_tenth_of_alarms_are_repeats(kind):
    messages = play(Engine(Settings(policy="none")), simulated_route(kind, 200, days=1))
    raised = Counter(m.incident_id for m in messages if (m.type, m.status) == ("bunching", "raised"))
    assert len(raised) > 30
    assert raised.total() < 1.1 * len(raised)


def test_a_noisier_route_needs_a_wider_headway_to_clear_up_to_a_limit():
    assert [Noise(step_s).safe_s(45, 180, stops_left=4) for step_s in (0, 10, 60)] == [45, 85, 225]


def test_a_bus_is_not_lost_on_a_link_that_always_takes_long():
    slow = {"stops": ("S1", "S2", "S3", "S4", "S5"), "link_s": 700}
    trips = trip("A", "08:00", **slow), trip("B", "08:03", **slow)
    result = Trial(Feed(), is_warm=True).run(*trips, past=history(**slow))
    assert (result.raised, result.reasons) == ([("A", "B")], ["trip_ended"])
