import pytest
from typer.testing import CliRunner

from unbunch.cli.main import build_app


@pytest.mark.parametrize(("command", "switch"), [([], "version"), (["watch"], "from-beginning")])
def test_help_shows_no_value_after_a_switch(command, switch):
    shown = CliRunner().invoke(build_app(*command), [*command, "--help"]).output

    assert switch in shown
    assert "bool" not in shown
