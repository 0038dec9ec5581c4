"""Odd ways of naming a trip or a bus, and what else a position says of it."""

import pytest

from tests.support.gtfs import (
    EVERY_STOP,
    STRAIGHT,
    WHOLE_TRIP,
    add_trip,
    drive,
    match,
    snapshots,
    stops,
    town,
)

CLEAN = match(snapshots(drive(WHOLE_TRIP)))[0]
FULL, NOT_ACCEPTING, NO_DATA, NOT_BOARDABLE = 5, 6, 7, 8


def follow(tables=None, places=WHOLE_TRIP, **fields):
    return match(snapshots(drive(places, **fields)), tables)


def test_a_modified_trip_is_the_trip_that_it_modifies():
    assert follow(trip=None, modified="T0")[0] == CLEAN


@pytest.mark.parametrize("name", ["r151", "1"])
def test_a_route_in_the_trips_place_is_taken_as_the_route(name):
    events, tally = follow(trip=name)
    assert stops(events) == EVERY_STOP
    assert {(event.route_id, event.trip_id, event.planned_headway_s) for event in events} == {
        ("r151", None, 600)
    }
    assert tally.repaired["a route in the trip's place"] == len(WHOLE_TRIP)


def test_a_direction_that_never_changes_gives_way_to_how_the_bus_moves():
    tables = town()
    add_trip(tables, "back", list(STRAIGHT)[::-1], 8 * 3600, direction_id=1)
    events, _ = follow(tables, trip="new", route="r151", direction=1)
    assert (stops(events), {event.direction_id for event in events}) == (EVERY_STOP, {"0"})


@pytest.mark.parametrize("label", ["Harbour", "1", "NULL", "Not for sale"])
def test_a_label_that_names_no_one_bus_is_left_out(label):
    ahead = drive([east + 1000 for east in WHOLE_TRIP], trip="T0", vehicle=None, label=label)
    events, _ = match(snapshots(ahead, drive(WHOLE_TRIP, trip="T1", vehicle=None, label=label)))
    assert stops(event for event in events if event.trip_id == "T1") == EVERY_STOP
    assert {(event.vehicle_id, event.vehicle_label) for event in events} == {(None, None)}


@pytest.mark.parametrize(
    ("occupancy", "full"), [(0, False), (FULL, True), (NOT_ACCEPTING, True), (NO_DATA, None)]
)
def test_the_occupancy_says_whether_a_bus_is_full(occupancy, full):
    assert {event.full for event in follow(occupancy=occupancy)[0]} == {full}


def test_a_bus_that_cannot_be_boarded_is_not_in_service():
    events, tally = follow(occupancy=NOT_BOARDABLE)
    assert (events, tally.unused) == ([], {"not in service": len(WHOLE_TRIP)})


def test_a_stop_where_no_one_may_board_or_alight_gets_no_visit_and_loses_none():
    tables = town()
    for call in tables["stop_times"]:
        call["pickup_type"] = call["drop_off_type"] = int(call["stop_id"] == "S4")
    events, tally = follow(tables)
    assert (stops(events), tally.lost) == (EVERY_STOP.replace("S4 ", ""), {})


@pytest.mark.parametrize(("start_m", "end_m"), [(400, 2800), (130, 2800), (0, 2400), (0, 2650), (-900, 3900)])
def test_a_shape_that_begins_or_ends_away_from_the_trip_loses_no_visit(start_m, end_m):
    assert stops(follow(town(shape=[(start_m, 0), (end_m, 0)]))[0]) == EVERY_STOP


@pytest.mark.parametrize("stay_s", [60, 90, 150])
def test_a_hold_on_the_way_shows_as_a_departure(stay_s):
    events, _ = follow(places=[0, 0, 240, 480, 720, *[800] * (stay_s // 30 + 1), 1040, 1280])
    arrival, departure = (event for event in events if event.stop_id == "S3")
    assert (departure.departure_time - arrival.arrival_time).total_seconds() == pytest.approx(stay_s, abs=30)
