import os

import pytest

from unbunch import Settings
from unbunch.cli.flags import load_settings
from unbunch.errors import InputError
from unbunch.settings import BoardSettings, IngestSettings, KafkaSettings, ServiceSettings
from unbunch.settings.loading import load_input, load_section

TOML = """\
# Réglages
method = "threshold"
timezone = "Europe/Zurich"
placeholder_ids = ["0", "é"]

[routes.07A]
bunched_share = 0.3

[input.map]
stop_id = "Arrêt"
"""
EXPECTED = Settings(
    method="threshold",
    timezone="Europe/Zurich",
    placeholder_ids=["0", "é"],
    routes={"07A": {"bunched_share": 0.3}},
)
SAVED = {
    "plain": TOML.encode(),
    "byte-order mark": TOML.encode("utf-8-sig"),
    "UTF-16": TOML.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": TOML.encode("cp1252"),
    "old Mac line ends": TOML.replace("\n", "\r").encode(),
    "a code fence": f"```toml\n{TOML}```\n".encode(),
    "curly quotes": TOML.replace('"threshold"', "\u201cthreshold\u201d").encode(),
    "other cases": TOML.replace("bunched_share", "Bunched-Share").replace("input", "Input").encode(),
    "other cases in values": TOML.replace("threshold", "Threshold").replace("Europe/Z", "europe/z").encode(),
    "a number for an id": TOML.replace('"0"', "0").encode(),
}


@pytest.fixture(autouse=True)
def _no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("UNBUNCH_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "unbunch.toml").write_text(TOML, "utf-8")
    return tmp_path / "unbunch.toml"


@pytest.mark.parametrize("way", SAVED)
def test_a_settings_file_saved_another_way_gives_the_same_settings(config, way):
    config.write_bytes(SAVED[way])
    assert load_settings(config) == EXPECTED
    assert load_input(config).map == {"stop_id": "Arrêt"}


def test_a_flag_beats_a_variable_which_beats_the_file(config, monkeypatch):
    monkeypatch.setenv("UNBUNCH_TIMEZONE", "America/Bahia")
    monkeypatch.setenv("UNBUNCH_METHOD", "")
    assert (load_settings(config).timezone, load_settings(config).method) == ("America/Bahia", "threshold")
    assert load_settings(config, timezone="UTC", method=None).timezone == "UTC"


def test_a_variable_or_a_flag_changes_one_entry_of_a_table_and_keeps_the_rest(config, monkeypatch):
    monkeypatch.setenv("UNBUNCH_ROUTES__07A__BUNCHED_S", "45")
    monkeypatch.setenv("UNBUNCH_PLACEHOLDER_IDS", "0, 9999")
    monkeypatch.setenv("UNBUNCH_MAP", "route_id=Ligne,load=Charge")
    route = load_settings(config).for_route("07A")
    assert (route.bunched_share, route.bunched_s, route.placeholder_ids) == (0.3, 45, ["0", "9999"])
    options = load_input(config, ["load=Pax"])
    assert options.map == {"stop_id": "Arrêt", "route_id": "Ligne", "load": "Pax"}


@pytest.mark.parametrize("stops", ["01, 2", '["01", "2"]'])
@pytest.mark.parametrize("table", ["ADVICE", "ROUTES__07A__ADVICE"])
def test_a_list_in_a_table_is_written_with_commas_or_as_json(monkeypatch, table, stops):
    monkeypatch.setenv(f"UNBUNCH_{table}__TIMEPOINTS", stops)
    assert load_settings(None).for_route("07A").advice.timepoints == ["01", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bunched_shar = 0.3", r"bunched_shar, in .*toml, is not a setting. Did you mean 'bunched_share'"),
        ("[routes.7]\nmetod = 'threshold'", r"routes.7.metod, .* Did you mean 'method'"),
        ("[kafak]\nbootstrap = 'a:1'", "Did you mean 'kafka'"),
        ("[kafka]\nbootstap = 'a:1'", "kafka.bootstap, .* Did you mean 'bootstrap'"),
        ("[kafka]\nmethod = 'threshold'", "belongs at the top of the file"),
        ("kafka = 'a:1'", r"write \[kafka\]"),
        ("method = 'treshold'", "must be one of .* Did you mean 'threshold'"),
        ("method = threshold", "line 1.* Text needs quotes"),
        ("timezone = 'Chicago'", "Did you mean 'America/Chicago'"),
        ("bunched_share = 25", "bunched_share: Input should be less than 1"),
        ("bunched_s = 1\nBUNCHED_S = 2", "set twice"),
        ("version = 2\nnew_setting = 1", "a later one needs an upgrade"),
        pytest.param("#" * 5_000_000, "more than 4 MiB", id="oversized"),
    ],
)
def test_a_mistake_in_the_file_is_named_with_its_remedy(config, text, message):
    config.write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(config)
        load_section(KafkaSettings, "kafka", config)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("UNBUNCH_METHOD", "delta rul", "in UNBUNCH_METHOD, must be one of .* Did you mean 'delta-rule'"),
        ("UNBUNCH_TIME_ZONE", "UTC", "Did you mean UNBUNCH_TIMEZONE"),
        ("UNBUNCH_ROUTES", "{oops", "UNBUNCH_ROUTES starts like JSON"),
        ("UNBUNCH_BUNCHED_S", "soon", "bunched_s: Input should be a valid number"),
    ],
)
def test_a_mistake_in_a_variable_is_named_too(monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message):
        load_settings(None)


