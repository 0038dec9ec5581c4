"""Plays every method on every route, and adds up what came of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unbunch.notices import Notice
from unbunch.settings import Settings
from unbunch.tables import EventTable
from unbunch_replay.areas import notices_of_area
from unbunch_replay.evaluation.accuracy import forecast_sums
from unbunch_replay.evaluation.diagram import Diagram, choose_diagram
from unbunch_replay.evaluation.gaps import GapJudge
from unbunch_replay.evaluation.pairs import Judge, JudgedPairs
from unbunch_replay.evaluation.papers import paper_measures
from unbunch_replay.evaluation.playing import Played, play
from unbunch_replay.evaluation.service import LineService, line_services
from unbunch_replay.evaluation.spreadsheets import (
    HEADWAY_COLUMNS,
    INCIDENT_COLUMNS,
    csv_lines,
    headway_rows,
    incident_rows,
)
from unbunch_replay.evaluation.statistics import Measure, by_day
from unbunch_replay.evaluation.streets import Link, Passes, passes_by_link
from unbunch_replay.hindsight.period import Floats, Period
from unbunch_replay.hindsight.plans import SOURCES
from unbunch_replay.hindsight.visits import Visits, build_visits

TRIP_KINDS = (*SOURCES, "infrequent", "no_plan")


@dataclass
class Sums:
    """What adds up over routes, for one method."""

    arrays: dict[str, Floats] = field(default_factory=dict)
    measures: dict[tuple[str, str, int | None], Measure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, arrays: dict[str, Floats], measures: Iterable[Measure], notes: Iterable[str]) -> None:
        for name, array in arrays.items():
            self.arrays[name] = self.arrays.get(name, 0) + array
        for measure in measures:
            key = measure.paper, measure.name, measure.stops_ahead
            known = self.measures.get(key)
            self.measures[key] = replace(measure, sums=known.sums + measure.sums) if known else measure
        self.notes = list(dict.fromkeys([*self.notes, *notes]))


@dataclass
class RouteFindings:
    route_id: str
    name: str | None
    lines: list[LineService]
    trips: Floats
    """By day and kind in TRIP_KINDS."""
    gap_chance: Floats
    passes: dict[Link, Passes]
    diagram: Diagram | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    pairs: dict[str, JudgedPairs] = field(default_factory=dict)
    peaks: dict[str, Floats] = field(default_factory=dict)
    """Both by method. A peak is a day's count in its busiest hour."""

    @property
    def title(self) -> str:
        return self.route_id + (f" ({self.name})" if self.name not in (None, self.route_id) else "")


@dataclass
class RouteStudy:
    """The result is kept; the rest is added up or written out."""

    result: RouteFindings
    sums: dict[str, Sums]
    incidents: str
    headways: str


@dataclass(frozen=True)
class Study:
    """The first method is the one that the verdict and the diagrams are about."""

    events: EventTable
    settings: Settings
    period: Period
    methods: list[str]
    delay_s: float = 0.0
    notices: Sequence[Notice] = ()

    def area(
        self, events: EventTable, advance: Callable[[int], object] = lambda done: None
    ) -> list[RouteStudy]:
        """The routes of one area that have a visit in the period."""
        routes, kept = {}, np.zeros(len(events), bool)
        for route_id, rows in events.rows_by_route().items():
            own, settings = events.take(rows), self.settings.for_route(route_id)
            kept[rows] = self.period.holds(own, settings)
            if visits := build_visits(own, settings, self.period):
                routes[route_id] = visits
        advance(int((~kept).sum()) * len(self.methods))
        notices = notices_of_area(self.notices, self.settings, events.columns["route_id"][0])
        events = events.take(kept)
        studies = {route_id: self._route(visits) for route_id, visits in routes.items()}
        for method in self.methods:
            for route_id, played in play(method, events, notices, routes, self.settings, advance).items():
                self._judge(method, routes[route_id], played, *studies[route_id])
        return [study for study, _, _ in studies.values()]

    def _route(self, visits: Visits) -> tuple[RouteStudy, Judge, GapJudge]:
        judge, gap_judge, lines = Judge(visits), GapJudge(visits), line_services(visits)
        result = RouteFindings(
            visits.route_id,
            visits.route_name,
            lines,
            _trips(visits),
            gap_judge.chance(),
            passes_by_link(visits),
        )
        headways = csv_lines(HEADWAY_COLUMNS, headway_rows(visits))
        return RouteStudy(result, {}, "", headways), judge, gap_judge

    def _judge(
        self,
        method: str,
        visits: Visits,
        played: Played,
        study: RouteStudy,
        judge: Judge,
        gap_judge: GapJudge,
    ) -> None:
        result, cases, gaps = study.result, judge.judge(played.bunching), gap_judge.judge(played.gaps)
        result.pairs[method] = pairs = JudgedPairs.of(visits, cases)
        arrays = forecast_sums(visits, played.forecasts)
        if played.load is not None:
            arrays |= {"load": played.load, "gaps": gap_judge.sums(gaps)}
            result.peaks[method], result.dropped = played.load.max(axis=1), played.dropped
        study.sums[method] = Sums()
        measures = paper_measures(method, visits, played.forecasts, pairs)
        study.sums[method].add(arrays, measures, played.forecasts.notes)
        study.incidents += csv_lines(
            INCIDENT_COLUMNS, incident_rows(method, visits, cases, gaps, self.delay_s)
        )
        if method == self.methods[0]:
            result.diagram = choose_diagram(visits, cases, result.lines, self.delay_s)


@dataclass
class Results:
    study: Study
    routes: list[RouteFindings] = field(default_factory=list)
    sums: dict[str, Sums] = field(default_factory=dict)

    def add(self, route: RouteStudy) -> None:
        self.routes.append(route.result)
        for method, own in route.sums.items():
            self.sums.setdefault(method, Sums()).add(own.arrays, own.measures.values(), own.notes)


def _trips(visits: Visits) -> Floats:
    planned = np.where(visits.frequent, visits.plan_source[visits.run], TRIP_KINDS.index("infrequent"))
    kind = np.where(np.isnan(visits.planned_s), TRIP_KINDS.index("no_plan"), planned)
    return by_day(visits, visits.position == 1, *(kind == n for n in range(len(TRIP_KINDS))))
