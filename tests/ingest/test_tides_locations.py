from datetime import UTC, datetime

import pytest

from tests.support.exports import read, save
from tests.support.gtfs import EVERY_STOP, WHOLE_TRIP, degrees, drive, gtfs_zip, stops, town
from tests.support.in_process import unbunch

TRIP = {
    "service_date": "2025-06-04",
    "trip_id_performed": "run-88",
    "vehicle_id": "A",
    "trip_id_scheduled": "T0",
    "route_id": "r151",
    "trip_type": "In service",
    "schedule_relationship": "Scheduled",
}


def locations(**cells):
    return [
        {
            "location_ping_id": f"{cells.get('vehicle_id')}-{bus['time']}",
            "service_date": "2025-06-04",
            "event_timestamp": datetime.fromtimestamp(bus["time"], UTC).isoformat(),
            "trip_id_performed": "run-88",
            "vehicle_id": "A",
        }
        | dict(zip(("latitude", "longitude"), degrees(*bus["where"]), strict=True))
        | cells
        for bus in drive(WHOLE_TRIP)
    ]


def ingested(folder, given="vehicle_locations.csv", **tables):
    (folder / "tides").mkdir()
    for name, rows in tables.items():
        save(folder / "tides" / f"{name}.csv", rows)
    gtfs = save(folder / "gtfs.zip", gtfs_zip(town()))
    unbunch("ingest", "--gtfs", gtfs, "--positions", folder / "tides" / given, "--out", folder / "made.csv")
    return read(folder / "made.csv")[0]


@pytest.mark.parametrize("given", ["vehicle_locations.csv", "."])
@pytest.mark.parametrize(
    "cells", [{}, {"trip_id_scheduled": "NA"}, {"trip_id_scheduled": "NaN", "stop_id": "NA"}]
)
def test_locations_take_their_scheduled_trip_from_trips_performed(tmp_path, given, cells):
    events = ingested(tmp_path, given, vehicle_locations=locations(**cells), trips_performed=[TRIP])
    assert stops(events) == EVERY_STOP
    assert all(event.trip_id == "T0" and event.scheduled_arrival_time for event in events)


@pytest.mark.parametrize("idle", [{"trip_type": "Pullout"}, {"schedule_relationship": "Canceled"}])
def test_a_trip_that_carries_no_riders_makes_no_visit(tmp_path, idle):
    other = {"trip_id_performed": "run-89", "vehicle_id": "B"}
    trips = [TRIP, TRIP | other | {"trip_id_scheduled": "T1"} | idle]
    events = ingested(tmp_path, vehicle_locations=locations() + locations(**other), trips_performed=trips)
    assert {event.vehicle_id for event in events} == {"A"}


def test_a_locations_own_trip_type_counts_and_its_schedule_relationship_is_of_the_stop(tmp_path):
    cells = {"trip_id_scheduled": "T0", "trip_type": "In service", "schedule_relationship": "Added"}
    empty = locations(**cells | {"trip_id_scheduled": "T1", "trip_type": "Layover", "vehicle_id": "B"})
    events = ingested(tmp_path, vehicle_locations=locations(**cells) + empty)
    assert stops(events) == EVERY_STOP and all(event.scheduled_arrival_time for event in events)


def test_visits_go_by_the_scheduled_trip_when_the_gtfs_knows_only_that(tmp_path):
    visit = {
        "service_date": "2025-06-04",
        "trip_id_performed": "run-88",
        "trip_stop_sequence": 2,
        "stop_id": "S2",
    }
    visits = save(tmp_path / "stop_visits.csv", [visit | {"actual_arrival_time": "2025-06-04T12:12:00Z"}])
    save(tmp_path / "trips_performed.csv", [TRIP | {"trip_id_scheduled": "T1"}])
    gtfs = save(tmp_path / "gtfs.zip", gtfs_zip(town(starts=[28800, 29280, 31000])))
    (event,), _ = read(visits, gtfs=gtfs)
    assert (event.trip_id, event.planned_headway_s) == ("T1", 480)
