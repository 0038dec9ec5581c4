"""Replays history through the adaptive method, and keeps what it saw and what came of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import cast
from zlib import crc32

import numpy as np

from unbunch import Settings, StopEvent
from unbunch.engine import Encounter, Forecaster, NewVisit, ObservedEngine, Observer, Pair, Risk, Run
from unbunch.engine.forecast.adaptive import Adaptive, Awaited, Singles, StoredAwaited, Weights
from unbunch.outcomes import Outcome

_EXAMPLE_TURNS = 3


@dataclass(frozen=True)
class Variant:
    """The same days as another agency might report them: fewer stops, or another idea of bunched."""

    one_stop_in: int
    bunched_share: float

    def apply(self, events: Iterable[StopEvent]) -> Iterator[StopEvent]:
        salt = str(self)
        return (
            event for event in events if crc32((salt + event.stop_id).encode()) // 7 % self.one_stop_in == 0
        )


@dataclass
class Recording:
    stop_examples: list[Singles] = field(default_factory=list)
    stories: list[tuple[Singles, Singles]] = field(default_factory=list)
    """For each pair, the summaries at which it could have alarmed, and the lead that each had, or NaN."""


class _Examples(Observer):
    """Keeps more of one route's forecasts than the method itself learns from, each with its outcome."""

    def __init__(self, into: Recording) -> None:
        self._into = into
        self._awaited = Awaited(StoredAwaited())

    def visited(self, visit: NewVisit) -> None:
        move, method = visit.move, cast(Adaptive, visit.forecaster)
        self._into.stop_examples += self._awaited.complete(move.run, move.visit, method.tracker.fleet.runs)
        if move.pair is not None and (turn := method.turn_to_learn(move.pair)) is not None:
            for extra in range(_EXAMPLE_TURNS):
                self._awaited.keep(move.pair, method.inputs(move.pair), turn + extra)

    def ended(self, run: Run) -> None:
        self._awaited.forget(run)


class _Stories(Observer):
    """Keeps every chance that a pair had to raise an alarm."""

    def __init__(self, into: Recording) -> None:
        self._into = into
        self._seen: dict[str, list[tuple[float, Singles]]] = {}

    def assessed(self, pair: Pair, risk: Risk, encounter: Encounter, forecaster: Forecaster) -> None:
        method = cast(Adaptive, forecaster)
        if not encounter.settled and method.is_watched(pair) and pair.goes_on_together:
            self._seen.setdefault(encounter.incident_id, []).append(
                (method.tracker.now_s, method.summary(pair))
            )

    def settled(self, outcome: Outcome) -> None:
        onset_s = np.nan if outcome.onset_s is None else outcome.onset_s
        seen = [
            (onset_s - at_s, row)
            for at_s, row in self._seen.pop(outcome.incident_id, ())
            if not at_s >= onset_s
        ]
        if seen and not outcome.born_bunched:
            leads_s, rows = zip(*seen, strict=True)
            self._into.stories.append((np.array(rows), np.array(leads_s, dtype=np.float32)))


def record(
    events: Iterable[StopEvent], variant: Variant, weights: Weights, into: Recording, stories: bool
) -> None:
    """Keep one route's examples for the stop model, or else its pairs' stories."""
    settings = Settings(policy="none", gap_alarms=False, bunched_share=variant.bunched_share)
    observer = _Stories(into) if stories else _Examples(into)
    engine = ObservedEngine(settings, observer, partial(Adaptive, weights=weights))
    for event in variant.apply(events):
        engine.step(event)
