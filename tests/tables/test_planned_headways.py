"""A plan is the gap between departures that riders can use."""

import io

import pytest

from tests.support.gtfs import STRAIGHT, add_trip, as_text, at, clock, timetable, town, zipped
from unbunch import StopEvent
from unbunch.errors import InputError
from unbunch.tables.gtfs.static import load_timetable

STARTS = [8 * 3600 + 480 * number for number in range(8)]
CALLS = list(STRAIGHT)


def plan_s(tables, trip_id="T3", stop_id="S3", time="08:26:00"):
    event = StopEvent(route_id="r151", trip_id=trip_id, stop_id=stop_id, arrival_time=at(time))
    return timetable(tables).complete(event).planned_headway_s


def calls_of(tables, trip_id):
    return [row for row in tables["stop_times"] if row["trip_id"] == trip_id]


def windows(*rows):
    names = ("trip_id", "start_time", "end_time", "headway_secs", "exact_times")
    return [dict(zip(names, row, strict=True)) for row in rows]


def test_the_bays_of_a_station_are_one_stop():
    tables = town(STRAIGHT | {"S3b": (805, 5), "S3c": (810, 5)}, CALLS, starts=STARTS)
    for stop in tables["stops"]:
        stop["parent_station"] = "hub" * stop["stop_id"].startswith("S3")
    for number in range(8):
        calls_of(tables, f"T{number}")[2]["stop_id"] = ("S3", "S3b", "S3c")[number % 3]
    assert (plan_s(tables), plan_s(tables, "T4", "S3b"), plan_s(tables, "T4", "S2")) == (480, 480, 480)


def test_a_first_stop_goes_by_the_departure_however_early_the_bus_is_due_in():
    tables = town(starts=STARTS)
    calls_of(tables, "T3")[0]["arrival_time"] = clock(STARTS[3] - 400)
    assert [plan_s(tables, trip_id, "S1") for trip_id in ("T3", "T4")] == [480, 480]


@pytest.mark.parametrize(
    ("marks", "expected_s"),
    [
        ({"pickup_type": 1, "drop_off_type": 1}, 480),
        ({"pickup_type": 1}, 480),
        ({"drop_off_type": 1}, 180),
        ({"pickup_type": 3}, 180),
    ],
)
def test_a_trip_counts_only_where_riders_can_board_it(marks, expected_s):
    tables = town(starts=STARTS)
    add_trip(tables, "other", CALLS, STARTS[3] - 180)
    for call in calls_of(tables, "other"):
        call |= marks
    assert plan_s(tables) == expected_s


@pytest.mark.parametrize("earlier_s", [0, 30, 100])
def test_a_timetable_that_lists_each_trip_twice_plans_it_once(earlier_s):
    tables = town(starts=STARTS)
    for number, start_s in enumerate(STARTS):
        add_trip(tables, f"copy{number}", CALLS, start_s - earlier_s)
    assert (plan_s(tables), plan_s(tables, "copy3")) == (480, 480)


def test_one_relief_bus_that_is_planned_close_ahead_is_no_copy():
    tables = town(starts=STARTS)
    add_trip(tables, "relief", CALLS, STARTS[3] - 100)
    assert plan_s(tables) == 100


def test_patterns_that_have_only_a_headway_add_up_on_the_stops_that_they_share():
    tables = town(starts=[0])
    add_trip(tables, "short", CALLS[:4], 0)
    tables["frequencies"] = windows(
        ("T0", "07:00:00", "10:00:00", 360, 0), ("short", "07:00:00", "10:00:00", 720, "")
    )
    assert (plan_s(tables, "T0"), plan_s(tables, "T0", "S6")) == (240, 360)


@pytest.mark.parametrize("time", ["08:20:00", "08:27:00", "08:35:00"])
def test_the_edge_between_two_windows_is_no_short_gap(time):
    tables = town(starts=[0])
    tables["frequencies"] = windows(
        ("T0", "07:00:00", "08:25:00", 420, 0), ("T0", "08:25:00", "10:00:00", 420, 0)
    )
    assert plan_s(tables, "T0", time=time) == 420


def test_a_last_bus_that_is_late_and_not_in_the_timetable_still_has_a_plan():
    assert plan_s(town(starts=STARTS), "extra", time="09:00:00") == 480


@pytest.mark.parametrize("end", ["99991231", "29991231", "21000101"])
def test_a_calendar_may_end_in_any_year(end):
    tables = town(starts=STARTS)
    tables["calendar"][0]["end_date"] = end
    assert plan_s(tables) == 480


def test_an_unquoted_comma_in_the_agencys_name_is_named_as_the_cause():
    files = {f"{name}.txt": as_text(rows) for name, rows in town().items()}
    files["agency.txt"] = "agency_name,agency_timezone\nBuses, Trams and Co,America/New_York\n"
    with pytest.raises(InputError, match="a row has more cells than the header"):
        load_timetable(io.BytesIO(zipped(files)), "town.zip")


def test_frequencies_that_stand_for_millions_of_departures_are_refused():
    tables = town(starts=[0])
    tables["frequencies"] = windows(*[("T0", "00:00:00", "24:00:00", 30 + n % 7, 1) for n in range(900)])
    with pytest.raises(InputError, match="more than 20,000 departures a day"):
        timetable(tables)
