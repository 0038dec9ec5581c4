"""What the delta rules earn on simulated days of rain and of roadworks, with and without a fitted table.

    python benchmarks/delta_rules.py

Each trial learns from a week of ordinary days, and is scored in the direction that has the trouble.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from unbunch import Settings, StopEvent
from unbunch.cli.flags import load_settings
from unbunch.engine import NewVisit, ObservedEngine, Observer
from unbunch.outcomes import Outcome, Tally
from unbunch_replay.simulator.builtin import make_line
from unbunch_replay.simulator.day import Day, run_day
from unbunch_replay.simulator.export import stop_events, write_stop_events
from unbunch_replay.simulator.line import BlockedRoad

LINE = make_line("1", hours=(6, 16))
STOPS_AHEAD = 5
TROUBLES = {
    "rain": BlockedRoad(0, range(23), 9 * 3600, 14 * 3600, 1.3),
    "roadworks": BlockedRoad(0, range(8, 11), 9 * 3600, 14 * 3600, 3.0),
}
RULES: dict[str, dict[str, Any]] = {
    "both off": {"trip_tolerance": 1, "stop_rate_start": 1e-6, "stop_rate_min": 1e-6, "stop_rate_max": 1e-6},
    "as shipped": {},
    "eager": {"trip_tolerance": 0.01, "trip_rule": "linear", "trip_rate_start": 0.7, "trip_rate_max": 0.7},
}


class Errors(Observer):
    def __init__(self) -> None:
        self.errors_s: list[float] = []
        self.tally = Tally()
        self._made: dict[tuple[int, int, int], float] = {}

    def visited(self, visit: NewVisit) -> None:
        pair = visit.move.pair
        if pair is None or pair.follower.direction_id != "0":
            return
        if (made_s := self._made.pop((*pair.key, pair.visit.place), None)) is not None:
            self.errors_s.append(abs(made_s - pair.headway_s))
        if len(pair.ahead.places) >= STOPS_AHEAD:
            headway_s = visit.forecaster.forecast(pair).headways_s.item(STOPS_AHEAD - 1)
            self._made[*pair.key, pair.ahead.places[STOPS_AHEAD - 1]] = headway_s

    def settled(self, outcome: Outcome) -> None:
        if outcome.direction_id == "0":
            self.tally.add(outcome)


def played(settings: Settings, days: list[Day], observer: Observer, state: Any = None) -> Any:
    engine = ObservedEngine(settings, observer)
    for day in days:
        if state:
            engine.load(LINE.route_id, state | {"live": None})
        for row in stop_events(day):
            engine.process(StopEvent.model_validate(row))
    return engine.dump(LINE.route_id)


def with_a_table(week: list[Day], folder: Path) -> Settings:
    write_stop_events(week, folder / "week.csv")
    fit = ["-c", "from unbunch.cli.main import main; main()", "fit", "week.csv", "--out", "table.json"]
    subprocess.run([sys.executable, *fit], cwd=folder, check=True, capture_output=True)
    (folder / "settings.toml").write_text('[delta_rule]\ntable = "table.json"\n')
    return load_settings(folder / "settings.toml").for_route(LINE.route_id)


def main() -> None:
    week = [run_day(LINE, day, day) for day in range(7)]
    with TemporaryDirectory() as folder:
        tables = {"running means": None, "fitted table": with_a_table(week, Path(folder)).delta_rule.table}
    for source, table in tables.items():
        base = {"method": "delta-rule", "policy": "none", "gap_alarms": False}
        state = played(Settings.model_validate(base | {"delta_rule": {"table": table}}), week, Observer())
        for trouble, incident in TROUBLES.items():
            days = [run_day(replace(LINE, incident=incident), day, day) for day in range(7, 10)]
            for name, rules in RULES.items():
                errors = Errors()
                played(
                    Settings.model_validate(base | {"delta_rule": rules | {"table": table}}),
                    days,
                    errors,
                    state,
                )
                print(
                    f"{trouble}, {source}, {name}: "
                    f"error {STOPS_AHEAD} stops ahead {fmean(errors.errors_s):.1f} s, "
                    f"F1 {errors.tally.f1:.2f} on {errors.tally.onsets} onsets"
                )


if __name__ == "__main__":
    main()
