"""Plays history through the engine: as it happened, or route by route on several cores into files."""

import csv
import io
import os
from array import array
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from unbunch import Engine, Settings, StopEvent
from unbunch.engine import NewVisit, ObservedEngine, Observer, Step
from unbunch.errors import InputError
from unbunch.messages import Message
from unbunch.outcomes import Outcome
from unbunch.stored import Learned, learned_part
from unbunch.tables import EventTable, Rows
from unbunch_replay.jobs import by_route, fewer_collections, largest_first
from unbunch_replay.summary import RouteResult

ALERTS_FILE = "alerts.jsonl"
FORECASTS_FILE = "forecasts.csv"

_FORECAST_HEADER = (
    b"service_date,route_id,direction_id,trip_id,stop_sequence,"
    b"target_stop_id,stops_ahead,headway_s,probability\n"
)
_PROGRESS_EVERY = 1000


@dataclass(frozen=True)
class Replay:
    """What to play, and how."""

    events: EventTable
    settings: Settings
    warm_start: Learned = field(default_factory=dict)
    keep_learned: bool = False

    def __post_init__(self) -> None:
        routes = len(self.events.rows_by_route())
        if routes > self.settings.max_routes:
            raise InputError(
                f"the input has {routes:,} routes, and max_routes is {self.settings.max_routes:,}. "
                "Check the column that route_id is read from, choose some with --routes, or raise max_routes."
            )


def play_in_order(
    replay: Replay, show: Callable[[Message], object], events: Iterable[StopEvent] | None = None
) -> dict[str, RouteResult]:
    """Shows each message as it is made. `events`, if given, are the replay's own at some pace."""
    routes = list(replay.events.rows_by_route())
    results = {route_id: RouteResult() for route_id in routes}
    engine = start_engine(replay, routes, _Watcher(results))
    with fewer_collections():
        for event in replay.events if events is None else events:
            step = engine.step(event)
            results[event.route_id].add(step)
            for message in step.messages:
                show(message)
    for route_id, result in results.items():
        _finish(replay, engine, route_id, result)
    return results


def play_into(
    replay: Replay, folder: Path, forecasts: bool, jobs: int, advance: Callable[[int], object]
) -> dict[str, RouteResult]:
    """Writes the messages, and the forecasts if asked, in the order of the events that made them.

    Routes share nothing, so each is played alone into a spool, and the spools are then interleaved. That
    makes the files the same for any number of jobs, and keeps one route at a time in memory.
    """
    rows = replay.events.rows_by_route()
    names = (ALERTS_FILE, FORECASTS_FILE) if forecasts else (ALERTS_FILE,)
    with TemporaryDirectory(prefix=".spool-", dir=folder) as spools, fewer_collections():
        worker = _Worker(replay, rows, Path(spools), names)
        if min(jobs, len(rows)) == 1:
            played = {route_id: worker.play(route_id, advance) for route_id in rows}
        else:
            sizes = largest_first({route_id: len(own) for route_id, own in rows.items()})
            played = dict(by_route(worker.play, sizes, jobs, advance))
        for place, name in enumerate(names):
            pieces = [(rows[route_id], spooled[place]) for route_id, (_, spooled) in played.items()]
            _interleave(pieces, Path(spools) / name, _FORECAST_HEADER if name == FORECASTS_FILE else b"")
        for name in names:
            (Path(spools) / name).replace(folder / name)
    return {route_id: played[route_id][0] for route_id in rows}


@dataclass(frozen=True)
class _Spooled:
    """Where in a spool one route's output is: event n's runs from ends[n] to ends[n + 1]."""

    path: Path
    ends: "array[int]"


_Played = tuple[RouteResult, list[_Spooled]]


