"""What the ladder and the cards are drawn from."""

from tests.support.buses import LINK_S, STOPS, at, events, history, losing, play, trip
from unbunch import Engine, Settings


def view_at(clock, *trips, **settings):
    engine = Engine(Settings(method="threshold", **settings))
    play(engine, [event for event in events(*trips) if event.known_at_s <= at(clock)])
    view = engine.view("7")
    return view, {bus.trip_id: bus for bus in view.lines[0].buses}


def test_a_headway_is_to_a_bus_whose_trip_began_at_that_stop():
    _, buses = view_at(
        "08:28", history(), trip("A", "08:00"), trip("J", "08:18", STOPS[4:]), trip("B", "08:20")
    )
    assert (buses["B"].headway_s, buses["B"].leader_run, buses["B"].spacing) == (600, buses["J"].run, None)


def test_a_sign_needs_no_alarm():
    view, buses = view_at("08:24", history(), trip("A", "08:00"), trip("B", "08:20"), gap_alarms=False)
    assert (buses["B"].spacing, view.open) == ("gap", [])


def test_a_short_turn_is_finished_once_it_is_overdue_at_the_next_stop():
    before = [trip(f"S{n}", at("07:00") + 600 * n, STOPS[: 6 if n % 2 else 20], day=-1) for n in range(10)]
    day = *before, trip("A", "08:00", STOPS[:6]), trip("B", "08:10")
    assert [view_at(clock, *day)[1]["A"].status for clock in ("08:12", "08:16")] == ["running", "finished"]


def test_an_alarm_has_the_headway_of_now_beside_that_of_its_last_message():
    view, _ = view_at("08:34", history(), trip("A", "08:00", delays=losing(50, 3, 13)), trip("B", "08:10"))
    (present,), (told,) = view.alarms, [message for message in view.open if message.type == "bunching"]
    assert (present.alarm.headway_s, present.alarm.stop_id, told.stop_id) == (50, "S13", "S12")


def test_stretches_that_no_bus_has_joined_yet_stand_in_the_order_of_their_sequence():
    ahead, gapped = trip("A", "07:40")[10:13], trip("B", "07:50")
    view, _ = view_at("08:30", ahead, gapped[5:8] + gapped[15:18], trip("C", "08:16")[:3])
    stops = view.lines[0].stops
    assert [stop.stop_id for stop in stops] == [*STOPS[:3], *STOPS[5:8], *STOPS[10:13], *STOPS[15:18]]
    assert stops[2].usual_time_s - stops[1].usual_time_s == LINK_S


def test_a_trip_that_counts_its_stops_from_part_way_does_not_reorder_a_known_line():
    view, _ = view_at("08:05", history(), trip("A", "08:00")[1:], trip("J", "08:04", STOPS[10:]))
    assert [stop.stop_id for stop in view.lines[0].stops] == list(STOPS)
