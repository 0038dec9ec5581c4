"""A column as its distinct values and a code for each row, so that each value is read only once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbunch.events import trimmed

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Fault:
    """Stands in for a cell that can't be used. The reason leaves out the value, so that it can be counted."""

    reason: str
    value: str = ""


@dataclass(frozen=True, slots=True)
class Column:
    values: list[Any]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Column":
        builder = ColumnBuilder()
        builder.extend(cells)
        return builder.finish()

    @classmethod
    def filled(cls, value: Any, rows: int) -> "Column":
        return cls([value], np.zeros(rows, np.int32))

    @classmethod
    def stack(cls, parts: Sequence["Column"]) -> "Column":
        values: list[Any] = []
        codes = []
        for part in parts:
            codes.append(part.codes + len(values))
            values += part.values
        return cls(values, np.concatenate(codes))

    def __getitem__(self, row: int | np.intp) -> Any:
        return self.values[self.codes[row]]

    def cells(self, rows: Rows | slice = slice(None)) -> list[Any]:
        return list(map(self.values.__getitem__, self.codes[rows].tolist()))

    def take(self, rows: Rows | Mask) -> "Column":
        return Column(self.values, self.codes[rows])

    def compact(self) -> "Column":
        """The same column without the values that no row has."""
        used = np.zeros(len(self.values), bool)
        used[self.codes] = True
        if used.all():
            return self
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Column([self.values[code] for code in np.flatnonzero(used).tolist()], renumbered[self.codes])

    def read(self, reader: Callable[[Any], Any]) -> "Column":
        """Each value as `reader` gives it. Blanks and faults stay, and a ValueError becomes a fault."""
        return Column(
            [v if v is None or type(v) is Fault else _attempt(reader, v) for v in self.values], self.codes
        )

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.array([bool(test(value)) for value in self.values], bool)[self.codes]

    def numbers(self, number: Callable[[Any], float], blank: float) -> NDArray[np.float64]:
        return np.array([blank if v is None else number(v) for v in self.values], np.float64)[self.codes]

    def ranks(self, key: Callable[[Any], Any] = lambda value: value) -> NDArray[np.int32]:
        """Each row's place in the order of the values. Blanks come first, and equal values tie."""
        keys = [None if value is None else key(value) for value in self.values]
        places = {known: place for place, known in enumerate(sorted({k for k in keys if k is not None}))}
        return np.array([places.get(k, -1) for k in keys], np.int32)[self.codes]


def combine(reader: Callable[..., Any], *columns: Column) -> Column:
    """`reader` of each row's cells, called once for each distinct set of them. A fault passes through."""
    codes = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        _, rows, codes = np.unique(codes * len(column.values) + column.codes, True, True)
    values = []
    for cells in zip(*(column.cells(rows) for column in columns), strict=True):
        fault = next((cell for cell in cells if type(cell) is Fault), None)
        values.append(fault or _attempt(reader, *cells))
    return Column(values, codes.astype(np.int32))


def first_filled(*columns: Column | None) -> Column | None:
    """In each row, the first cell that is not blank."""
    given = [column for column in columns if column is not None]
    if len(given) < 2:
        return given[0] if given else None
    rows = len(given[0].codes)
    filled = np.array([column.where(lambda value: value is not None) for column in given])
    return Column.stack(given).take(filled.argmax(axis=0) * rows + np.arange(rows)).compact()


def _attempt(reader: Callable[..., Any], *cells: Any) -> Any:
    try:
        return reader(*cells)
    except (ValueError, OverflowError) as error:
        return Fault(str(error), str(cells[0])[:80])


class ColumnBuilder:
    """Collects a column a block at a time. Text loses its outer spaces, and blank text becomes None."""

    def __init__(self, blank_rows: int = 0) -> None:
        self._code_of: defaultdict[Any, int] = defaultdict(count().__next__)
        self._blocks = [np.zeros(0, np.int32)]
        if blank_rows:
            self._blocks.append(np.full(blank_rows, self._code_of[None], np.int32))

    def extend(self, cells: Iterable[Any], rows: Rows | None = None) -> None:
        """Add these cells or, given `rows`, the cells at those positions."""
        codes = np.fromiter(map(self._code_of.__getitem__, cells), np.int32)
        self._blocks.append(codes if rows is None else codes[rows])

    def finish(self) -> Column:
        return Column([tidy(value) for value in self._code_of], np.concatenate(self._blocks))


def tidy(cell: Any) -> Any:
    if type(cell) is str:
        return trimmed(cell) or None
    return None if cell != cell else cell
