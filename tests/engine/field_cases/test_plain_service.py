"""The controls for every other case: clean feeds are quiet when buses are even, and loud when they bunch."""

from tests.support.buses import STOPS, at, trip
from tests.support.trials import closing, only


def test_even_service_raises_nothing_and_repairs_nothing(trial):
    result = trial.run(trip("A", "08:00"), trip("B", "08:10"), trip("C", "08:20")[:15])
    assert result.messages == []
    assert result.counts.dropped == result.counts.repaired == {}
    assert result.stops("A") == list(STOPS)
    assert (result.leader("C"), result.bus("C").headway_s) == ("B", 600)


def test_a_bus_that_closes_on_its_leader_raises_one_alarm(trial):
    assert trial.run(trip("A", "08:00"), closing()).raised == [("A", "B")]


def test_an_incident_at_the_end_of_the_line_clears_as_a_trip_that_ended(trial):
    [cleared] = trial.run(trip("A", "08:00"), closing(), trip("C", "08:20")).of("bunching", "cleared")
    assert cleared.reason == "trip_ended"
    assert cleared.time.timestamp() <= at("08:38:20" if trial.is_warm else "08:45")


@only(is_warm=True)
def test_trips_whose_last_stop_goes_unreported_have_ended(trial):
    result = trial.run(trip("A", "08:00")[:-1], closing()[:-1], trip("C", "08:20"))
    assert result.reasons == ["trip_ended"]
