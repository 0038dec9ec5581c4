import gzip
from importlib.resources import files

from typer.testing import CliRunner

from unbunch.cli.main import build_app


def simulate(*arguments):
    return CliRunner().invoke(
        build_app("simulate"), ["simulate", *map(str, arguments)], catch_exceptions=False
    )


def test_the_command_reproduces_the_bundled_day(tmp_path):
    simulate("--events", tmp_path / "day.csv.gz")
    bundled = (files("unbunch_replay") / "demo" / "simulated-day.csv.gz").read_bytes()
    assert gzip.decompress((tmp_path / "day.csv.gz").read_bytes()) == gzip.decompress(bundled)
    assert len(bundled) < 150_000
