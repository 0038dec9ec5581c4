import gzip
import json

import pytest

from tests.support.exports import visits
from unbunch import Engine, Settings, StopEvent
from unbunch.errors import InputError
from unbunch.stored.warm_start import read_warm_start, write_warm_start


@pytest.fixture
def state():
    engine = Engine(Settings())
    for row in visits(trips=3):
        engine.process(StopEvent.model_validate(row))
    return engine.dump("07")


@pytest.mark.parametrize("name", ["learned.json", "learned.json.gz"])
def test_a_warm_start_keeps_what_was_learned_and_none_of_the_buses(tmp_path, state, name):
    write_warm_start(tmp_path / name, {"07": state})
    learned = read_warm_start(tmp_path / name, Settings())["07"]
    assert "live" not in learned
    assert learned["learned"] == json.loads(json.dumps(state["learned"]))


def content(**changes):
    return json.dumps({"format": "unbunch-warm-start", "version": 1, "routes": {}} | changes).encode()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"{}", "not a warm start"),
        (content()[:-3], "damaged"),
        (gzip.compress(content())[:-3], "damaged"),
        (content(version=2), "version '2', and this release reads version 1"),
        (content(routes=[]), "damaged"),
        (content(routes={"07": {"version": 1, "learned": 5}}), "route '07'"),
        (gzip.compress(bytes(20_000_000)), "200 times its size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_a_bad_warm_start_is_refused_with_its_cause(tmp_path, data, cause):
    (tmp_path / "learned").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_warm_start(tmp_path / "learned", Settings())


def test_a_write_that_fails_leaves_no_part_behind(tmp_path, state):
    (tmp_path / "learned").mkdir()
    with pytest.raises(InputError, match="can't write"):
        write_warm_start(tmp_path / "learned", {"07": state})
    assert [path.name for path in tmp_path.iterdir()] == ["learned"]
