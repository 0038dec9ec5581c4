"""The unbunch command without the cost of a new process."""

from typer.testing import CliRunner

from unbunch.cli.main import build_app


def unbunch(name, *arguments):
    """What it printed. Bad input raises InputError."""
    done = CliRunner().invoke(build_app(name), [name, *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output
