import pytest

from tests.support.buses import STOPS, trip
from tests.support.trials import closing, name_of, only

DETOUR = (*STOPS[:4], "D1", "D2", *STOPS[6:])


@pytest.mark.parametrize("stops", [STOPS, DETOUR], ids=["unreported", "detour"])
def test_the_bus_after_one_that_missed_stops_sees_no_double_gap(trial, stops):
    z, b = trip("Z", "07:50"), trip("B", "08:10")
    a = [row for row in trip("A", "08:00", stops) if row["stop_id"] not in ("S5", "S6")]
    at_five = trial.run(z, a, b[:5])
    assert "S5" not in at_five.stops("A")
    assert at_five.bus("B").headway_s is None
    assert at_five.counts.repaired == {"missing_visits": 1}
    assert trial.run(z, a, b).messages == []
    assert trial.run(z, a, b[:7]).bus("B").headway_s == 600


def test_with_no_bus_between_them_the_double_gap_is_real(trial):
    assert trial.run(trip("Z", "07:50"), trip("B", "08:10")[:5]).bus("B").headway_s == 1200


@pytest.mark.parametrize("who", ["A", "B"])
def test_an_incident_outlasts_missing_visits(trial, who):
    trips = {"A": trip("A", "08:00")[:18], "B": closing()[:18]}
    del trips[who][12:14]
    result = trial.run(*trips.values())
    assert (result.raised, result.reasons) == ([("A", "B")], [])


@only(method="threshold")
def test_a_hold_is_withdrawn_when_the_bus_reports_beyond_its_stops(trial):
    a, b = trip("A", "08:00"), closing()
    hold = trial.run(a, b, policy="paper").of("action", "issued")[0]
    kept = [row for row in b if row["stop_id"] not in [stop.stop_id for stop in hold.stops]]
    withdrawn = trial.run(a, kept, policy="paper").of("action", "withdrawn")[0]
    assert (name_of(hold), hold.action) == ("B", "hold")
    assert (withdrawn.action_id, withdrawn.reason) == (hold.action_id, "stop_missed")
