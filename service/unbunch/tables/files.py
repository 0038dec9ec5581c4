"""Opens a file by what it holds and not by its name: text, Parquet or a workbook, packed or not."""

import io
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path, PurePath
from typing import IO, Any, cast

import numpy as np

from unbunch.errors import InputError, closest, name_key
from unbunch.plumbing.files import looks_like_url
from unbunch.plumbing.packing import UNPACKING_ERRORS, check_size, open_zip, packer_of
from unbunch.settings import InputOptions
from unbunch.tables.columns import ColumnBuilder
from unbunch.tables.mapping import as_cell
from unbunch.tables.sheet import (
    HEADER_WITHIN_ROWS,
    MAX_BYTES,
    MAX_COLUMNS,
    Grid,
    Sheet,
    check_rows,
    check_width,
    header_score,
    is_empty,
)
from unbunch.tables.text_files import read_text_file

MAX_FILES = 10_000
"""In one folder or zip."""
CLUTTER = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[sc]e)|\.notices\.jsonl$", re.I)
VISIT_TABLES = ("stop_visits", "fare_transactions")
"""In this order, since taps would only repeat the visits."""

_TABLE_NAME = re.compile(r"[^.~_].*\.(csv|tsv|txt|json|jsonl|ndjson|parquet|xlsx|xlsm)(\.(gz|bz2|xz))?", re.I)
_LAST_SHEET_ROW = 2**20


def read_sheets(
    path: Path, wanted: Collection[str], options: InputOptions, of_tides: Sequence[str] = VISIT_TABLES
) -> Iterator[Sheet]:
    """The tables in a file, a zip or a folder, with the columns whose `name_key` is wanted.

    Of a TIDES export it reads the first of `of_tides` that is there, and trips_performed.
    """
    try:
        if str(path) == "-":
            yield from _read_stream("standard input", sys.stdin.buffer, wanted, options, of_tides)
        elif path.is_dir():
            names = [str(inner.relative_to(path)) for inner in path.rglob("*") if inner.is_file()]
            for name in _tables_among(str(path), names, of_tides):
                yield from read_sheets(path / name, wanted, options)
        else:
            check_size(str(path), path.stat().st_size, MAX_BYTES)
            with path.open("rb") as stream:
                yield from _read_stream(str(path), stream, wanted, options, of_tides)
    except FileNotFoundError:
        if looks_like_url(str(path)):
            raise InputError(
                "a FILE looks like a URL, and there is no such file. Download it first."
            ) from None
        raise InputError(f"there is no file {path}.{_hint_for_missing(path)}") from None
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror or error}") from None


def _hint_for_missing(path: Path) -> str:
    """By the name before its first dot: a folder and an extension in common would make any file seem near."""
    by_stem = {other.name.partition(".")[0]: other for other in islice(path.parent.glob("*"), MAX_FILES)}
    meant = closest(path.name.partition(".")[0], filter(None, by_stem))
    return f" Did you mean {str(by_stem[meant])!r}?" if meant else ""


def trips_performed_beside(paths: Sequence[Path]) -> list[Path]:
    beside = {str(other) for path in paths if path.is_file() for other in path.parent.iterdir()}
    return [Path(name) for name in named_like("trips_performed", beside)]


def named_like(table: str, names: Collection[str]) -> list[str]:
    """The files that hold one TIDES table, by their names."""
    files = [(name, PurePath(name).name) for name in sorted(names)]
    return [name for name, last in files if _TABLE_NAME.fullmatch(last) and name_key(table) in name_key(last)]


def _tables_among(container: str, names: list[str], of_tides: Sequence[str]) -> list[str]:
    if len(names) > MAX_FILES:
        raise InputError(f"{container} holds more than {MAX_FILES:,} files, the limit")
    if named_like("stop_times", names) and named_like("trips", names) and named_like("routes", names):
        raise InputError(f"{container} is a GTFS timetable, not what the buses did. Give it to --gtfs.")
    names = [name for name in names if not CLUTTER.search(name)]
    visits = next((found for table in of_tides if (found := named_like(table, names))), [])
    tables = visits + named_like("trips_performed", names) if visits else named_like("", names)
    if not tables:
        raise InputError(f"{container} holds no CSV, JSON Lines, Parquet or xlsx file")
    return tables


def _read_stream(
    name: str,
    stream: IO[bytes],
    wanted: Collection[str],
    options: InputOptions,
    of_tides: Sequence[str],
    top: bool = True,
) -> Iterator[Sheet]:
    start = cast(io.BufferedReader, stream).peek(8)[:8]
    if start.startswith((b"PAR1", b"PK\3\4", b"PK\5\6")) and not stream.seekable():
        raise InputError(f"{name}: Parquet, workbooks and zips can't be read from a pipe. Give the file.")
    if start.startswith(b"PAR1"):
        yield _read_parquet(name, stream, wanted)
    elif start.startswith((b"PK\3\4", b"PK\5\6")):
        yield from _read_zip(name, stream, wanted, options, of_tides, top)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls workbook, or has a password. Save it as xlsx or CSV.")
    elif packer := packer_of(start):
        with packer[1](stream) as unpacked:
            sheet = read_text_file(name, unpacked, wanted, options.encoding, stream)
        sheet.format += f", {packer[0]}"
        yield sheet
    else:
        yield read_text_file(name, stream, wanted, options.encoding)


