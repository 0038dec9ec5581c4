"""Runs every trial on every route."""

from collections.abc import Callable

from unbunch.errors import InputError
from unbunch.settings import Settings
from unbunch.tables import EventTable
from unbunch_replay.hindsight.period import Period, local_days
from unbunch_replay.jobs import by_route, fewer_collections, largest_first
from unbunch_replay.tuning.choice import Choice, choose
from unbunch_replay.tuning.spaces import Changes, space_of
from unbunch_replay.tuning.trials import Result, Split, run_trial

_CHECK_SHARE = 1 / 3


def split_days(period: Period, check_days: int | None) -> Split:
    days = period.numbers[period.scored]
    checked = check_days or max(round(len(days) * _CHECK_SHARE), 1)
    if len(days) <= checked:
        after = f" after {period.warm_up_days} of warm-up" if period.warm_up_days else ""
        flags = ["--warm-up"] * bool(period.warm_up_days) + ["--check-days"] * (checked > 1)
        raise InputError(
            f"tuning needs a day to tune on and {checked} later to check on, and the input has {len(days)}"
            f"{after}. Give more days{''.join(f', or a smaller {flag}' for flag in flags)}."
        )
    return Split(days[:-checked], days[-checked:])


class Search:
    def __init__(self, events: EventTable, settings: Settings, split: Split, most_trials: int) -> None:
        self._split, self._settings, self._most_trials = split, settings, most_trials
        self._events: dict[str, EventTable] = {}
        for route_id, rows in events.rows_by_route().items():
            own = events.take(rows)
            own = own.take(local_days(own, settings.for_route(route_id).zone)[0] <= split.checking[-1])
            if len(own):
                self._events[route_id] = own
        self.sizes = {route: len(own) * len(self._trials(route)) for route, own in self._events.items()}

    def choices(self, jobs: int, advance: Callable[[int], object]) -> dict[str, Choice]:
        by_method: dict[str, dict[str, list[Result]]] = {}
        with fewer_collections():
            for route_id, results in by_route(self._try_all, largest_first(self.sizes), jobs, advance):
                by_method.setdefault(self._settings.for_route(route_id).method, {})[route_id] = results
        chosen = {route: choice for routes in by_method.values() for route, choice in choose(routes).items()}
        return {route_id: chosen[route_id] for route_id in self._events}

    def _trials(self, route_id: str) -> list[Changes]:
        return [{}, *space_of(self._settings.for_route(route_id).method).trials][: self._most_trials]

    def _try_all(self, route_id: str) -> list[Result]:
        events, settings = self._events[route_id], self._settings.for_route(route_id)
        sweep = space_of(settings.method).sweep
        trials = (
            run_trial(events, settings, changes, sweep, self._split) for changes in self._trials(route_id)
        )
        return [result for results in trials for result in results]
