"""Stop events as a CSV file that `unbunch replay` reads."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from unbunch.errors import InputError
from unbunch.events import MAX_TEXT_LENGTH, StopEvent
from unbunch.plumbing.files import prepare_outputs, replacing, writing
from unbunch.plumbing.terminal import inert

COLUMNS = (  # noqa: SIM905
    "service_date route_id direction_id trip_id vehicle_id stop_sequence stop_id arrival_time departure_time "
    "scheduled_arrival_time planned_headway_s timepoint block_id route_name headsign stop_name vehicle_label"
).split()

_HEADER = (",".join(COLUMNS) + "\n").encode()
_RECENT_BYTES = 64 * 1024**2
_PLAIN_ID = re.compile(r"\+?[\w.:-]*")


class EventFile:
    """With `append` it adds to what is there, a snapshot at a time. Otherwise it replaces it, when done."""

    def __init__(self, path: Path, append: bool) -> None:
        if path.suffix.lower() != ".csv":
            raise InputError(f"--out names the CSV file to write, such as events.csv, not {path}")
        self.name, self._path = str(path), path
        self._recent, self._opened = b"", ExitStack()
        prepare_outputs([path])
        with writing(path):
            self._file = self._opened.enter_context(path.open("ab+") if append else replacing(path))
            self._continue_or_begin()

    def earlier(self) -> Iterator[StopEvent]:
        """The latest events that the file held already."""
        lines, self._recent = self._recent.decode(errors="replace").split("\n"), b""
        for line in lines:
            with suppress(ValidationError, csv.Error):
                cells = [re.sub(r"^'(?=[=@+-])", "", cell) for cell in next(csv.reader([line]), [])]
                yield StopEvent.model_validate(dict(zip(COLUMNS, cells, strict=False)))

    def write(self, events: Sequence[StopEvent]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_cell(getattr(event, name)) for name in COLUMNS] for event in events
        )
        with writing(self._path):
            self._file.write(text.getvalue().encode(errors="replace"))
            self._file.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        with writing(self._path):
            self._opened.__exit__(*error)

    def _continue_or_begin(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        self._file.seek(0)
        if not size:
            self._file.write(_HEADER)
            self._file.flush()
        elif self._file.read(len(_HEADER)) != _HEADER:
            self._file.close()
            raise InputError(
                f"{self._path} holds something else, so events can't be added. Choose another --out."
            )
        else:
            start = self._file.seek(max(size - _RECENT_BYTES, 0))
            # A last line without its end was cut short by a crash.
            whole = self._file.read().rpartition(b"\n")[0]
            self._file.truncate(start + len(whole) + 1)
            self._recent = whole.partition(b"\n")[2]


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, bool | float):
        return round(value)
    if isinstance(value, str):
        # A row stays on one line, and an id such as -1 must be read back as it was.
        text = "".join(char if char.isprintable() else " " for char in value)
        return text if _PLAIN_ID.fullmatch(text) else inert(text)[:MAX_TEXT_LENGTH]
    return value
