"""A column as its distinct values and a code for each row, so that each value is read only once."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbunch.events import trimmed
from unbunch.tables.packed import Codes, Numbers, Zipped, narrow, pack

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

_FEW = 256
"""More values than this are packed."""
_MOST_REMEMBERED = 4096
"""Of a column's different cells while it is read. A cell that comes again after these is read again."""


@dataclass(frozen=True, slots=True)
class Fault:
    """Stands in for a cell that can't be used. The reason leaves out the value, so that it can be counted."""

    reason: str
    value: str = ""


@dataclass(frozen=True, slots=True)
class Column:
    values: list[Any] | Numbers | Zipped
    """A value may be there more than once."""
    codes: Codes

    @classmethod
    def _of_values(cls, values: Iterable[Any], count: int, codes: Codes) -> "Column":
        return cls(list(values), codes) if count <= _FEW else cls(*pack(values, count, codes))

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Column":
        builder = ColumnBuilder()
        builder.extend(cells)
        return builder.finish().unzipped()

    @classmethod
    def filled(cls, value: Any, rows: int) -> "Column":
        return cls([value], np.zeros(rows, np.uint8))

    @classmethod
    def stack(cls, parts: Sequence["Column"]) -> "Column":
        if len(parts) == 1:
            return parts[0].unzipped()
        *starts, total = np.cumsum([0, *(len(part.values) for part in parts)]).tolist()
        codes = np.concatenate([narrow(part.codes, total) + n for part, n in zip(parts, starts, strict=True)])
        return cls._of_values(chain.from_iterable(part.values for part in parts), total, codes)

    def __getitem__(self, row: int | np.intp) -> Any:
        return self._at(self.codes[row, None])[0]

    def cells(self, rows: Rows | slice = slice(None)) -> list[Any]:
        return self._at(self.codes[rows])

    def _at(self, codes: Codes) -> list[Any]:
        values = self.values
        return list(map(values.__getitem__, codes.tolist())) if isinstance(values, list) else values.at(codes)

    def take(self, rows: Rows | Mask | slice) -> "Column":
        return self if is_all(rows) else Column(self.values, self.codes[rows])

    def compact(self) -> "Column":
        """The same column without the values that no row has."""
        used = np.zeros(len(self.values), bool)
        used[self.codes] = True
        if used.all():
            return self
        values, kept = self.values, np.flatnonzero(used)
        renumbered = np.zeros(len(used), np.min_scalar_type(len(kept)))
        renumbered[kept] = np.arange(len(kept))
        codes = renumbered[self.codes]
        if isinstance(values, Numbers):
            return Column(Numbers(values.makers, values.kinds[kept], values.numbers[kept]), codes)
        if isinstance(values, list):
            return Column(self._at(kept), codes)
        zipped = Zipped()
        for block in _blocks(kept):
            zipped.add(values.at(block))
        return Column(zipped, codes)

    def unzipped(self) -> "Column":
        """Quick to read in any order of rows."""
        return self.changed(lambda value: value) if isinstance(self.values, Zipped) else self

    def by_kind(self) -> "Column":
        """Quicker where only blanks, faults and the like matter: one time or float may stand for all."""
        if not isinstance(values := self.values, Numbers):
            return self
        return Column([make(0.0) for make in values.makers], values.kinds[self.codes])

    def changed(self, change: Callable[[Any], Any]) -> "Column":
        """Each value as `change` gives it, blanks and faults too."""
        return Column._of_values(map(change, self.values), len(self.values), self.codes)

    def read(self, reader: Callable[[Any], Any]) -> "Column":
        """Each value as `reader` gives it. Blanks and faults stay, and a ValueError becomes a fault."""
        return self.changed(lambda v: v if v is None or type(v) is Fault else _attempt(reader, v))

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.fromiter(map(bool, map(test, self.values)), bool, len(self.values))[self.codes]

    def numbers(self, number: Callable[[Any], float], blank: float) -> NDArray[np.float64]:
        each = (blank if value is None else number(value) for value in self.values)
        return np.fromiter(each, np.float64, len(self.values))[self.codes]

    def ranks(self, key: Callable[[Any], Any] = lambda value: value) -> NDArray[np.int32]:
        """Each row's place in the order of the values. Blanks come first, and equal values tie."""
        keys = [None if value is None else key(value) for value in self.values]
        places = {known: place for place, known in enumerate(sorted({k for k in keys if k is not None}))}
        return np.array([places.get(k, -1) for k in keys], np.int32)[self.codes]


