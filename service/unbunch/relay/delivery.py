"""Sends messages one at a time, until each is taken.

Invariants:

1. The receiver takes a route's messages in their order. One that the next has passed is never sent again.
2. A message that fails holds up its own route only, unless others fail too or the receiver says to wait.
3. The place that is kept never passes a message that is still waiting.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count
from logging import ERROR, INFO, WARNING
from typing import Literal, Protocol

from prometheus_client import CollectorRegistry, Counter, Gauge
from pydantic import BaseModel, ValidationError

from unbunch.errors import explain
from unbunch.ingest.fetching import Stopped, backoff_s
from unbunch.kafka import Bookmark, Record
from unbunch.plumbing.logs import SparingLog, log
from unbunch.relay.forms import Heading, body_of
from unbunch.relay.webhook import Failure, Webhook
from unbunch.serve.health import Pulse
from unbunch.settings import RelaySettings

_MOST_WAITING = 50_000
_MOST_NOTE_BYTES = 4000
_TURN_S = 0.2
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 30.0
_FEWEST_TRIES = 8
_RESULTS = ("sent", "refused", "given_up", "lapsed", "filtered", "unreadable")


class Messages(Protocol):
    """Where they come from."""

    @property
    def problem(self) -> str | None: ...

    def poll(self, timeout_s: float) -> Sequence[Record]: ...

    @property
    def notes(self) -> Mapping[int, str]:
        """By partition, those that were kept with the place that it started from."""

    def keep_place(self, waiting: Mapping[int, Bookmark]) -> None:
        """All that `poll` has returned is dealt with, but for these partitions from these offsets on."""

    @property
    def caught_up(self) -> bool: ...


class _Note(BaseModel):
    """Kept with a place, so that a restart does not send again what other routes sent while one waited."""

    version: Literal[1] = 1
    read_to: int
    waiting_from: dict[str, int]

    @classmethod
    def shows_done(cls, note: str, route_id: str, offset: int) -> bool:
        with suppress(ValidationError):
            known = cls.model_validate_json(note)
            return offset < known.waiting_from.get(route_id, known.read_to)
        return False


@dataclass
class _Waiting:
    turn: int
    record: Record
    heading: Heading
    tries: int = 0
    retry_at: float = 0.0
    first_failed_at: float = 0.0


class Relay:
    def __init__(self, settings: RelaySettings, stop: threading.Event, registry: CollectorRegistry) -> None:
        self._settings, self._stop, self._webhook = settings, stop, Webhook(settings, stop)
        self._by_route: dict[str, deque[_Waiting]] = {}
        self._read_to: dict[int, int] = {}
        self._has_gone_back = False
        self._turns, self._waiting = count(), 0
        self._failed: list[str] = []
        """The routes of the failures since a message was last taken."""
        self._resume_at = 0.0
        self._problem: str | None = None
        self._log_sparingly = SparingLog()
        self.pulse = Pulse("starting")
        self.counts = dict.fromkeys(_RESULTS, 0)
        prefix = "unbunch_relay"
        self._results = Counter(f"{prefix}_messages", "What became of them.", ["result"], registry=registry)
        self._failures = Counter(f"{prefix}_failures", "Posts that were not taken.", registry=registry)
        waiting = Gauge(f"{prefix}_waiting_messages", "Read, and not yet taken.", registry=registry)
        waiting.set_function(lambda: self._waiting)
        for result in _RESULTS:
            self._results.labels(result)

    def run(self, messages: Messages, idle_s: float | None = None) -> None:
        """Until it is stopped, or has had nothing to send for `idle_s`."""
        log(INFO, f"relaying to {self._webhook.name}")
        busy_at = time.monotonic()
        with closing(self._webhook):
            while not self._stop.is_set():
                wait_s = min(self._until_due_s(), _TURN_S)
                if self._waiting < _MOST_WAITING:
                    for record in messages.poll(wait_s):
                        self._admit(record, messages.notes.get(record.partition))
                        busy_at = time.monotonic()
                else:
                    self._stop.wait(wait_s)
                if self._waiting:
                    busy_at = time.monotonic()
                with suppress(Stopped):
                    self._send_due()
                self.pulse.beat(self._problem or messages.problem)
                messages.keep_place(self._places())
                if (
                    idle_s is not None
                    and time.monotonic() - busy_at > idle_s
                    and not self._waiting
                    and messages.caught_up
                ):
                    return

    def _admit(self, record: Record, note: str | None) -> None:
        # On a topic that was made again, the note's offsets mean other messages.
        self._has_gone_back |= record.offset < self._read_to.get(record.partition, 0)
        self._read_to[record.partition] = record.offset + 1
        try:
            heading = Heading.model_validate_json(record.value or b"")
        except ValidationError as error:
            self._log_sparingly(WARNING, "skipped a record", offset=record.offset, cause=explain(error))
            return self._count("unreadable")
        if note and not self._has_gone_back and _Note.shows_done(note, heading.route_id, record.offset):
            return None
        if not heading.is_wanted(self._settings):
            return self._count("filtered")
        self._by_route.setdefault(heading.route_id, deque()).append(
            _Waiting(next(self._turns), record, heading)
        )
        self._waiting += 1
        return None

    def _until_due_s(self) -> float:
        due_at = min((own[0].retry_at for own in self._by_route.values()), default=float("inf"))
        return max(max(due_at, self._resume_at) - time.monotonic(), 0.0)

    def _places(self) -> dict[int, Bookmark]:
        firsts: dict[int, dict[str, int]] = defaultdict(dict)
        for route_id, own in self._by_route.items():
            for each in own:
                firsts[each.record.partition].setdefault(route_id, each.record.offset)
        places = {}
        for number, routes in firsts.items():
            note = _Note(read_to=self._read_to[number], waiting_from=routes).model_dump_json()
            places[number] = Bookmark(min(routes.values()), note * (len(note.encode()) <= _MOST_NOTE_BYTES))
        return places

    def _send_due(self) -> None:
        until = time.monotonic() + _TURN_S
        while (now := time.monotonic()) < until and not self._until_due_s() and not self._stop.is_set():
            due = (own[0] for own in self._by_route.values() if own[0].retry_at <= now)
            self._send(min(due, key=lambda each: (each.tries, each.turn)))

    def _send(self, message: _Waiting) -> None:
        own, settings = self._by_route[message.heading.route_id], self._settings
        if self._has_lapsed(message):
            self._log_sparingly(WARNING, "messages have expired, and are not sent", id=message.heading.id)
            self._end(message, "lapsed")
        elif (failure := self._post(message)) is None:
            self._end(message, "sent")
        elif failure.is_final:
            self._end(message, "refused", failure.cause)
        else:
            self._put_off(message, failure)
            failing_s = time.monotonic() - message.first_failed_at
            is_stuck = message.tries >= _FEWEST_TRIES and failing_s >= settings.relay_give_up_after_s
            if is_stuck and failure.is_server_error and not failure.is_busy:
                # Only another message can show whether the trouble is this one or the receiver.
                following = next(
                    (each for each in own if each is not message and not self._has_lapsed(each)), None
                )
                if following and self._post(following) is None:
                    while own[0] is not following:
                        self._end(own[0], "given_up" if own[0] is message else "lapsed", failure.cause)
                    self._end(following, "sent")

    def _has_lapsed(self, message: _Waiting) -> bool:
        return not self._settings.relay_lapsed and message.heading.expires.timestamp() <= time.time()

    def _post(self, message: _Waiting) -> Failure | None:
        body = body_of(message.heading, message.record.value or b"", self._settings.relay_format)
        if failure := self._webhook.post(body, message.heading.key):
            self._failures.inc()
            if failure.is_busy:
                self._resume_at = time.monotonic() + max(
                    _backoff_s(len(self._failed) + 1), failure.retry_after_s
                )
        else:
            if self._problem:
                self._log_sparingly(INFO, "the webhook takes messages again")
            self._failed, self._problem = [], None
        return failure

    def _end(self, message: _Waiting, result: str, cause: str | None = None) -> None:
        """Of the first of its route."""
        route_id = message.heading.route_id
        if cause:
            log(ERROR, "passed over a message", id=message.heading.id, route_id=route_id, cause=cause)
        self._by_route[route_id].popleft()
        if not self._by_route[route_id]:
            del self._by_route[route_id]
        self._waiting -= 1
        self._count(result)

    def _put_off(self, message: _Waiting, failure: Failure) -> None:
        now, self._problem = time.monotonic(), failure.cause
        self._log_sparingly(WARNING, "a message was not taken, and waits", cause=failure.cause)
        message.tries += 1
        message.first_failed_at = message.first_failed_at or now
        message.retry_at = now + _backoff_s(message.tries)
        self._failed = [*self._failed[-20:], message.heading.route_id]
        if len(set(self._failed)) > 1:
            self._resume_at = max(self._resume_at, now + _backoff_s(len(self._failed)))

    def _count(self, result: str) -> None:
        self.counts[result] += 1
        self._results.labels(result).inc()


def _backoff_s(failures: int) -> float:
    return min(backoff_s(_FIRST_RETRY_S, failures), _LONGEST_RETRY_S)
