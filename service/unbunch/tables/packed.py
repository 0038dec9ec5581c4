"""Long runs of values in a few bytes each. As objects, a month's times would outweigh all else."""

import pickle
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import partial
from itertools import chain
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.integer[Any]]

_EPOCH = datetime.fromisoformat("1970-01-01")
_EXACT_YEARS = range(1900, 2200)
"""In these, a float of seconds keeps every microsecond."""
_BLOCK = 2048


def narrow(codes: Codes, count: int) -> Codes:
    """In the smallest type that holds `count` different codes."""
    return codes.astype(np.min_scalar_type(count), copy=False)


class Zipped:
    """A file's cells, compressed in blocks that never leave this process. Quick to read only in order."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._starts = [0]

    def add(self, values: list[Any]) -> None:
        self._blocks.append(zlib.compress(pickle.dumps(values), 1))
        self._starts.append(len(self) + len(values))

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(map(self._block, range(len(self._blocks))))

    def at(self, codes: Codes) -> list[Any]:
        found, start, end = {}, 0, 0
        for code in np.unique(codes).tolist():
            if code >= end:
                number = bisect_right(self._starts, code) - 1
                block, (start, end) = self._block(number), self._starts[number : number + 2]
            found[code] = block[code - start]
        return list(map(found.__getitem__, codes.tolist()))

    def _block(self, number: int) -> list[Any]:
        values: list[Any] = pickle.loads(zlib.decompress(self._blocks[number]))
        return values


@dataclass(frozen=True)
class Numbers:
    """Times and floats as an array. Value n is what maker `kinds[n]` makes of `numbers[n]`."""

    makers: list[Callable[[float], Any]]
    kinds: Codes
    numbers: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self.at(slice(n, n + _BLOCK)) for n in range(0, len(self), _BLOCK))

    def at(self, codes: Codes | slice) -> list[Any]:
        makers = map(self.makers.__getitem__, self.kinds[codes].tolist())
        return list(map(call, makers, self.numbers[codes].tolist()))


def pack(values: Iterable[Any], count: int, codes: Codes) -> tuple[list[Any] | Numbers, Codes]:
    """The values and codes of the same column. Anything but a time or a float is kept once."""
    kind_of: dict[Hashable, int] = {}
    makers: list[Callable[[float], Any] | None] = []
    firsts: list[Any] = []
    kinds, numbers = array("H", [0]) * count, array("d", [0]) * count
    for place, value in enumerate(values):
        key: Any
        if type(value) is float:
            key, number = float, value
        elif type(value) is datetime and value.year in _EXACT_YEARS:
            offset = value.utcoffset()
            key = datetime if offset is None else offset
            number = (value - _EPOCH).total_seconds() if offset is None else value.timestamp()
        else:
            key, number = (type(value), repr(value) if type(value) is datetime else value), 0.0
        if (kind := kind_of.get(key)) is None:
            kind = kind_of[key] = len(firsts)
            firsts.append(value)
            makers.append(_maker(key))
            kinds = array("I", kinds) if kind == 2**16 else kinds
        kinds[place], numbers[place] = kind, number
    few = narrow(np.asarray(kinds), len(firsts))
    if not any(makers):
        return firsts, few[codes]
    every = [maker or partial(_constant, first) for maker, first in zip(makers, firsts, strict=True)]
    return Numbers(every, few, np.frombuffer(numbers)), codes


def _maker(key: Hashable) -> Callable[[float], Any] | None:
    if isinstance(key, timedelta):
        return partial(datetime.fromtimestamp, tz=timezone(key))
    return float if key is float else _local_time if key is datetime else None


def _local_time(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def _constant(value: Any, number: float) -> Any:
    return value