def is_all(rows: Rows | Mask | slice) -> bool:
    """Whether this is a mask that leaves nothing out, so that nothing need be copied."""
    return isinstance(rows, np.ndarray) and rows.dtype == bool and bool(rows.all())


def combine(reader: Callable[..., Any], *columns: Column) -> Column:
    """`reader` of each row's cells, called once for each distinct set of them. A fault passes through."""
    rows, codes = _distinct(columns)

    def values() -> Iterator[Any]:
        for block in _blocks(rows):
            for cells in zip(*(column.cells(block) for column in columns), strict=True):
                fault = next((cell for cell in cells if type(cell) is Fault), None)
                yield fault or _attempt(reader, *cells)

    if len(rows) <= _FEW or not any(isinstance(column.values, Zipped) for column in columns):
        return Column._of_values(values(), len(rows), codes)
    # Cells that are joined, such as a date and a time, are still text, and may all differ.
    zipped, made = Zipped(), values()
    while block := list(islice(made, _MOST_REMEMBERED)):
        zipped.add(block)
    return Column(zipped, codes)


def _distinct(columns: Sequence[Column]) -> tuple[Rows, Codes]:
    """The first row of each distinct set of codes, in the order of the rows, and which set each row has."""
    order = np.lexsort([column.codes for column in columns])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= np.diff(column.codes[order]) != 0
    is_first = np.zeros(len(order), bool)
    is_first[order[is_new]] = True
    numbers = (is_first.cumsum(dtype=np.int32) - 1)[order[is_new]]
    codes = np.empty(len(order), np.min_scalar_type(len(numbers)))
    codes[order] = numbers[is_new.cumsum(dtype=np.int32) - 1]
    return np.flatnonzero(is_first), codes


def _blocks(rows: Rows) -> Iterator[Rows]:
    return (rows[start : start + _MOST_REMEMBERED] for start in range(0, len(rows), _MOST_REMEMBERED))


def first_filled(*columns: Column | None) -> Column | None:
    """In each row, the first cell that is not blank."""
    given = [column for column in columns if column is not None]
    if len(given) < 2:
        return given[0] if given else None
    rows = len(given[0].codes)
    stacked = Column.stack(given)
    codes = stacked.codes[-rows:].copy() if rows else stacked.codes
    for place, column in reversed(list(enumerate(given[:-1]))):
        own = stacked.codes[place * rows : (place + 1) * rows]
        np.copyto(codes, own, where=column.where(lambda value: value is not None))
    return Column(stacked.values, codes).compact()


def _attempt(reader: Callable[..., Any], *cells: Any) -> Any:
    try:
        return reader(*cells)
    except (ValueError, OverflowError) as error:
        return Fault(str(error), str(cells[0])[:80])


class ColumnBuilder:
    """Collects a column a block at a time. Text loses its outer spaces, and blank text becomes None."""

    def __init__(self, blank_rows: int = 0) -> None:
        self._code_of: defaultdict[Any, int] = defaultdict(count().__next__)
        self._earlier = Zipped()
        self._codes = array("I")
        self.extend([None] * blank_rows)

    def extend(self, cells: Iterable[Any], rows: Rows | None = None) -> None:
        """Add these cells or, given `rows`, the cells at those positions."""
        if len(self._code_of) > _MOST_REMEMBERED:
            self._put_away()
        codes = np.fromiter(map(self._code_of.__getitem__, cells), np.uint32)
        self._codes.frombytes((codes if rows is None else codes[rows]).tobytes())

    def finish(self) -> Column:
        """It can be called once."""
        codes, self._codes = np.frombuffer(self._codes, np.uint32), array("I")
        if not self._earlier and len(self._code_of) <= _FEW:
            return Column([tidy(value) for value in self._code_of], narrow(codes, len(self._code_of)))
        self._put_away()
        return Column(self._earlier, narrow(codes, len(self._earlier)))

    def _put_away(self) -> None:
        self._earlier.add([tidy(value) for value in self._code_of])
        self._code_of = defaultdict(count(len(self._earlier)).__next__)


def tidy(cell: Any) -> Any:
    if type(cell) is str:
        return trimmed(cell) or None
    return None if cell != cell else cell
