import signal
from functools import partial

import pytest
from typer.testing import CliRunner

from unbunch.cli.main import build_app


@pytest.mark.parametrize(("command", "switch"), [([], "version"), (["watch"], "from-beginning")])
def test_help_shows_no_value_after_a_switch(command, switch):
    shown = CliRunner().invoke(build_app(*command), [*command, "--help"]).output

    assert switch in shown
    assert "bool" not in shown


def test_every_command_is_listed_under_those_who_use_it():
    shown = CliRunner().invoke(build_app(), ["--help"]).output

    assert all(command.rich_help_panel for command in build_app().registered_commands)
    assert (
        shown.index("control room") < shown.index("board") < shown.index("analysts") < shown.index("replay")
    )


@pytest.mark.parametrize("command", ["serve", "replay", "evaluate", "simulate", "tune"])
def test_research_flags_stand_apart_from_an_agencys(command):
    shown = CliRunner().invoke(build_app(command), [command, "--help"]).output
    research = shown.split("For research")[1].split("╰")[0]

    assert "method" in research
    assert "timezone" in shown and "timezone" not in research


def test_ctrl_c_says_that_it_stopped(monkeypatch):
    # The handler itself, since a suite that is run in the background ignores the signal.
    interrupt = partial(signal.default_int_handler, signal.SIGINT, None)
    monkeypatch.setattr("unbunch.cli.commands.schema.schemas", interrupt)
    done = CliRunner().invoke(build_app("schema"), ["schema"])
    assert (done.exit_code, done.output.strip()) == (130, "unbunch: stopped by Ctrl-C")
