"""Which methods a report compares."""

from typing import get_args

from unbunch.errors import InputError, did_you_mean, name_key
from unbunch.settings import Method
from unbunch_replay.evaluation.papers import BENCHMARKS

BASELINE = "threshold"
LIVE_METHODS: tuple[str, ...] = get_args(Method)


def choose_methods(asked: list[str], default: str) -> list[str]:
    """The verdict is about the first: the default if it is there, or else any but the baseline."""
    known = {name_key(name): [name] for name in (*LIVE_METHODS, *BENCHMARKS)}
    known["all"] = [default, BASELINE, *LIVE_METHODS, *BENCHMARKS]
    chosen = []
    for name in (part.strip() for text in asked for part in text.split(",")):
        if name_key(name) not in known:
            choices = ", ".join(dict.fromkeys(known["all"]))
            raise InputError(f"--method must be all or one of {choices}.{did_you_mean(name, known['all'])}")
        chosen += known[name_key(name)]
    chosen = chosen or [default, BASELINE, "delta-rule"]
    subject = min(chosen, key=lambda name: (name == BASELINE, name != default))
    return list(dict.fromkeys([subject, *chosen]))
