"""Ids that name more than one bus: a trip id on two buses, placeholders, and trip ids used again."""

import pytest

from tests.support.buses import STOPS, at, trip
from tests.support.trials import closing, only, shifted


def visits(result):
    return sorted(len(stops) for _, stops in result.runs.values())


@pytest.mark.parametrize("stop", [1, 6])
@only("trip_id", where=lambda trial: trial.has("vehicle_id") or trial.has("stop_sequence"))
def test_a_parked_bus_with_the_trip_id_of_a_moving_one_raises_nothing(trial, stop):
    once = trip("A", "08:00", vehicle_id="vP")[stop - 1 : stop]
    parked = [row for minute in range(1, 30) for row in shifted(once, 60 * minute + 5)]
    a = trip("A", "08:00")
    result = trial.run(a, parked, trip("B", "08:10"))
    assert result.messages == []
    assert visits(result) == [1, 20, 20]
    assert trial.run(a, parked, closing()).raised == [("A", "B")]


@pytest.mark.parametrize(
    "ids",
    [{"trip_id": "******"}, {"trip_id": "NOT SET"}, {"vehicle_id": "0"}, {"vehicle_id": "9999"}],
    ids=str,
)
@only("trip_id", "vehicle_id")
def test_buses_that_send_one_placeholder_are_tracked_by_their_other_id(trial, ids):
    a = trip("A", "08:00", **ids)
    even = trial.run(a, trip("B", "08:10", **ids))
    assert (even.messages, visits(even)) == ([], [20, 20])
    [alarm] = trial.run(a, closing(**ids), trip("C", "08:20", **ids)).of("bunching", "raised")
    [(field, placeholder)] = ids.items()
    assert getattr(alarm, f"leader_{field}") == getattr(alarm, f"follower_{field}") == placeholder
    assert placeholder not in alarm.text.split()


@only("trip_id", "vehicle_id")
def test_an_event_with_two_placeholders_is_refused(trial):
    result = trial.run(trip("A", "08:00", trip_id="******", vehicle_id="unknown"))
    assert result.names == []
    assert set(result.counts.dropped) == {"no_usable_id"}


@only("trip_id")
def test_frequency_based_trips_with_one_id_are_separate_runs(trial):
    a, b, c = (trip(name, f"08:{n}0", trip_id="F") for n, name in enumerate("ABC"))
    even = trial.run(a, b, c)
    assert (even.messages, visits(even)) == ([], [20, 20, 20])
    assert len(trial.run(a, closing(trip_id="F")).raised) == 1


@only(where=lambda trial: trial.has("direction_id") or trial.has("stop_sequence"))
def test_one_trip_id_in_both_directions_is_two_runs(trial):
    out = [trip("A", "08:00"), trip("B", "08:10")]
    back = trip("A", "08:42", STOPS[::-1], direction_id="1")
    even = trial.run(*out, back, trip("B", "08:52", STOPS[::-1], direction_id="1"))
    assert (even.messages, visits(even)) == ([], [20] * 4)
    bunched = trial.run(*out, back, closing("B", "08:52", stops=STOPS[::-1], direction_id="1"))
    assert bunched.raised == [("A", "B")]


def test_the_same_trips_on_the_next_day_are_a_new_incident(trial):
    result = trial.run(trip("A", "08:00"), closing(), trip("A", "08:00", day=1), closing(day=1))
    first, second = result.of("bunching", "raised")
    assert first.incident_id != second.incident_id
    assert first.time.timestamp() < at("09:00") < second.time.timestamp()
    assert result.counts.dropped == {}
