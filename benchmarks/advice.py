"""What the default policy costs, and what it does to the engine's learning.

    python benchmarks/advice.py cpu|history|recall [EVENTS.csv[.gz]...] [--routes R,R] [--method M] [--days N]

cpu      the engine's CPU time on the files with the default policy, over that with none
history  that the files give the same alarms, outcomes and learning under every policy, as no bus obeys
recall   alarm recall on uncontrolled days, before and after --days controlled ones: on the made-up
         lines, and on routes fitted to the files
"""

import argparse
import time
from pathlib import Path
from typing import Any, get_args

from unbunch import Engine, Settings, StopEvent
from unbunch.engine import ObservedEngine, Observer
from unbunch.outcomes import Outcome, Tally
from unbunch.settings import Policy
from unbunch.tables.reading import read_events
from unbunch_replay.simulator.builtin import built_in_lines
from unbunch_replay.simulator.day import run_day
from unbunch_replay.simulator.fit import SimulatedRoute, fit_route
from unbunch_replay.simulator.trial import Trial, run_arms, warmed_up

UNCONTROLLED_SEEDS = (501, 502, 503)
CHUNK = 500


def cpu(events: list[StopEvent], settings: Settings) -> None:
    """The engines take turns, so that a busy machine slows both alike."""
    engines = {name: Engine(settings.model_copy(update={"policy": name})) for name in ("none", "default")}
    spent_s = dict.fromkeys(engines, 0.0)
    for start in range(0, len(events), CHUNK):
        for name, engine in engines.items():
            began_s = time.process_time()
            for event in events[start : start + CHUNK]:
                engine.process(event)
            spent_s[name] += time.process_time() - began_s
    print(f"default / none: {spent_s['default'] / spent_s['none']:.2f} over {len(events):,} events")
    print(
        ", ".join(
            f"{name} {1e6 * total_s / len(events):.0f} µs an event" for name, total_s in spent_s.items()
        )
    )


class WatchedEngine(ObservedEngine, Observer):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, self)
        self.outcomes: list[Outcome] = []

    def settled(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)


def history(events: list[StopEvent], settings: Settings) -> None:
    stories: dict[str, Any] = {}
    for policy in get_args(Policy):
        engine, said, issued = WatchedEngine(settings.model_copy(update={"policy": policy})), [], set()
        for event in events:
            step = engine.step(event)
            said += [message for message in step.messages if message.type != "action"]
            issued |= {message.action_id for message in step.messages if message.type == "action"}
        stories[policy] = (
            said,
            engine.outcomes,
            [engine.dump(route)["learned"] | {"policy": None} for route in engine.route_ids()],
        )
        same = "the same as" if stories[policy] == stories["none"] else "DIFFERENT from"
        print(f"{policy}: {len(issued):,} instructions; alarms, outcomes and learning {same} none")


def score(
    route: SimulatedRoute, engine: WatchedEngine, state: dict[str, Any], first_day: int, tallies: list[Tally]
) -> None:
    """Each uncontrolled day starts from the same state."""

    def watch(event: StopEvent) -> list[object]:
        engine.outcomes.clear()
        engine.step(event)
        for outcome in engine.outcomes:
            if outcome.service_date == event.service_date:
                for tally in tallies:
                    tally.add(outcome)
        return []

    for number, seed in enumerate(UNCONTROLLED_SEEDS):
        engine.load(route.lines[0].route_id, state)
        run_day(route.lines[number % len(route.lines)], seed, first_day, watch)


def recall(routes: list[SimulatedRoute], settings: Settings, days: int) -> None:
    trial, together = Trial(settings, ["default"], range(1, days + 1)), (Tally(), Tally())
    for route in routes:
        engine, route_id, own = (
            warmed_up([route], "default", trial),
            route.lines[0].route_id,
            (Tally(), Tally()),
        )
        before = engine.dump(route_id)
        run_arms([route], "default", trial, engine)
        for when, state in enumerate((before, engine.dump(route_id))):
            score(route, engine, state, when * days, [own[when], together[when]])
        show(route.lines[0].name, *own)
    show("together", *together)


def show(name: str, before: Tally, after: Tally) -> None:
    print(
        f"{name}: recall {before.recall:.3f} then {after.recall:.3f}, "
        f"precision {before.precision:.3f} then {after.precision:.3f}, {after.onsets} onsets",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=["cpu", "history", "recall"])
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--routes", default="")
    parser.add_argument("--method", default=Settings().method)
    parser.add_argument("--days", type=int, default=20)
    args = parser.parse_args()
    if not args.files and args.measure != "recall":
        parser.error(f"{args.measure} needs a file")
    settings, routes = Settings(method=args.method), [SimulatedRoute([line]) for line in built_in_lines()]
    if args.files:
        table, _ = read_events(args.files, settings, routes=[name for name in args.routes.split(",") if name])
        if args.measure != "recall":
            return {"cpu": cpu, "history": history}[args.measure](list(table), settings)
        for route_id, rows in table.rows_by_route().items():
            routes.append(fit_route(route_id, table.take(rows), settings))
    return recall(routes, settings, args.days)


if __name__ == "__main__":
    main()