def test_other_programs_variables_are_left_alone(monkeypatch):
    for name in ("PORT", "SERVICE_HOST", "PORT_8080_TCP", "VERSION", "BOOTSTRAP", "GTFS"):
        monkeypatch.setenv(f"UNBUNCH_{name}", "tcp://unbunch:8080")
    assert load_settings(None) == Settings()


def test_a_bad_value_is_named_as_it_was_given(monkeypatch):
    with pytest.raises(InputError, match=r"^--hold-at must be one of"):
        load_settings(None, advice={"hold_at": "x"})
    with pytest.raises(InputError, match=r"^--topic-prefix: "):
        load_section(KafkaSettings, "kafka", None, topic_prefix="a b")
    monkeypatch.setenv("UNBUNCH_TOPIC_PREFIX", "a b")
    with pytest.raises(InputError, match=r"^bad setting: kafka\.topic_prefix: "):
        load_section(KafkaSettings, "kafka", None)


@pytest.mark.parametrize("service", ["", "HTTP_", "METRICS_", "BOARD_", "SERVE_", "INGEST_", "KAFKA_"])
def test_the_variables_that_kubernetes_sets_for_a_service_are_passed_over(monkeypatch, capsys, service):
    address = "tcp://10.0.0.7:8000"
    for name, value in {
        "PORT": address,
        "PORT_8000_TCP": address,
        "PORT_8000_TCP_PORT": "8000",
        "PORT_8000_TCP_ADDR": "10.0.0.7",
        "SERVICE_HOST": "10.0.0.7",
        "SERVICE_PORT": "8000",
    }.items():
        monkeypatch.setenv(f"UNBUNCH_{service}{name}", value)
    assert load_settings(None) == Settings()
    for model in (ServiceSettings, BoardSettings, IngestSettings, KafkaSettings):
        assert load_section(model, "any", None) == model()
    assert not capsys.readouterr().err


@pytest.mark.parametrize("part", ["a", '"a b"', " 'é' "])
def test_a_key_of_thousands_of_parts_is_refused_unparsed(tmp_path, part):
    (tmp_path / "a.toml").write_text(".".join([part] * 20_000) + " = 1\n")
    with pytest.raises(InputError, match="more than 32 parts"):
        load_settings(tmp_path / "a.toml")
