"""Moreira-Matias et al. (2014, 2016): day-ahead link times, corrected trip by trip and stop by stop."""

from dataclasses import dataclass, field
from math import copysign, sqrt
from statistics import median
from typing import Any

import numpy as np

from unbunch.engine.forecast import delta_formulas as formulas
from unbunch.engine.forecast.link_means import LinkMeans
from unbunch.engine.forecast.protocol import Forecast, Forecaster, Risk
from unbunch.engine.plain import from_plain, to_plain
from unbunch.engine.track.network import Link
from unbunch.engine.track.pairs import Floats, Pair
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Move, Tracker

_FIRST_SPREAD_S = 20.0
"""One stop ahead, until there are residuals. It grows as a random walk's does."""
_CLEARS_AT = 0.3


@dataclass(slots=True)
class _Line:
    """What one direction has learned."""

    stop_rate: float
    day: int
    trip_rate: float = formulas.FIRST_TRIP_RATE
    streak: int = 0
    trip_sign: float = 0.0
    residuals_s: dict[int, list[float]] = field(default_factory=dict)
    spreads_s: dict[int, float] = field(default_factory=dict)
    """Both by stops ahead."""


@dataclass(slots=True)
class _Trip:
    scale: float
    residual_sum_s: float = 0.0
    links: int = 0
    leader: int | None = None
    offline_s: float | None = None
    """The headway that link times alone predict at the present stop."""
    next_offline: tuple[int, float] | None = None
    forecasts: dict[int, list[tuple[int, float]]] = field(default_factory=dict)
    """For each place ahead, the headways forecast there and from how many stops away."""


@dataclass(slots=True)
class _Learned:
    table: LinkMeans = field(default_factory=LinkMeans)
    lines: dict[str, _Line] = field(default_factory=dict)


