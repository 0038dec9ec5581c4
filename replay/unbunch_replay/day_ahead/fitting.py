"""From a route's last days, each link's time in each hour of a later day."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from unbunch.engine.forecast.papers import scaling, standardised
from unbunch.settings import HOURS, Page, RouteTable, Settings
from unbunch.tables import EventTable
from unbunch.times import date_of
from unbunch_replay.day_ahead.pursuit import fit_pursuit
from unbunch_replay.evaluation.papers.links import Links
from unbunch_replay.evaluation.papers.regressions import Predict, fit_model, fit_svr
from unbunch_replay.hindsight.period import DAY_S, Floats, Ints, Period
from unbunch_replay.hindsight.route import build_visits

_LEAST_TIMES = 20
_MOST_EXAMPLES = {"svr": 3000, "projection-pursuit": 20_000}
_DAY_STARTS_H = 3
_WITHIN_AN_HOUR = (0.125, 0.375, 0.625, 0.875)


@dataclass(frozen=True)
class _Times:
    """Each timed passage of a link. Its day and hour are the engine's: a day runs from 03:00 to 27:00."""

    link: Ints
    day: Ints
    hour: Floats
    seconds: Floats


@dataclass(frozen=True)
class Fitting:
    events: EventTable
    settings: Settings
    period: Period
    model: str
    trees: int
    window_days: int
    every_day: bool

    @cached_property
    def _rows(self) -> dict[str, Ints]:
        return self.events.rows_by_route()

    @property
    def sizes(self) -> dict[str, int]:
        return {route_id: len(rows) for route_id, rows in self._rows.items()}

    def route(self, route_id: str) -> RouteTable:
        """A page for each day of the week after the period, and if asked for each day within it."""
        events, settings = self.events.take(self._rows[route_id]), self.settings.for_route(route_id)
        events = events.take(self.period.holds(events, settings))
        visits = build_visits(events, settings, self.period) if len(events) else None
        if visits is None:
            return RouteTable(days={})
        links, pages = Links(visits), dict[date, Page]()
        seconds, link = links.seconds[links.rows], links.number[links.rows]
        entered_s = (visits.time_s + visits.offset_s)[links.rows] - seconds - 3600 * _DAY_STARTS_H
        day = ((entered_s + seconds) // DAY_S).astype(np.intp)
        times = _Times(link, day, entered_s % DAY_S / 3600 + _DAY_STARTS_H, seconds)
        full, next_day = self.period.numbers[self.period.scored], int(self.period.numbers[-1]) + 1
        past = [[each] for each in np.intersect1d(full, day).tolist()] if self.every_day else []
        for days in [*past, list(range(next_day, next_day + 7))]:
            window = np.intersect1d(full[full < days[0]], day)[-self.window_days :]
            rows = np.flatnonzero(np.isin(day, window))
            if len(rows) >= _LEAST_TIMES:
                pages |= self._pages(times, rows, days, links)
        return RouteTable(days=pages)

    def _pages(self, times: _Times, rows: Ints, days: list[int], links: Links) -> dict[date, Page]:
        """A link enters as its mean time, which orders the links, and the model learns what is left over."""
        numbers, link = np.unique(times.link[rows], return_inverse=True)
        means_s = np.bincount(link, times.seconds[rows]) / np.bincount(link)
        known = _inputs(times.day[rows], times.hour[rows], means_s[link])
        predict = self._fit(known, times.seconds[rows] - means_s[link])
        hours = (np.arange(HOURS)[:, None] + _WITHIN_AN_HOUR - _DAY_STARTS_H) % HOURS + _DAY_STARTS_H
        grid_s, grid_hours = (each.ravel() for each in np.meshgrid(means_s, hours.ravel(), indexing="ij"))
        stop_ids, pages = [links.stop_ids[number] for number in numbers.tolist()], {}
        for day in days:
            # No model knows anything of the hours and weekdays that it has not seen.
            asked = _inputs(np.full(len(grid_s), day), grid_hours, grid_s).clip(known.min(0), known.max(0))
            seconds = (grid_s + predict(asked)).reshape(len(numbers), HOURS, -1).mean(axis=2)
            pages[date_of(day)] = Page(links=stop_ids, seconds=seconds.clip(0, DAY_S).round(1).tolist())
        return pages

    def _fit(self, inputs: Floats, targets_s: Floats) -> Predict:
        if self.model == "forest":
            from sklearn.ensemble import RandomForestRegressor

            forest = RandomForestRegressor(self.trees, max_features=3, min_samples_leaf=5, random_state=0)
            return fit_model(forest, inputs, targets_s)
        sample = np.random.default_rng(0).permutation(len(inputs))[: _MOST_EXAMPLES[self.model]]
        scales, scale_s = scaling(inputs), max(float(targets_s.std()), 1.0)
        fit = fit_svr if self.model == "svr" else fit_pursuit
        scaled = fit(standardised(inputs[sample], *scales), targets_s[sample] / scale_s)

        def in_blocks(asked: Floats) -> Floats:
            blocks = np.array_split(standardised(asked, *scales), len(asked) // 2000 + 1)
            return np.concatenate([scaled(block) for block in blocks]) * scale_s

        return in_blocks


def _inputs(days: Ints, hours: Floats, means_s: Floats) -> Floats:
    """Weekday, day type (working day, Saturday, Sunday), time of day and link."""
    weekdays = (days + date_of(0).weekday()) % 7
    return np.column_stack([weekdays, (weekdays - 4).clip(min=0), hours, means_s])