def _read_zip(
    name: str,
    stream: IO[bytes],
    wanted: Collection[str],
    options: InputOptions,
    of_tides: Sequence[str],
    top: bool,
) -> Iterator[Sheet]:
    with open_zip(stream, name, MAX_BYTES) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            yield from _read_workbook(name, stream, wanted, options.sheet)
            return
        if not top or "content.xml" in names:
            raise InputError(f"{name} is not a table that can be read. Save it as xlsx or CSV.")
        for member in _tables_among(name, names, of_tides):
            try:
                inner = archive.open(member)
            except RuntimeError:
                raise InputError(f"{name} has an unusual packing. Unpack it first.") from None
            with inner:
                yield from _read_stream(f"{name}/{member}", inner, wanted, options, of_tides, top=False)


def _read_parquet(name: str, stream: IO[bytes], wanted: Collection[str]) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    sheet = Sheet(name, "Parquet")
    builders: dict[str, ColumnBuilder] = {}
    try:
        about = parquet.read_metadata(stream)
        check_rows(name, about.num_rows)
        check_width(name, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(name, sum(group.total_byte_size for group in groups), MAX_BYTES)
        # As dictionaries, a long text that every row repeats is unpacked once.
        leaves = [about.schema.column(place).path for place in range(about.num_columns)]
        file = parquet.ParquetFile(stream, metadata=about, read_dictionary=leaves, pre_buffer=False)
        for column in file.schema_arrow.empty_table().flatten().column_names:
            key = name_key(column)
            if key in builders:
                raise InputError(f"{name} has two columns called {column!r}. Rename one.")
            sheet.headers[key] = column
            if key in wanted:
                builders[key] = ColumnBuilder()
        for batch in file.iter_batches(
            8192, columns=[sheet.headers[key] for key in builders], use_threads=False
        ):
            table = pa.Table.from_batches([batch]).flatten()
            for key, builder in builders.items():
                cells = table[sheet.headers[key]].combine_chunks()
                if pa.types.is_timestamp(cells.type):
                    cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
                # A dictionary holds all of its row group's values so far.
                if pa.types.is_dictionary(cells.type):
                    used = cells.indices.dictionary_encode()
                    cells = pa.DictionaryArray.from_arrays(
                        used.indices, cells.dictionary.take(used.dictionary)
                    )
                coded = cells.dictionary_encode()
                values = [*map(as_cell, coded.dictionary.to_pylist()), None]
                rows = coded.indices.cast(pa.int64()).fill_null(len(values) - 1)
                builder.extend(values, rows.to_numpy())
    except InputError:
        raise
    except (pa.ArrowException, OverflowError, ValueError, KeyError) as error:
        raise InputError(f"{name} is damaged, or not Parquet that can be read: {error}") from None
    sheet.columns = {key: builder.finish().compact() for key, builder in builders.items()}
    if any(len(column.codes) != about.num_rows for column in sheet.columns.values()):
        raise InputError(f"{name} is damaged: it does not hold the rows that it says it does")
    sheet.lines = np.arange(1, about.num_rows + 1)
    return sheet


def _read_workbook(name: str, stream: IO[bytes], wanted: Collection[str], only: str | None) -> list[Sheet]:
    """Every visible sheet whose header is as good as the best: there may be a sheet a day, and notes."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            if only is None:
                pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            elif not (pages := [page for page in book.worksheets if name_key(page.title) == name_key(only)]):
                raise InputError(f"{name} has no sheet {only!r}. Its sheets are {book.sheetnames}.")
            scored = [_read_page(f"{name}[{page.title}]", page, wanted) for page in pages]
    except InputError:
        raise
    except Exception as error:
        # openpyxl lets through whatever its XML and zip readers raise.
        raise InputError(f"{name} is damaged, or not an xlsx workbook: {error}") from None
    if not scored:
        raise InputError(f"{name} has no visible sheet. Name one with --sheet.")
    best = max(scored, key=lambda pair: pair[0])[1]
    return [
        sheet
        for _, sheet in scored
        if sheet is best
        or "tripidperformed" in sheet.columns
        or len(sheet.columns.keys() & best.columns.keys()) >= max(4, len(best.columns) * 0.6)
    ]


def _read_page(name: str, page: Any, wanted: Collection[str]) -> tuple[tuple[int, int], Sheet]:
    # Many programs write a wrong size for the sheet.
    page.reset_dimensions()
    cells = islice(page.iter_rows(), _LAST_SHEET_ROW)
    rows = (_workbook_row(name, row) for row in cells)
    top = list(islice(rows, HEADER_WITHIN_ROWS)) or [[]]
    place = max(range(len(top)), key=lambda at: header_score(top[at], wanted))
    sheet = Sheet(name, "xlsx", header_line=place + 1)
    grid = Grid(sheet, top[place], wanted)
    below = enumerate(chain(top[place + 1 :], rows), place + 2)
    filled = ((line, row[: grid.width]) for line, row in below if not is_empty(row))
    while block := list(islice(filled, 2048)):
        grid.add([row for _, row in block], [line for line, _ in block])
    grid.finish()
    return header_score(top[place], wanted), sheet


def _workbook_row(name: str, cells: Sequence[Any]) -> list[Any]:
    if not is_empty(cell.value for cell in cells[MAX_COLUMNS:]):
        check_width(name, len(cells))
    return [_workbook_cell(cell) for cell in cells[:MAX_COLUMNS]]


def _workbook_cell(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        # The id 0137, held as a number and shown with its zeros.
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime) and value.year == 1900:
        # 25:10 in a cell that is formatted as a time of day.
        value = timedelta(value.day, value.hour * 3600 + value.minute * 60 + value.second)
    return as_cell(value)