class DeltaRule(Forecaster):
    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        self._rules = self.settings.delta_rule
        self._learned = _Learned()
        self._trips: dict[int, _Trip] = {}

    def observe(self, move: Move) -> None:
        run, line = move.run, self._line(move.run)
        day = self.tracker.clock.service_day(self.tracker.now_s)
        self._learned.lines[run.direction_id or ""] = line
        if line.day != day:
            line.day, line.stop_rate = day, self._rules.stop_rate_start
        trip = self._trips.setdefault(run.number, _Trip(1 + line.trip_sign * line.trip_rate))
        if move.link is not None:
            self._learn_link(move, move.link, trip)
        self._update_stop(move, line, trip)
        if move.pair is not None:
            self._remember(move.pair, trip)

    def retire(self, run: Run) -> None:
        """The trip update, eq. 18 to 21."""
        trip, line, rules = self._trips.get(run.number), self._line(run), self._rules
        if trip is None or not trip.links or run.planned_s is None:
            return
        mean_s = trip.residual_sum_s / trip.links
        sign = copysign(1, mean_s) if abs(mean_s) > rules.trip_tolerance * run.planned_s else 0.0
        if sign and sign == line.trip_sign:
            line.streak += 1
            line.trip_rate = formulas.grown_rate(
                line.trip_rate, line.streak, rules.trip_rate_growth, rules.trip_rate_max
            )
        else:
            line.streak, line.trip_rate = 0, formulas.FIRST_TRIP_RATE
        line.trip_sign = sign
        trip.residual_sum_s, trip.links = 0.0, 0
        trip.forecasts.clear()

    def forget(self, run: Run) -> None:
        self._trips.pop(run.number, None)

    def _forecast(self, pair: Pair) -> Forecast:
        return self._forecast_from(pair, *self._links_s(pair))

    def _forecast_from(self, pair: Pair, leader_s: Floats, follower_s: Floats) -> Forecast:
        line, trip = self._line(pair.follower), self._trips.get(pair.follower.number)
        residual_s = 0.0 if trip is None or trip.offline_s is None else pair.headway_s - trip.offline_s
        headways_s = formulas.headways_ahead_s(
            pair.headway_s, leader_s, follower_s, line.stop_rate * residual_s
        )
        spreads_s = np.array(
            [line.spreads_s.get(k, _FIRST_SPREAD_S * sqrt(k)) for k in range(1, len(headways_s) + 1)]
        ).clip(min=self._rules.least_spread_s)
        return Forecast(headways_s, spreads_s, formulas.chances_under(pair.bunched_s, headways_s, spreads_s))

    def assess(self, pair: Pair) -> Risk:
        score = formulas.bunching_score(self.forecast(pair).probabilities, len(pair.follower.visits))
        limit = self._limit(pair)
        return Risk(score, score >= limit, score < _CLEARS_AT * limit)

    def expected_stop(self, pair: Pair) -> int:
        chances = self.forecast(pair).probabilities
        return int((chances >= min(self._limit(pair), chances.max())).argmax())

    def dump(self) -> tuple[Any, Any]:
        return to_plain(_Learned, self._learned), to_plain(dict[int, _Trip], self._trips)

    def load(self, learned: Any, live: Any) -> None:
        self._learned, self._trips = from_plain(_Learned, learned), from_plain(dict[int, _Trip], live or {})

    def _limit(self, pair: Pair) -> float:
        return self._rules.alarm_score or formulas.alarm_score(pair.planned_s)

    def _line(self, run: Run) -> _Line:
        return self._learned.lines.get(run.direction_id or "") or _Line(self._rules.stop_rate_start, day=0)

    def _links_s(self, pair: Pair) -> tuple[Floats, Floats]:
        """Each bus's link times ahead: the table's at the hour when it gets there, times its trip's scale."""
        table, hour = self._learned.table, self.tracker.clock.hour
        both = []
        for run, time_s in ((pair.leader, pair.leader_visit.time_s), (pair.follower, pair.visit.time_s)):
            trip, links_s = self._trips.get(run.number), []
            for link in pair.ahead.links:
                links_s.append(table.seconds(link, hour(time_s)) * (trip.scale if trip else 1))
                time_s += links_s[-1]
            both.append(np.array(links_s, dtype=np.float64))
        return both[0], both[1]

    def _learn_link(self, move: Move, link: Link, trip: _Trip) -> None:
        table = self._learned.table
        if link.trips == 1:
            table.reset(link)
        if move.link_s is not None:
            hour = self.tracker.clock.hour(move.visit.time_s - move.link_s)
            trip.residual_sum_s += move.link_s - table.seconds(link, hour)
            trip.links += 1
            table.learn(link, hour, move.link_s)

    def _update_stop(self, move: Move, line: _Line, trip: _Trip) -> None:
        """The residual windows, and the stop update of eq. 23. A missing visit gives no residual."""
        pair, rules, place = move.pair, self._rules, move.visit.place
        expected, trip.next_offline = trip.next_offline, None
        for missed in move.missed:
            trip.forecasts.pop(missed, None)
        if pair is None:
            trip.offline_s = None
            trip.forecasts.pop(place, None)
            return
        if pair.leader.number != trip.leader or pair.leader.acted_on or pair.follower.acted_on:
            trip.leader, expected = pair.leader.number, None
            trip.forecasts.clear()
        trip.offline_s = expected[1] if expected and expected[0] == place else pair.headway_s
        for stops, forecast_s in trip.forecasts.pop(place, ()):
            window = line.residuals_s.setdefault(stops, [])
            window.append(abs(pair.headway_s - forecast_s))
            del window[: -rules.residual_window]
            line.spreads_s[stops] = median(window)
            if stops == 1 and expected:
                line.stop_rate = formulas.next_stop_rate(
                    line.stop_rate,
                    pair.headway_s - trip.offline_s,
                    pair.headway_s - forecast_s,
                    rules.stop_rate_min,
                    rules.stop_rate_max,
                )

    def _remember(self, pair: Pair, trip: _Trip) -> None:
        places = pair.ahead.places
        leader_s, follower_s = self._links_s(pair)
        pair.forecast = self._forecast_from(pair, leader_s, follower_s)
        if places and trip.offline_s is not None:
            trip.next_offline = places[0], trip.offline_s + float(follower_s[0] - leader_s[0])
        for index, headway_s in enumerate(pair.forecast.headways_s.round(1).tolist()):
            trip.forecasts.setdefault(places[index], []).append((index + 1, headway_s))
