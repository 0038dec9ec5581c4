"""The default method against `threshold`, from a cold start, on simulated routes that its weights never saw.

python benchmarks/kinds.py [METHOD...]
"""

import sys
from collections import Counter

from unbunch import Settings
from unbunch.engine import ObservedEngine, Observer
from unbunch.outcomes import Outcome, Tally
from unbunch_replay.simulator.kinds import KINDS, simulated_route

SEEDS = range(300, 304)
DAYS = 2


class Scores(Observer):
    def __init__(self) -> None:
        self.tally = Tally()
        self.raised: Counter[str | None] = Counter()

    def settled(self, outcome: Outcome) -> None:
        self.tally.add(outcome)


def main() -> None:
    for kind in KINDS:
        events = [event for seed in SEEDS for event in simulated_route(kind, seed, DAYS)]
        for method in sys.argv[1:] or ("adaptive", "threshold"):
            scores = Scores()
            settings = Settings.model_validate({"method": method, "policy": "none", "gap_alarms": False})
            engine, tally, raised = ObservedEngine(settings, scores), scores.tally, scores.raised
            for event in events:
                raised.update(m.incident_id for m in engine.process(event) if m.status == "raised")
            for route_id in engine.route_ids():
                for outcome in engine.pending_outcomes(route_id):
                    tally.add(outcome)
            print(
                f"{kind}, {method}: F1 {tally.f1:.3f} on {tally.onsets} onsets, "
                f"lead {(tally.median_lead_s or 0) / 60:.1f} min, "
                f"repeats {raised.total() / len(raised) - 1:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
