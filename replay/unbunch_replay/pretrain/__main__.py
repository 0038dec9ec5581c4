"""Fit the adaptive method's starting weights on stop events, and write them as weights.json."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from unbunch import InputError, Settings
from unbunch.engine.forecast.adaptive import ALARM_SIZES, STOP_SIZES, Net, Weights
from unbunch.plumbing import prepare_outputs, write_whole
from unbunch.tables import EventTable, read_events
from unbunch_replay.pretrain.fitting import fit_alarm, fit_stops
from unbunch_replay.pretrain.recording import Recording, Variant, record

_FOR_STOPS = (Variant(1, 0.25), Variant(3, 0.3))
_FOR_ALARMS = (Variant(1, 0.25), Variant(2, 0.3), Variant(3, 0.25), Variant(4, 0.2))
_LEAST_EVENTS = 1500
"""A route with fewer is too thinly served to bunch."""


def pretrain(routes: list[EventTable]) -> Weights:
    generator = np.random.default_rng(0)
    stops, alarm = Net.untrained(STOP_SIZES, generator), Net.untrained(ALARM_SIZES, generator)
    untrained = Weights(stops, np.ones_like(stops.weights), alarm)
    examples = _record(routes, _FOR_STOPS, untrained, stories=False).stop_examples
    if not examples:
        raise InputError(f"no route has {_LEAST_EVENTS} events of frequent service")
    stops, squares = fit_stops(np.array(examples), generator)
    stories = _record(routes, _FOR_ALARMS, Weights(stops, squares, alarm), stories=True).stories
    if not stories:
        raise InputError("no two buses come close to each other")
    return Weights(stops, squares, fit_alarm(stories, generator))


def _record(
    routes: list[EventTable], variants: tuple[Variant, ...], weights: Weights, stories: bool
) -> Recording:
    recording = Recording()
    for variant in variants:
        print(f"Replaying {len(routes)} routes as {variant}", file=sys.stderr)
        for events in routes:
            record(events, variant, weights, recording, stories)
    return recording


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m unbunch_replay.pretrain", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="stop events; each file is replayed by itself")
    parser.add_argument(
        "--credit", required=True, help="the data's source and licence, kept with the weights"
    )
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    try:
        prepare_outputs([arguments.out], arguments.files)
        tables = [read_events([path], Settings())[0] for path in arguments.files]
        routes = [table.take(rows) for table in tables for rows in table.rows_by_route().values()]
        weights = pretrain([route for route in routes if len(route) >= _LEAST_EVENTS])
        write_whole(arguments.out, (json.dumps(weights.to_plain(arguments.credit), indent=1) + "\n").encode())
    except (InputError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
