from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from unbunch import StopEvent
from unbunch.errors import explain

ROW = {"route_id": "7", "stop_id": "0137", "trip_id": "A", "arrival_time": "2015-11-17T20:42:49Z"}
EPOCH_S = 1447792969
NEW_YORK = {"timezone": ZoneInfo("America/New_York")}


def read(context=None, **fields):
    return StopEvent.model_validate(ROW | fields, context=context)


def test_ids_stay_text_and_numbers_become_text():
    event = read(route_id=55, vehicle_id=526.0, direction_id=0)
    assert (event.stop_id, event.route_id, event.vehicle_id, event.direction_id) == ("0137", "55", "526", "0")


@pytest.mark.parametrize("blank", ["", "  ", None, float("nan")])
def test_a_blank_is_a_field_left_out(blank):
    assert read(vehicle_id=blank, departure_time=blank, stop_sequence=blank, load=blank) == read()


def test_unknown_fields_are_ignored():
    assert read(colour="red", in_service=True) == read()


@pytest.mark.parametrize(
    "time",
    [
        EPOCH_S,
        f"{EPOCH_S}",
        EPOCH_S * 1000,
        "2015-11-17 15:42:49-05:00",
        datetime.fromtimestamp(EPOCH_S, UTC),
    ],
)
def test_a_time_is_read_however_it_is_spelled(time):
    assert read(arrival_time=time).known_at_s == EPOCH_S


def test_an_event_is_known_at_its_latest_time():
    assert read(departure_time=EPOCH_S + 20).known_at_s == EPOCH_S + 20
    assert read(departure_time=EPOCH_S - 20).known_at_s == EPOCH_S
    assert read(arrival_time=None, departure_time=5).known_at_s == 5


@pytest.mark.parametrize(
    ("day", "clock", "expected"),
    [
        ("20240602", "25:10:00", "2024-06-03T01:10:00-04:00"),
        (date(2024, 6, 2), "8:05", "2024-06-02T08:05:00-04:00"),
        ("2024-11-03", "00:55:00", "2024-11-03T01:55:00-04:00"),
        ("2024-11-03", "01:05:00", "2024-11-03T01:05:00-05:00"),
    ],
)
def test_a_gtfs_time_counts_from_noon_less_twelve_hours(day, clock, expected):
    assert read(NEW_YORK, service_date=day, arrival_time=clock).arrival_time.isoformat() == expected


def test_a_local_time_is_read_in_the_given_zone():
    assert read(NEW_YORK, arrival_time="2015-11-17T15:42:49").known_at_s == EPOCH_S


@pytest.mark.parametrize("local", ["2024-11-03T01:30:00", "2024-03-10T02:30:00"])
def test_a_local_time_that_came_twice_or_never_needs_its_offset(local):
    with pytest.raises(ValidationError, match="needs its offset"):
        read(NEW_YORK, arrival_time=local)


@pytest.mark.parametrize(("sent", "expected"), [(True, True), (0, False), ("1", True)])
def test_a_timepoint_is_true_or_false_or_as_in_gtfs(sent, expected):
    assert read(timepoint=sent).timepoint is expected


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"stop_id": ""}, "stop_id: Field required"),
        ({"trip_id": None}, "trip_id or vehicle_id is required"),
        ({"arrival_time": ""}, "arrival_time or departure_time is required"),
        ({"arrival_time": "2015-11-17T15:42:49"}, "needs a time zone"),
        ({"arrival_time": "25:10:00"}, "needs a service_date and a time zone"),
        ({"arrival_time": "soon"}, "expected ISO 8601"),
        ({"arrival_time": -1}, "out of range"),
        ({"arrival_time": "9999-01-01T00:00Z"}, "out of range"),
        ({"service_date": "5 June"}, "expected a date"),
        ({"trip_id": True}, "not true or false"),
        ({"trip_id": "x" * 257}, "at most 256"),
        ({"stop_sequence": -1}, "stop_sequence"),
        ({"planned_headway_s": "inf"}, "finite"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValidationError) as error:
        read(**fields)
    assert cause in explain(error.value)


VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.lists(st.integers())


@given(st.dictionaries(st.sampled_from(sorted(StopEvent.model_fields)), VALUES, max_size=2))
def test_any_row_is_refused_or_survives_json(fields):
    try:
        event = read(NEW_YORK, **fields)
    except ValidationError:
        return
    assert StopEvent.model_validate_json(event.model_dump_json()) == event
