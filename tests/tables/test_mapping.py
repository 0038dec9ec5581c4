import doctest
import json

import pytest

from tests.support.exports import ZONE, read, save
from unbunch import Settings, StopEvent
from unbunch.errors import InputError
from unbunch.settings import InputOptions
from unbunch.settings.input import parse_pairs
from unbunch.tables import mapping
from unbunch.tables.mapping import Mapping

MESSAGE = {
    "Línea": {"code": "07"},
    "StopNo": 12,
    "Bus": "0526",
    "Day": "25/06/2024",
    "At": "25:10",
    "trip": 1,
}
MAP = {
    "route_id": "línea.code",
    "stop_id": "stop no",
    "trip_id": "",
    "direction_id": "text:north",
    "block_id": "Bus+trip",
    "arrival_time": "Day+At",
}
EVENT = StopEvent(
    route_id="07",
    stop_id="12",
    vehicle_id="0526",
    direction_id="north",
    block_id="0526 1",
    arrival_time="2024-06-26T01:10:00-03:00",
)


def to_event(message):
    return Mapping(InputOptions(map=MAP, date_order="day-first")).to_event(message, Settings(timezone=ZONE))


def test_one_mapping_reads_a_message_and_a_file_alike(tmp_path):
    assert to_event(MESSAGE) == EVENT
    assert read(save(tmp_path / "a.jsonl", json.dumps(MESSAGE)), timezone=ZONE, map=MAP)[0] == [EVENT]


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(mapping) == (0, 3)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ([MESSAGE], "expected a JSON object"),
        (MESSAGE | {"StopNo": None}, "stop_id: Field required"),
        (MESSAGE | {"StopNo": True}, "stop_id: expected text or a number, not true"),
        (MESSAGE | {"At": "secret"}, "arrival_time: expected a time"),
        (MESSAGE | {"Bus": "secret" * 50}, "vehicle_id: String should have at most 256"),
    ],
)
def test_a_bad_message_gets_a_reason_without_its_value(message, reason):
    with pytest.raises(InputError, match=reason) as caught:
        to_event(message)
    assert "secret" not in str(caught.value)


def test_a_mapped_column_is_not_also_guessed_to_be_another_field():
    found = Mapping(InputOptions(map={"route_name": "Line"})).find({"line", "stopid", "stop"})
    assert found == {"route_name": ("line",), "stop_id": ("stopid",)}


def test_pairs_may_be_repeated_or_joined_by_commas():
    assert parse_pairs(["Stop-ID=a,b, route_id = c", "load="]) == {
        "stop_id": "a,b",
        "route_id": "c",
        "load": "",
    }


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (["stop_id"], "takes field=column"),
        (["arival_time=at"], "Did you mean 'arrival_time'"),
        (["load=a", "load=b"], "two columns for load"),
    ],
)
def test_a_wrong_pair_is_explained(pairs, message):
    with pytest.raises(InputError, match=message):
        parse_pairs(pairs)


def test_a_missing_column_is_named_with_the_flag_that_supplies_it(tmp_path):
    path = save(tmp_path / "a.csv", "Route No,stop_id,bus,arrival_time\n7,1,2,1700000000\n")
    with pytest.raises(InputError, match=r"no column for route_id.*--map 'route_id=Route No'"):
        read(path)
    with pytest.raises(InputError, match=r"no column 'Rute No' for route_id\. Did you mean 'Route No'"):
        read(path, map={"route_id": "Rute No"})


@pytest.mark.parametrize(
    ("cell", "flag"), [(True, True), (False, False), (0, False), ("Yes", True), ("NA", None)]
)
def test_a_timepoint_may_be_a_boolean_a_number_or_a_word(tmp_path, cell, flag):
    message = MESSAGE | {"timepoint": cell}
    (event,), _ = read(save(tmp_path / "a.jsonl", json.dumps(message)), timezone=ZONE, map=MAP)
    assert event.timepoint is to_event(message).timepoint is flag
