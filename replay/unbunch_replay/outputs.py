"""Writing a command's files, with a plain message when that fails."""

from collections.abc import Iterator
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
