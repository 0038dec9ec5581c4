"""Replays history through the adaptive method, and keeps what it saw and what came of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np

from unbunch import Settings, StopEvent
from unbunch.engine.forecast.adaptive import Adaptive
from unbunch.engine.forecast.adaptive.net import Singles
from unbunch.engine.forecast.adaptive.shipped import Weights
from unbunch.engine.forecast.protocol import Risk
from unbunch.engine.route import Route
from unbunch.engine.track.encounters import Encounter
from unbunch.engine.track.pairs import Pair
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Tracker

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


class _Recorder(Adaptive):
    """Raises no alarm, so that every chance to raise one is seen."""

    def __init__(self, tracker: Tracker, weights: Weights, recording: Recording, stories: bool) -> None:
        super().__init__(tracker, weights)
        self._recording = recording
        self._keeps_stories = stories
        self._seen: dict[tuple[int, int], list[tuple[float, Singles]]] = {}

    def assess(self, pair: Pair) -> Risk:
        if self._keeps_stories and self.is_watched(pair) and pair.goes_on_together:
            self._seen.setdefault(pair.key, []).append((self.tracker.now_s, self._summary(pair)))
        return Risk(0.0, is_alarming=False, is_calm=True)

    def conclude(self, encounter: Encounter) -> None:
        onset_s = np.nan if encounter.onset_s is None else encounter.onset_s
        seen = [
            (onset_s - time_s, row)
            for time_s, row in self._seen.pop(encounter.key, ())
            if not time_s >= onset_s
        ]
        if seen and not encounter.born_bunched:
            leads_s, rows = zip(*seen, strict=True)
            self._recording.stories.append((np.array(rows), np.array(leads_s, dtype=np.float32)))

    def forget(self, run: Run) -> None:
        super().forget(run)
        self._seen = {key: seen for key, seen in self._seen.items() if run.number not in key}

    def _await(self, pair: Pair, turn: int) -> None:
        for extra in range(1 if self._keeps_stories else _EXAMPLE_TURNS):
            super()._await(pair, turn + extra)

    def _learn_stop(self, example: Singles) -> None:
        if self._keeps_stories:
            super()._learn_stop(example)
        else:
            self._recording.stop_examples.append(example)


def record(
    events: Iterable[StopEvent], variant: Variant, weights: Weights, into: Recording, stories: bool
) -> None:
    """Keep the stop model's examples, or else pairs' stories, with that model learning as it does live."""
    settings = Settings(policy="none", gap_alarms=False, bunched_share=variant.bunched_share)
    routes: dict[str, Route] = {}
    for event in variant.apply(events):
        if event.route_id not in routes:
            routes[event.route_id] = Route(
                event.route_id, settings, None, lambda tracker: _Recorder(tracker, weights, into, stories)
            )
        routes[event.route_id].step(event)
