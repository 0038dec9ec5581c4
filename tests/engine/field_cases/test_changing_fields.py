"""Fields that come and go within a trip, and a bus that is swapped for another."""

import pytest

from tests.support.buses import STOPS, trip
from tests.support.trials import changed, closing, only


@pytest.mark.parametrize("stops", [[1], [2, 3, 9, 14]], ids=["first", "later"])
def test_a_trip_whose_optional_fields_come_and_go_is_one_run(trial, stops):
    blank = dict.fromkeys(["direction_id", "service_date", "stop_sequence", "planned_headway_s"])
    result = trial.run(changed(trip("A", "08:00"), stops, **blank), changed(closing(), stops, **blank))
    assert result.stops("A") == result.stops("B") == list(STOPS)
    assert len(result.line.stops) == len(STOPS)
    [alarm] = result.of("bunching", "raised")
    assert alarm.direction_id == ("0" if trial.has("direction_id") else None)


@pytest.mark.parametrize("field", ["trip_id", "vehicle_id"])
@only("trip_id", "vehicle_id")
def test_so_is_one_that_sometimes_lacks_one_of_its_ids(trial, field):
    result = trial.run(trip("A", "08:00"), changed(closing(), [1, 5, 6, 12], **{field: None}))
    assert result.stops("B") == list(STOPS)
    assert result.raised == [("A", "B")]


@pytest.mark.parametrize("renumber", [lambda n: 1, lambda n: 10 * n + 5], ids=["frozen", "other_numbers"])
@only("stop_sequence")
def test_a_sequence_need_not_line_up_with_other_trips(trial, renumber):
    b = [row | {"stop_sequence": renumber(row["stop_sequence"])} for row in closing()]
    result = trial.run(trip("A", "08:00"), b)
    assert result.stops("B") == list(STOPS)
    assert result.raised == [("A", "B")]


def swapped(rows, stop):
    return changed(rows, range(stop, 21), vehicle_id="vX")


@only("trip_id", "vehicle_id")
def test_a_bus_swapped_mid_trip_is_the_same_run(trial):
    result = trial.run(swapped(trip("A", "08:00"), 8), trip("B", "08:10"))
    assert result.messages == []
    assert result.names == ["A", "B"]
    assert (result.stops("A"), result.bus("A").vehicle_id) == (list(STOPS), "vX")
    assert result.counts.repaired == {"vehicle_swapped": 1}


@only("trip_id", "vehicle_id")
def test_a_new_bus_that_reports_the_stop_of_the_swap_again_is_no_follower(trial):
    a = trip("A", "08:00")
    result = trial.run(a[:8], trip("A", "08:01", vehicle_id="vX")[7:], trip("B", "08:10"))
    assert (result.messages, result.names) == ([], ["A", "B"])


@pytest.mark.parametrize("who", ["leader", "follower"])
@only("trip_id", "vehicle_id")
def test_an_incident_goes_on_through_a_swap_and_names_the_new_bus(trial, who):
    trips = {"leader": trip("A", "08:00")[:16], "follower": closing()[:16]}
    trips[who] = swapped(trips[who], 14)
    result = trial.run(*trips.values())
    assert (result.raised, result.reasons) == ([("A", "B")], [])
    assert getattr(result.of("bunching")[-1], f"{who}_vehicle_id") == "vX"
