"""A desk that paces itself, against one that takes calls as they come above a fixed saving.

    python -m benchmarks.desk CALLS_PER_HOUR LEAST_SAVING_MIN... [--seed N] [--days N]

On the three made-up lines, under the conditions of `unbunch simulate --field`. A saving of 0 stands for the
desk as shipped.
"""

import argparse
from contextlib import nullcontext
from unittest.mock import patch

from unbunch import Settings
from unbunch.engine.desk import Desk
from unbunch_replay.simulator.builtin import built_in_lines
from unbunch_replay.simulator.day import Conditions
from unbunch_replay.simulator.fit import SimulatedRoute
from unbunch_replay.simulator.trial import Trial, add_up, run_arms

FIELD = Conditions(compliance=0.6, feed_delay_s=45, has_counts=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("calls", type=int)
    parser.add_argument("savings", type=float, nargs="+")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--days", type=int, default=20)
    given = parser.parse_args()
    routes, seeds = (
        [SimulatedRoute([line]) for line in built_in_lines()],
        range(given.seed, given.seed + given.days),
    )

    def excess_wait_s(policy, **advice):
        settings = Settings(desks={"all": {"routes": ["*"], "calls_per_hour": given.calls}}, advice=advice)
        arms = run_arms(routes, policy, Trial(settings, [policy], seeds, FIELD))
        total = add_up(day for arm in arms for day in arm.days)
        return (total.wait_s - total.planned_wait_s) / total.riders

    before_s = excess_wait_s("none")
    for saving in given.savings:
        with patch.object(Desk, "_can_afford", lambda *_: True) if saving else nullcontext():
            after_s = excess_wait_s("default", **({"least_saving_min": saving} if saving else {}))
        name = f"least_saving_min = {saving:g}" if saving else "paced"
        print(f"{given.calls} calls, {name}: excess wait {after_s / before_s - 1:+.1%}", flush=True)


if __name__ == "__main__":
    main()
