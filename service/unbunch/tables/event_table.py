"""Stop events in event-time order, held as columns and made into objects only as they are needed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unbunch.events import FIELDS, StopEvent
from unbunch.tables.columns import Column, Mask, Rows
from unbunch.tables.gtfs.timetable import Timetable
from unbunch.times import epoch_s

_TIE_BREAK = ("route_id", "trip_id", "vehicle_id", "stop_sequence")
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class EventTable:
    """Iterate over it, any number of times, for the events."""

    columns: dict[str, Column]
    times_s: NDArray[np.float64]
    """Each event's `known_at_s`."""
    timetable: Timetable | None = None
    """It fills in the events' blanks."""

    @classmethod
    def in_order(cls, parts: Sequence[dict[str, Column]]) -> "EventTable":
        """From columns whose values are all valid. The order of their rows makes no difference."""
        columns = {
            field: Column.stack(
                [part.get(field) or Column.filled(None, len(part["route_id"].codes)) for part in parts]
            )
            for field in FIELDS
            if any(value is not None for part in parts if field in part for value in part[field].values)
        }
        times = [columns[field] for field in ("arrival_time", "departure_time") if field in columns]
        times_s = np.max([column.numbers(epoch_s, -np.inf) for column in times], axis=0)
        keys = [times_s, *(columns[field].ranks() for field in _TIE_BREAK if field in columns)]
        order = np.lexsort(keys[::-1])
        same = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
        if same.any():
            tied = np.append(same, False) | np.append(False, same)
            rest = [column.take(order[tied]).compact().ranks(str) for column in columns.values()]
            groups = np.cumsum(np.append(True, ~same))[tied]
            order[tied] = order[tied][np.lexsort([*rest[::-1], groups])]
        return cls(columns, times_s).take(order)

    def __len__(self) -> int:
        return len(self.times_s)

    def __iter__(self) -> Iterator[StopEvent]:
        return self._events() if self.timetable is None else map(self.timetable.complete, self._events())

    def take(self, rows: Rows | Mask) -> "EventTable":
        """The events at these positions, or where the mask is true."""
        columns = {field: column.take(rows) for field, column in self.columns.items()}
        return replace(self, columns=columns, times_s=self.times_s[rows])

    def rows_by_route(self) -> dict[str, Rows]:
        """The positions of each route's events, in the order of the route ids."""
        routes = self.columns["route_id"]
        ranks = routes.ranks()
        order = np.argsort(ranks, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(ranks[order])) + 1)
        return {routes[rows[0]]: rows for rows in groups if len(rows)}

    def for_routes(self, route_ids: Collection[str]) -> "EventTable":
        return self.take(self.columns["route_id"].where(set(route_ids).__contains__))

    def _events(self) -> Iterator[StopEvent]:
        # Each distinct value was validated as it was read. Validating every event again would take longer
        # than all the reading, and so would model_construct, so events are filled in as unpickling does it.
        names, blank = tuple(self.columns), dict.fromkeys(FIELDS)
        state = {
            "__pydantic_fields_set__": set(names),
            "__pydantic_extra__": None,
            "__pydantic_private__": None,
        }
        for start in range(0, len(self), _BLOCK_ROWS):
            block = [column.cells(slice(start, start + _BLOCK_ROWS)) for column in self.columns.values()]
            for cells in zip(*block, strict=True):
                values = blank.copy()
                values.update(zip(names, cells))  # noqa: B905
                event = StopEvent.__new__(StopEvent)
                state["__dict__"] = values  # type: ignore[assignment]
                event.__setstate__(state)
                yield event
