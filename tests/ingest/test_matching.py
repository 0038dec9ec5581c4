"""Visits from coordinates, and the movements that must make none."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.gtfs import (
    EIGHT,
    EVERY_STOP,
    STRAIGHT,
    WHOLE_TRIP,
    add_trip,
    at,
    drive,
    match,
    snapshots,
    stops,
    town,
)

SHAPED = town(shape=[(0, 0), (2800, 0)])
SQUARE = {"A": (0, 0), "B": (600, 0), "C": (600, 600), "D": (0, 600)}
LAP = [0, 0, 300, 600, (600, 300), (600, 600), (300, 600), (0, 600), (0, 300), 0]


def follow(places, tables=SHAPED, **fields):
    return match(snapshots(drive(places, **fields)), tables)


@pytest.mark.parametrize("tables", [SHAPED, town()], ids=["shape", "stops alone"])
def test_times_are_interpolated_to_fifty_metres_before_each_stop(tables):
    events, tally = follow(WHOLE_TRIP, tables)
    assert stops(events) == EVERY_STOP
    assert (events[0].arrival_time, events[0].departure_time.timestamp()) == (None, EIGHT + 36)
    assert [event.arrival_time.timestamp() - EIGHT for event in events[1:7]] == list(range(74, 325, 50))
    assert not tally.lost


def test_an_event_has_what_the_timetable_knows():
    event = follow(WHOLE_TRIP, trip="T1", start_s=EIGHT + 600)[0][3]
    assert event.model_dump(mode="json", exclude_none=True) == {
        "route_id": "r151",
        "route_name": "1",
        "stop_id": "S4",
        "stop_name": "S4 Street",
        "stop_sequence": 40,
        "timepoint": True,
        "trip_id": "T1",
        "vehicle_id": "A",
        "service_date": "2025-06-04",
        "direction_id": "0",
        "headsign": "Harbour",
        "arrival_time": "2025-06-04T08:12:54-04:00",
        "scheduled_arrival_time": "2025-06-04T08:12:30-04:00",
        "planned_headway_s": 600,
    }


def test_a_bend_in_the_shape_counts_toward_the_time():
    tables = town(
        {"A": (0, 0), "B": (400, 0), "C": (800, 0)}, shape=[(0, 0), (0, 400), (400, 400), (400, 0), (800, 0)]
    )
    events, _ = follow([0, (0, 400), (400, 400), (400, 100), 700, 800], tables)
    assert [(event.stop_id, event.known_at_s - EIGHT) for event in events] == [
        ("A", 4),
        ("B", 94),
        ("C", 135),
    ]


def test_a_shape_that_is_drawn_backwards_or_elsewhere_gives_way_to_the_stops():
    for shape in ([(2800, 0), (0, 0)], [(0, 5000), (2800, 5000)], [(0, 0), (0, 0)]):
        assert stops(follow(WHOLE_TRIP, town(shape=shape))[0]) == EVERY_STOP


@pytest.mark.parametrize("shape", [[*SQUARE.values(), (0, 0)], None])
def test_a_loop_visits_its_terminal_at_each_end_and_not_both_at_once(shape):
    events, _ = follow([0, 5, 0, *LAP, 3, 0], town(SQUARE, [*SQUARE, "A"], shape))
    assert [(event.stop_id, event.stop_sequence) for event in events] == list(
        zip("ABCDA", range(10, 51, 10), strict=True)
    )


def test_a_street_run_out_and_back_gives_each_side_its_own_visit():
    sides = {"A": (0, 0), "out": (600, -8), "end": (1200, 0), "back": (600, 8), "Z": (0, 8)}
    tables = town(sides, shape=[(0, 0), (1200, 0), (0, 0)], link_s=75)
    path = [0, 240, 480, 720, 960, 1200, 960, 720, 480, 240, 0]
    assert stops(follow(path, tables)[0]) == "A out end back Z"
    # First seen on the way back, and at a time when it is due on the way out.
    assert stops(follow(path[6:], tables)[0]) == "back Z"


@pytest.mark.parametrize("jump", [2500, 1500, 0, (1000, 30000)], ids=["far on", "on", "back", "away"])
def test_one_wild_position_makes_no_visit_and_loses_none(jump):
    clean, _ = follow(WHOLE_TRIP)
    events, _ = follow([*WHOLE_TRIP[:5], jump, *WHOLE_TRIP[6:]])
    assert events == clean


def test_a_jump_that_lasts_makes_no_visits_to_the_stops_it_leaps():
    events, tally = follow([0, 240, 480, 2500, 2500, 2500, 960, 1200, 1440, 1680])
    assert stops(events) == "S1 S2 S4 S5"
    assert tally.lost["a jump in position"]


@pytest.mark.parametrize(("tables", "north"), [(SHAPED, 150), (town(), 300)], ids=["shape", "stops alone"])
def test_a_detour_makes_no_visit_to_the_stops_it_misses(tables, north):
    around = [(east, north) for east in (720, 960, 1200, 1440)]
    events, tally = follow([0, 240, 480, *around, 1700, 1940, 2180, 2420], tables)
    assert stops(events) == "S1 S2 S6 S7"
    assert tally.lost == {"off the route": 3}


def test_a_parked_bus_whose_position_wanders_across_a_stop_makes_no_visit():
    assert not follow([330, 365, 340, 380, 335, 370] * 5)[0]


def test_a_bus_that_wanders_at_a_stop_visits_it_once():
    events, _ = follow([0, 240, 360, 340, 365, 335, 410, 640, 880])
    assert stops(event for event in events if event.arrival_time) == "S2 S3"
    assert stops(event for event in events if event.departure_time) == "S1 S2"


def test_a_wait_at_the_terminal_ends_with_the_departure():
    events, _ = follow([0, 10, 5] * 8 + [245, 485], start_s=EIGHT - 700)
    assert stops(events) == "S1 S2"
    assert events[0].known_at_s == pytest.approx(EIGHT - 5, abs=2)


def test_a_long_stay_on_the_way_gets_its_departure_too():
    events, _ = follow([0, 200, *[400] * 11, 640, 880])
    assert stops(events) == "S1 S2 S2 S3"
    assert events[2].arrival_time is None
    assert events[2].departure_time.timestamp() == EIGHT + 366


def test_a_drive_past_the_first_stops_to_a_layover_makes_no_visit():
    layover = [0, 240, 480, *[600] * 20, (600, 200), (300, 200), (0, 200)]
    events, _ = follow([*layover, *WHOLE_TRIP], start_s=EIGHT - 30 * len(layover))
    assert events == follow(WHOLE_TRIP)[0]


@pytest.mark.parametrize("trip", ["T1", None])
def test_nor_does_it_when_the_bus_is_late_from_its_last_trip_or_has_no_timetable(trip):
    layover = [(0, 200), 0, 240, 480, *[600] * 5, (600, 200), (300, 200), (0, 200)]
    last_trip = drive([(0, 400)], EIGHT + 900 - 30, trip="T0")
    reports = drive([*layover, *WHOLE_TRIP], EIGHT + 900, trip=trip, route="r151")
    events, _ = match(snapshots(last_trip + reports), SHAPED)
    assert stops(events) == EVERY_STOP
    assert events[0].known_at_s == EIGHT + 900 + 30 * len(layover) + 36


def test_a_bus_that_really_leaves_early_keeps_its_visits():
    assert stops(follow(WHOLE_TRIP, start_s=EIGHT - 400)[0]) == EVERY_STOP


def test_running_empty_to_the_start_under_the_next_trip_makes_no_visit():
    events, _ = follow([*range(2800, 0, -200), *WHOLE_TRIP], start_s=EIGHT - 420)
    assert events == follow(WHOLE_TRIP)[0]


def test_a_bus_moved_to_its_next_trip_short_of_the_terminal_still_arrives_on_the_last():
    tables = town(SQUARE, [*SQUARE, "A"], [*SQUARE.values(), (0, 0)], starts=[28800, 29100])
    next_trip = [{"where": place, "trip": "T1"} for place in [(0, 200), (0, 100), *LAP[:6]]]
    events, _ = follow([*LAP[:-2], *next_trip], tables)
    assert [(event.trip_id, event.stop_sequence) for event in events] == [
        *(("T0", sequence) for sequence in range(10, 51, 10)),
        ("T1", 10),
        ("T1", 20),
        ("T1", 30),
    ]


def test_no_time_is_made_up_for_stops_passed_in_a_long_silence():
    before, after = drive([0, 240, 480]), drive([1700, 1940, 2180], start_s=EIGHT + 600)
    events, tally = match(snapshots(before + after), SHAPED)
    assert stops(events) == "S1 S2 S6"
    assert tally.lost == {"no report for too long": 3}


def test_a_trip_id_that_comes_and_goes_repeats_no_visit():
    places = [{"where": east, "trip": "T1" if east == 960 else "T0"} for east in WHOLE_TRIP]
    assert follow(places)[0] == follow(WHOLE_TRIP)[0]


def test_two_buses_under_one_trip_id_are_followed_apart():
    events, _ = match(snapshots(drive(WHOLE_TRIP), drive([1230] * len(WHOLE_TRIP), vehicle="B")), SHAPED)
    assert events == follow(WHOLE_TRIP)[0]


def test_each_lap_of_a_trip_with_frequencies_is_a_new_run():
    tables = town(SQUARE, [*SQUARE, "A"], starts=[0])
    tables["frequencies"] = [
        {"trip_id": "T0", "start_time": "7:00:00", "end_time": "10:00:00", "headway_secs": 360}
    ]
    events, _ = follow([*LAP, 0, 0] * 3, tables)
    assert stops(events) == " ".join(["A B C D A"] * 3)
    assert {(event.planned_headway_s, event.scheduled_arrival_time) for event in events} == {(360, None)}


def test_the_same_trip_on_the_next_day_is_a_new_run():
    events, _ = match(snapshots(drive(WHOLE_TRIP) + drive(WHOLE_TRIP, start_s=EIGHT + 86400)))
    assert [event.service_date for event in events] == ["2025-06-04"] * 8 + ["2025-06-05"] * 8


@pytest.mark.parametrize("date", [None, "20250604", "20250605", "yesterday"])
def test_a_trip_after_midnight_belongs_to_the_day_before_whatever_date_the_feed_gives(date):
    events, _ = follow(WHOLE_TRIP, town(starts=[90600]), start_s=at("01:10", "2025-06-05"), date=date)
    assert {event.service_date for event in events} == {"2025-06-04"}
    assert events[0].scheduled_arrival_time.isoformat() == "2025-06-05T01:10:00-04:00"


def test_a_fast_train_between_distant_stations_is_not_a_jump():
    line = {"A": (0, 0), "B": (4000, 0), "C": (8000, 0), "D": (12000, 0)}
    assert stops(follow([*range(0, 12000, 900), 12000, 12000], town(line))[0]) == "A B C D"


def test_an_extra_bus_takes_the_direction_in_which_it_moves():
    tables = town()
    add_trip(tables, "back", list(STRAIGHT)[::-1], 28800, direction_id=1)
    there_and_back = [*WHOLE_TRIP[:-1], 2800, 2800, 2800, *range(2560, -1, -240)]
    events, _ = follow(there_and_back, tables, trip=None, route="r151")
    ways = [stops(event for event in events if event.direction_id == way) for way in "01"]
    assert ways == [EVERY_STOP, "S8 S7 S6 S5 S4 S3 S2"]


report = st.fixed_dictionaries(
    {"where": st.none() | st.tuples(st.integers(-200, 3000), st.sampled_from([0, 0, 0, 40, 500]))},
    optional={
        "trip": st.sampled_from(["T1", "extra", None]),
        "stop": st.sampled_from([*STRAIGHT, "elsewhere"]),
        "sequence": st.sampled_from([0, 10, 20, 30, 80, 2**32 - 1]),
        "status": st.integers(0, 2),
        "date": st.sampled_from(["20250604", "99991231", "x"]),
        "start": st.sampled_from(["08:00:00", "999:00:00", "x"]),
    },
)


@given(st.lists(st.tuples(st.integers(0, 13), report), max_size=6), st.integers(1, 200))
def test_whatever_a_bus_reports_no_visit_is_made_twice_or_outside_its_reports(changes, every_s):
    places = list(WHOLE_TRIP)
    for step, changed in changes:
        places[step] = changed
    events, _ = follow(places, every_s=every_s, route="r151")
    visits = [
        (event.trip_id, event.stop_id, event.arrival_time is None) for event in events if event.stop_sequence
    ]
    assert len(visits) == len(set(visits))
    assert all(EIGHT <= event.known_at_s <= EIGHT + 13 * every_s for event in events)


@given(st.lists(st.integers(0, 400), min_size=20, max_size=40), st.randoms(use_true_random=False))
def test_a_bus_at_any_pace_with_a_noisy_position_visits_each_stop_in_order(steps_m, random):
    true_m = [0, 0, *(sum(steps_m[: step + 1]) for step in range(len(steps_m)))]
    true_m = [min(east, 2800) for east in [*true_m, *range(true_m[-1], 3200, 240)]]
    events, _ = follow([(east + random.uniform(-15, 15), random.uniform(-30, 30)) for east in true_m])
    arrivals = [event for event in events if event.arrival_time]
    assert stops(arrivals).endswith("S3 S4 S5 S6 S7 S8")
    assert all(one.known_at_s <= other.known_at_s for one, other in pairwise(arrivals))
