from tests.support.exports import read, save
from tests.support.taps import fare_taps
from unbunch import Engine, Settings
from unbunch.times import epoch_s
from unbunch_replay.simulator.builtin import make_line
from unbunch_replay.simulator.day import run_day
from unbunch_replay.simulator.export import stop_events

TRIPS = """\
service_date,trip_id_performed,vehicle_id,route_id,actual_trip_start,actual_trip_end
2024-06-25,out,526,07,2024-06-25T08:00:30Z,2024-06-25T08:20:00Z
2024-06-25,back,526,08,2024-06-25T08:30:00Z,2024-06-25T08:50:00Z
"""
TAPS = [
    ("1", "08:00:09", "Enter", "A", 2),
    ("2", "08:00:03", "Transfer entrance", "A", ""),
    ("2", "08:00:03", "Transfer entrance", "A", ""),
    ("3", "07:59:50", "Exit", "A", 1),
    ("4", "08:02:00", "Add", "B", 1),
    ("5", "08:05:00", "Exit", "C", 1),
    ("6", "08:29:00", "Enter", "A", 1),
    ("7", "11:00:00", "Enter", "A", 1),
]


def brief(event):
    times = [f"{moment:%T}" for moment in (event.arrival_time, event.departure_time)]
    return (event.route_id, event.trip_id, event.stop_id, *times, event.boardings, event.alightings)


def test_a_bus_arrives_at_its_first_boarding_tap_on_the_trip_that_it_was_running(tmp_path):
    header = "transaction_id,service_date,event_timestamp,fare_action,stop_id,num_riders,vehicle_id\n"
    rows = [
        f"{n},2024-06-25,2024-06-25T{at}Z,{action},{stop},{riders},526\n"
        for n, at, action, stop, riders in TAPS
    ]
    events, report = read(
        save(tmp_path / "taps.csv", header + "".join(rows)), save(tmp_path / "t.csv", TRIPS)
    )
    assert list(map(brief, events)) == [
        ("07", "out", "A", "08:00:03", "08:00:09", 3, 1),
        ("07", "out", "C", "08:05:00", "08:05:00", 0, 1),
        ("08", "back", "A", "08:29:00", "08:29:00", 1, 0),
    ]
    assert report.left_out == {"transaction repeated": 1, "not a boarding or alighting": 1}
    assert [row.line for row in report.bad_rows] == [9]


def test_any_table_of_taps_can_be_read_and_a_bus_s_next_round_is_a_new_visit(tmp_path):
    rows = [
        {"line": "7", "bus": "a", "stop": "A", "at": f"2024-06-25T{at}Z"}
        for at in ("08:00:00", "08:00:05", "09:00:00")
    ]
    events, _ = read(save(tmp_path / "a.csv", rows), taps=True, map={"arrival_time": "at"})
    assert list(map(brief, events)) == [
        ("7", None, "A", "08:00:00", "08:00:05", 2, None),
        ("7", None, "A", "09:00:00", "09:00:00", 1, None),
    ]


def test_simulated_taps_give_back_every_visit_with_a_boarding_and_raise_alarms(tmp_path):
    day = run_day(make_line("9", hours=(6, 10)), seed=1)
    visits = {(v["trip_id"], v["stop_sequence"]): v for v in stop_events(day) if v["boardings"]}
    trips = [
        {"trip_id_performed": v["trip_id"]} | {n: v[n] for n in ("service_date", "route_id", "direction_id")}
        for v in visits.values()
    ]
    save(tmp_path / "trips_performed.csv", trips)
    events, report = read(save(tmp_path / "fare_transactions.csv", list(fare_taps(day))))

    assert (len(events), report.bad_rows) == (len(visits), [])
    for event in events:
        visit = visits[event.trip_id, event.stop_sequence]
        assert (event.stop_id, event.boardings) == (visit["stop_id"], visit["boardings"])
        assert 0 <= epoch_s(event.arrival_time) - visit["arrival_time"] <= 3
    engine = Engine(Settings())
    assert any(message.type == "bunching" for event in events for message in engine.process(event))
