import pytest

from tests.support.exports import meaning, read, save
from unbunch import StopEvent
from unbunch.errors import InputError

TRIPS = """\
service_date,trip_id_performed,vehicle_id,trip_id_scheduled,route_id,direction_id,block_id,trip_type
2024-06-25,p1,0526,s1,07,1,b4,In service
2024-06-26,p1,0527,s1,08,0,NA,
2024-06-25,p2,0526,NA,NA,NA,b4,Pullin
"""
VISITS = """\
service_date,trip_id_performed,trip_stop_sequence,stop_id,vehicle_id,schedule_departure_time,\
actual_arrival_time,actual_departure_time,door_open,boarding_1,boarding_2,alighting_1,departure_load,\
schedule_relationship
2024-06-25,p1,1,A,NA,2024-06-25T08:00:00Z,2024-06-25T08:00:10Z,2024-06-25T08:00:40Z,NA,3,2,NA,5,Scheduled
2024-06-25,p1,2,B,NA,NA,NA,NA,NA,NA,NA,NA,NA,Skipped
2024-06-25,p2,1,Z,NA,NA,2024-06-25T09:00:00Z,NA,NA,NA,NA,NA,NA,
2024-06-26,p1,1,A,0999,NA,NA,NA,2024-06-26T08:00:00Z,NA,1,4,NaN,
2024-06-26,p9,1,A,NA,NA,2024-06-26T09:00:00Z,NA,NA,NA,NA,NA,NA,
"""
VISIT = {"trip_id": "p1", "stop_id": "A", "stop_sequence": 1}
EXPECTED = [
    StopEvent(
        **VISIT,
        service_date="2024-06-25",
        route_id="07",
        direction_id="1",
        vehicle_id="0526",
        block_id="b4",
        scheduled_arrival_time="2024-06-25T08:00:00Z",
        arrival_time="2024-06-25T08:00:10Z",
        departure_time="2024-06-25T08:00:40Z",
        boardings=5,
        load=5,
    ),
    StopEvent(
        **VISIT,
        service_date="2024-06-26",
        route_id="08",
        direction_id="0",
        vehicle_id="0999",
        arrival_time="2024-06-26T08:00:00Z",
        boardings=1,
        alightings=4,
    ),
]


@pytest.mark.parametrize("given", [["stop_visits.csv", "trips_performed.csv"], ["stop_visits.csv"], ["."]])
def test_visits_take_their_route_from_the_day_s_trip(tmp_path, given):
    save(tmp_path / "stop_visits.csv", VISITS)
    save(tmp_path / "trips_performed.csv", TRIPS)
    save(tmp_path / "vehicles.csv", "vehicle_id,model_name\n0526,Citaro\n")
    events, report = read(*(tmp_path / name for name in given))
    assert meaning(events) == meaning(EXPECTED)
    assert report.left_out == {"trip not in service": 1, "stop skipped or not recorded": 1}
    assert [(r.line, r.reason) for r in report.bad_rows] == [
        (6, "route_id: the trip is not in trips_performed")
    ]


@pytest.mark.parametrize(
    ("table", "missing"), [(VISITS, "trips_performed"), (TRIPS, "stop_visits")], ids=["visits", "trips"]
)
def test_one_table_alone_asks_for_the_other(tmp_path, table, missing):
    with pytest.raises(InputError, match=f"Give {missing} too"):
        read(save(tmp_path / "a.csv", table))