@dataclass(frozen=True)
class _Worker:
    replay: Replay
    rows: dict[str, Rows]
    spools: Path
    names: tuple[str, ...]

    def play(self, route_id: str, advance: Callable[[int], object] = lambda done: None) -> _Played:
        result = RouteResult()
        watcher = _Watcher({route_id: result}, FORECASTS_FILE in self.names)
        engine = start_engine(self.replay, [route_id], watcher)
        events = self.replay.events.take(self.rows[route_id])
        paths = [self.spools / f"{os.getpid()}-{name}" for name in self.names]
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("ab")) for path in paths]
            spooled = [
                _Spooled(path, array("q", [file.tell()])) for path, file in zip(paths, files, strict=True)
            ]
            outputs = list(zip(files, (each.ends for each in spooled), strict=True))
            for done, event in enumerate(events, 1):
                watcher.forecast_lines = ""
                step = engine.step(event)
                result.add(step)
                for (file, ends), lines in zip(
                    outputs, (_alert_lines(step), watcher.forecast_lines), strict=False
                ):
                    ends.append(ends[-1] + file.write(lines.encode()) if lines else ends[-1])
                if not done % _PROGRESS_EVERY:
                    advance(_PROGRESS_EVERY)
        advance(len(events) % _PROGRESS_EVERY)
        _finish(self.replay, engine, route_id, result)
        return result, spooled


def start_engine(replay: Replay, route_ids: Iterable[str], observer: Observer | None = None) -> Engine:
    engine = ObservedEngine(replay.settings, observer or Observer())
    for route_id in route_ids:
        if route_id in replay.warm_start:
            engine.load(route_id, replay.warm_start[route_id])
    return engine


def _finish(replay: Replay, engine: Engine, route_id: str, result: RouteResult) -> None:
    if route_id in engine.route_ids():
        result.close(engine.counts(route_id), engine.pending_outcomes(route_id))
        if replay.keep_learned:
            result.learned = learned_part(engine.dump(route_id))


def _alert_lines(step: Step) -> str:
    return "".join([message.model_dump_json() + "\n" for message in step.messages]) if step.messages else ""


@dataclass
class _Watcher(Observer):
    """Scores each route's outcomes, and words the latest forecast if that is wanted."""

    results: dict[str, RouteResult]
    wants_forecasts: bool = False
    forecast_lines: str = ""

    def settled(self, outcome: Outcome) -> None:
        self.results[outcome.route_id].tally.add(outcome)

    def visited(self, visit: NewVisit) -> None:
        if self.wants_forecasts and (made := visit.forecast()):
            sequence = "" if made.stop_sequence is None else made.stop_sequence
            trip = _csv(made.service_date, made.route_id, made.direction_id, made.trip_id)
            ahead = zip(
                made.target_stop_ids, made.headways_s.tolist(), made.probabilities.tolist(), strict=True
            )
            self.forecast_lines = "".join(
                f"{trip},{sequence},{_csv(stop_id)},{stops},{headway_s:.1f},{probability:.4g}\n"
                for stops, (stop_id, headway_s, probability) in enumerate(ahead, 1)
            )


@lru_cache(maxsize=4096)
def _csv(*ids: str | None) -> str:
    """Ids as CSV cells. They repeat the input exactly, since the file is there to be joined with it."""
    cells = io.StringIO()
    csv.writer(cells).writerow(ids)
    return cells.getvalue().removesuffix("\r\n")


def _interleave(pieces: list[tuple[Rows, _Spooled]], path: Path, header: bytes) -> None:
    spools = sorted({spooled.path for _, spooled in pieces})
    spans = []
    for rows, spooled in pieces:
        ends = np.frombuffer(spooled.ends, np.int64)
        sizes = np.diff(ends)
        spool = np.full(len(rows), spools.index(spooled.path))
        spans.append(np.column_stack([rows, spool, ends[:-1], sizes])[sizes > 0])
    ordered = np.concatenate(spans)
    ordered = ordered[np.argsort(ordered[:, 0]), 1:]
    with ExitStack() as stack:
        files = [stack.enter_context(spool.open("rb", buffering=0)) for spool in spools]
        out = stack.enter_context(path.open("wb", buffering=1024**2))
        out.write(header)
        for block in range(0, len(ordered), 10_000):
            for number, start, size in ordered[block : block + 10_000].tolist():
                files[number].seek(start)
                out.write(files[number].read(size))
