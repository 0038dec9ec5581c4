"""All that an engine says, as plain data. Run as a module, it carries on from states in a new process."""

import json
import sys
from pathlib import Path

from tests.support.buses import ROUTE
from tests.support.observed import WatchedEngine
from unbunch import Settings, StopEvent


def transcript(engine, stop_events):
    """For each event, its messages and its forecasts as [stops, headways, spreads, chances]."""
    said = []
    for event in stop_events:
        step = engine.step(event)
        said.append(
            {
                "messages": [message.model_dump(mode="json") for message in step.messages],
                "forecasts": [
                    [f.target_stop_ids, f.headways_s.tolist(), f.spreads_s.tolist(), f.probabilities.tolist()]
                    for f in step.forecasts
                ],
            }
        )
    return said


def with_riders(rows):
    return [
        row | {"boardings": n * 7 % 11, "alightings": n * 5 % 7, "load": 20} for n, row in enumerate(rows)
    ]


if __name__ == "__main__":
    given, answers = json.loads(Path(sys.argv[1]).read_text()), {}
    for name, job in given["jobs"].items():
        engine = WatchedEngine(Settings.model_validate(job["settings"]))
        engine.load(ROUTE, job["state"])
        answers[name] = transcript(engine, map(StopEvent.model_validate, given["rows"]))
    print(json.dumps(answers))
