"""The closed loop: each policy runs the same seeded days on each route, with an engine of its own."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import partial

from unbunch import Engine, Settings
from unbunch_replay.jobs import by_route
from unbunch_replay.simulator.day import RADIO_DELAY_S, Day, Feed, SimulatedVisit, run_day
from unbunch_replay.simulator.fit import SimulatedRoute
from unbunch_replay.simulator.line import Line
from unbunch_replay.simulator.regularity import regularity_of

TIMEPOINT_EVERY = 5
_WARM_UP_SEED = 2**32


@dataclass(frozen=True)
class Trial:
    settings: Settings
    policies: Sequence[str]
    seeds: Sequence[int]
    """One for each day."""
    compliance: float = 1.0
    radio_delay_s: float = RADIO_DELAY_S
    feed: Feed = "visits"


@dataclass
class Totals:
    """Sums over a day, or over several days and routes."""

    trips: int = 0
    bunched_trips: int = 0
    pairs: int = 0
    bunched_pairs: int = 0
    headways: int = 0
    squared_error: float = 0.0
    riders: int = 0
    delivered: int = 0
    left_behind: int = 0
    stranded: int = 0
    wait_s: float = 0.0
    planned_wait_s: float = 0.0
    ride_s: float = 0.0
    held_s: float = 0.0
    instructions: int = 0
    too_late: int = 0
    conflicts: int = 0
    hours: float = 0.0


def add_up(parts: Iterable[Totals]) -> Totals:
    parts = list(parts)
    return Totals(*(sum(getattr(part, column.name) for part in parts) for column in fields(Totals)))


def totals_of(day: Day) -> Totals:
    evenness, trips = regularity_of(day), day.line.trips
    return Totals(
        trips=len(trips),
        bunched_trips=evenness.bunched_trips,
        pairs=len(evenness.pairs),
        bunched_pairs=len(evenness.bunched_pairs),
        headways=evenness.headways,
        squared_error=evenness.squared_error,
        riders=day.riders,
        delivered=day.delivered,
        left_behind=day.left_behind,
        stranded=day.stranded,
        wait_s=day.wait_s,
        planned_wait_s=day.planned_wait_s,
        ride_s=day.ride_s,
        held_s=sum(call.held_s for call in day.calls),
        instructions=len(day.radio.issued),
        too_late=len(day.radio.too_late),
        conflicts=day.radio.conflicts,
        hours=(trips[-1].departure_s - trips[0].departure_s + trips[-1].planned_headway_s) / 3600,
    )


@dataclass
class Arm:
    """One policy on one route."""

    days: list[Totals] = field(default_factory=list)
    first_calls: list[SimulatedVisit] = field(default_factory=list)
    first_bunched: list[tuple[int, tuple[int, int], float]] = field(default_factory=list)


def _engine_for(line: Line, settings: Settings, policy: str) -> Engine:
    """The route's own settings, with the simulated buses' capacity and timepoints where none are set."""
    stated = {*settings.advice.model_fields_set, *settings.routes.get(line.route_id, {}).get("advice", ())}
    settings = settings.for_route(line.route_id)
    rules = settings.advice
    timepoints = [stop.stop_id for way in line.directions for stop in way.stops[::TIMEPOINT_EVERY]]
    rules = rules.model_copy(
        update={
            "timepoints": rules.timepoints or timepoints,
            "full_load": rules.full_load if "full_load" in stated else line.capacity,
        }
    )
    # The simulated clock shows local time with no offset.
    return Engine(
        settings.model_copy(update={"policy": policy, "advice": rules, "routes": {}, "timezone": "UTC"})
    )


def warmed_up(route: SimulatedRoute, policy: str, trial: Trial) -> Engine:
    """An engine that has watched one day in which nobody obeyed, and so knows the stops."""
    engine = _engine_for(route.lines[0], trial.settings, policy)
    run_day(route.lines[-1], _WARM_UP_SEED, -1, engine.process, compliance=0, feed=trial.feed)
    return engine


def run_arm(route: SimulatedRoute, policy: str, trial: Trial, engine: Engine | None = None) -> Arm:
    adviser = None if policy == "none" else (engine or warmed_up(route, policy, trial)).process
    arm = Arm()
    for number, seed in enumerate(trial.seeds):
        day = run_day(
            route.lines[number % len(route.lines)],
            seed,
            number,
            adviser,
            compliance=trial.compliance,
            radio_delay_s=trial.radio_delay_s,
            feed=trial.feed,
        )
        arm.days.append(totals_of(day))
        if not number:
            arm.first_calls, arm.first_bunched = day.calls, regularity_of(day).bunched_at
    return arm


def _run_task(routes: Sequence[SimulatedRoute], trial: Trial, task: tuple[int, str]) -> Arm:
    return run_arm(routes[task[0]], task[1], trial)


def run_trial(
    routes: Sequence[SimulatedRoute], trial: Trial, jobs: int = 1, on_arm: Callable[[], object] = lambda: None
) -> list[dict[str, Arm]]:
    """For each route, each policy's arm. The result does not depend on `jobs`."""
    tasks = {(number, policy): 1 for number in range(len(routes)) for policy in trial.policies}
    arms = dict(by_route(partial(_run_task, routes, trial), tasks, jobs, lambda _: on_arm()))
    return [{policy: arms[number, policy] for policy in trial.policies} for number in range(len(routes))]
