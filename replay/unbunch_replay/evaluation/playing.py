"""Runs one method forward through one area's history, and keeps what it said."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from unbunch.engine import NewVisit, ObservedEngine, Observer
from unbunch.events import StopEvent
from unbunch.messages import Action, Message
from unbunch.notices import Notice
from unbunch.settings import Settings
from unbunch.tables import EventTable
from unbunch_replay.areas import merged
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.evaluation.methods import LIVE_METHODS
from unbunch_replay.evaluation.pairs import Alarm
from unbunch_replay.evaluation.papers import BENCHMARKS
from unbunch_replay.hindsight.period import HOURS, Floats
from unbunch_replay.hindsight.visits import HORIZONS, Visits

LOAD = ("alarms", "act_alarms", "instructions", "messages")
"""What a control room receives: new alarms of both types, those with priority act, advice, and everything."""

_PROGRESS_EVERY = 1000


@dataclass(eq=False)
class Played:
    forecasts: Forecasts
    bunching: list[Alarm] = field(default_factory=list)
    gaps: list[Alarm] = field(default_factory=list)
    load: Floats | None = None
    """Counts by day, hour and kind in LOAD. None for a benchmark, which sends no messages."""
    dropped: dict[str, int] = field(default_factory=dict)
    """The events that the engine could not use, by reason."""


def play(
    method: str,
    events: EventTable,
    notices: Sequence[Notice],
    routes: dict[str, Visits],
    settings: Settings,
    advance: Callable[[int], object],
) -> dict[str, Played]:
    """`events` are one area's, and `routes` has the visits that each of its routes' events make."""
    if method not in LIVE_METHODS:
        advance(len(events))
        return {route_id: _play_benchmark(method, visits) for route_id, visits in routes.items()}
    recorders = {route_id: _Recorder(visits) for route_id, visits in routes.items()}
    rows = {route_id: iter(visits.row_of_event.tolist()) for route_id, visits in routes.items()}
    own = {route_id: overrides | {"method": method} for route_id, overrides in settings.routes.items()}
    engine = ObservedEngine(
        settings.model_copy(update={"method": method, "routes": own}), _ByRoute(recorders)
    )
    for done, record in enumerate(merged(events, notices), 1):
        if isinstance(record, StopEvent) and record.route_id in recorders:
            recorders[record.route_id].row = next(rows[record.route_id])
        for message in engine.process(record):
            if (recorder := recorders.get(message.route_id)) and recorder.row >= 0:
                recorder.keep(message, recorder.row)
        if not done % _PROGRESS_EVERY and done <= len(events):
            advance(_PROGRESS_EVERY)
    advance(len(events) % _PROGRESS_EVERY)
    for route_id, recorder in recorders.items():
        recorder.played.dropped = engine.counts(route_id).dropped
    return {route_id: recorder.played for route_id, recorder in recorders.items()}


def _play_benchmark(method: str, visits: Visits) -> Played:
    """One alarm for a pair, at its first alarming visit."""
    forecasts = BENCHMARKS[method](visits, visits.settings)
    rows = np.flatnonzero(forecasts.alarming & visits.frequent & (visits.leader >= 0))
    first: dict[frozenset[int], Alarm] = {}
    for row in rows[np.argsort(visits.known_s[rows], kind="stable")].tolist():
        leader, follower = int(visits.run[visits.leader[row]]), int(visits.run[row])
        first.setdefault(frozenset((leader, follower)), Alarm(visits.known_s[row], row, leader, follower))
    return Played(forecasts, list(first.values()))


@dataclass
class _ByRoute(Observer):
    recorders: "dict[str, _Recorder]"

    def visited(self, visit: NewVisit) -> None:
        if recorder := self.recorders.get(visit.event.route_id):
            recorder.visited(visit)


class _Recorder:
    def __init__(self, visits: Visits) -> None:
        self._visits = visits
        self._stop_ids = [visits.stop_ids[stop] for stop in visits.stop.tolist()]
        self._ends = visits.starts[visits.run + 1].tolist()
        self._load = np.zeros((len(visits.days), HOURS, len(LOAD)))
        self.played = Played(Forecasts.blank(visits), load=self._load)
        self.row = -1
        """That of the route's latest event."""

    def visited(self, visit: NewVisit) -> None:
        """A forecast counts at the stop that it names, however many stops on that turned out to be."""
        kept, row, pair = self.played.forecasts, self.row, visit.move.pair
        if row < 0 or pair is None or (forecast := visit.forecast()) is None:
            return
        real, named = (
            self._stop_ids[row + 1 : min(row + 1 + HORIZONS, self._ends[row])],
            forecast.target_stop_ids,
        )
        count = min(len(named), len(real))
        to: slice | list[int] = slice(count)
        of = to
        if named[:count] != real[:count]:
            to = [k for k, stop_id in enumerate(real) if stop_id in named]
            of = [named.index(real[k]) for k in to]
        kept.headway_s[row, to] = forecast.headways_s[of]
        kept.probability[row, to] = forecast.probabilities[of]
        if real[:1] == named[:1]:
            for stage, headway_s in visit.forecaster.stages_s(pair).items():
                if stage not in kept.stages_s:
                    kept.stages_s[stage] = np.full(len(self._visits), np.nan)
                kept.stages_s[stage][row] = headway_s

    def keep(self, message: Message, row: int) -> None:
        visits, time_s = self._visits, message.time.timestamp()
        hour = int((visits.local_s[row] + time_s - visits.time_s[row]) // 3600)
        load = self._load[visits.day[row], min(max(hour, 0), HOURS - 1)]
        if isinstance(message, Action):
            load += (0, 0, message.status == "issued", 1)
            return
        is_new = message.status == "raised"
        load += (is_new, is_new and message.priority == "act", 0, 1)
        if not is_new or message.type == "missing_trip":
            return
        alarm = Alarm(
            time_s,
            row,
            visits.find_run(message.leader_trip_id, message.leader_vehicle_id, message.direction_id, time_s),
            visits.find_run(
                message.follower_trip_id, message.follower_vehicle_id, message.direction_id, time_s
            ),
            message.priority,
            message.incident_id,
            getattr(message, "cause", None),
            message.stop_id,
        )
        if message.type == "gap":
            self.played.gaps.append(alarm)
        else:
            self.played.bunching.append(alarm)
            self.played.forecasts.alarming[row] = True
