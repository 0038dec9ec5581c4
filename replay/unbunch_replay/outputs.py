"""Writing a command's files, with a plain message when that fails."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from unbunch.errors import InputError

if TYPE_CHECKING:
    from unbunch.feeds.report import ReadReport

BAD_ROWS_FILE = "bad-rows.csv"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"can't write to {path}: {cause}") from None


def prepare_file(path: Path, inputs: Iterable[Path | None]) -> None:
    """Finds a wrong output path now, and not after the work."""
    if path.is_dir() or path.resolve() in {given.resolve() for given in inputs if given}:
        raise InputError(
            f"can't write to {path}: it is a folder, one of the input files, or the --config file"
        )
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)


def prepare_files(paths: Iterable[Path], inputs: Sequence[Path | None]) -> None:
    for path in paths:
        prepare_file(path, inputs)


def list_bad_rows(report: "ReadReport", path: Path | None) -> list[str]:
    """Writes any bad rows, or removes an earlier run's. Returns what to tell the user."""
    if path is None:
        return ["--bad-rows FILE lists every bad row."] if report.bad_rows else []
    with writing(path):
        if report.bad_rows:
            report.write_bad_rows(path)
        elif path.is_file() and path.name == BAD_ROWS_FILE:
            path.unlink()
    return [f"Every bad row is listed in {path}"] if report.bad_rows else []
