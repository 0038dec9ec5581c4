"""Plays history on the dispatcher's page, with no broker."""

import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from math import inf

from unbunch.board import Banner, Board, Playback, PlaybackChange, Record, Response, Server, Source, Stories
from unbunch.errors import InputError
from unbunch.events import StopEvent
from unbunch.messages import Action
from unbunch.settings import BoardSettings
from unbunch.times import parse_clock_s
from unbunch_replay.player import Replay, start_engine
from unbunch_replay.publish import LONGEST_PAUSE_S

DEFAULT_SPEED = 5.0

# The page's requests wait for the board's lock, so the player holds it for little at a time.
_TURN_S = 0.03
_REST_S = 0.1
_VIEWS_S = 0.015
_MOST_OWED_S = 2.0
_TIDY_EVERY_S = 30.0


def play_on_board(
    replay: Replay, settings: BoardSettings, speed: float | None, start: str | None, open_page: bool
) -> None:
    """Until the process is told to stop: the page stays up at the end of the events."""
    player = Player(replay, settings, DEFAULT_SPEED if speed is None else speed, start)
    server = Server(settings)
    threading.Thread(target=player.run, name="player", daemon=True).start()
    server.run(player, open_page)


class Player(Source):
    """The board's clock is the playhead. Everything here is guarded by the board's lock."""

    def __init__(self, replay: Replay, settings: BoardSettings, speed: float, start: str | None) -> None:
        if not 0 <= speed < inf:
            raise InputError("--speed must be 0 (as fast as it goes) or a multiple of real time, such as 60")
        self._now_s = self._played_s = self._tidied_s = self._owed_s = 0.0
        self.board = Board(settings.stale_after_s, lambda: self._now_s)
        self._replay = replay
        self._first_s, self._last_s = map(float, replay.events.times_s[[0, -1]])
        self._speed, self._paused, self._failed = speed, False, False
        self._responses: list[Response] = []
        self._silent_after_s = {
            route_id: replay.settings.for_route(route_id).silent_after_s
            for route_id in replay.events.rows_by_route()
        }
        self._rewind()
        self._seek_s = None if start is None else self._find_start(start)

    def run(self) -> None:
        turned_at = time.monotonic()
        try:
            while True:
                before, turned_at = turned_at, time.monotonic()
                with self.board.lock:
                    is_behind = self.turn(turned_at - before)
                time.sleep(0.002 if is_behind else _REST_S)
        finally:
            self._failed = True

    def turn(self, elapsed_s: float) -> bool:
        """Plays what is due after this much real time. True if there was more than one turn can take."""
        if self._seek_s is not None:
            until_s = self._seek_s
        elif self._paused or self._next is None:
            until_s = self._now_s
        else:
            if self._next.known_at_s - self._played_s > LONGEST_PAUSE_S:
                self._now_s = max(self._now_s, self._next.known_at_s)
            ahead_s = self._owed_s + elapsed_s * self._speed if self._speed else inf
            until_s = min(self._now_s + ahead_s, self._last_s)
        is_behind = self._play(until_s)
        # A burst of events is made up for, but a machine that is too slow runs up no debt.
        is_owing = is_behind and self._seek_s is None
        self._owed_s = min(until_s - self._now_s, _MOST_OWED_S * self._speed) if is_owing else 0.0
        if not is_behind:
            self._now_s, self._seek_s = until_s, None
        if self._seek_s is None:
            self._refresh_advised_routes()
        if self._now_s - self._tidied_s >= _TIDY_EVERY_S:
            self._tidied_s = self._now_s
            self.board.forget_old()
            for route in self.board.routes.values():
                route.silent = self._now_s - route.heard_s > self._silent_after_s[route.id]
        return is_behind

    def playback(self) -> Playback:
        playback = Playback(state="playing", speed=self._speed, first_s=self._first_s, last_s=self._last_s)
        if self._seek_s is not None:
            playback.state = "seeking"
        elif self._next is None:
            playback.state = "ended"
        elif self._paused:
            playback.state = "paused"
        return playback

    def control(self, change: PlaybackChange) -> None:
        self._paused = self._paused if change.paused is None else change.paused
        self._speed = self._speed if change.speed is None else change.speed
        if change.seek_s is not None:
            self._seek_s = min(max(change.seek_s, self._first_s), self._last_s)
            if self._seek_s < self._now_s:
                self._rewind()

    def notices(self) -> list[Banner]:
        if self._failed:
            return [Banner(kind="service", stale=True, text="The replay has failed: see its terminal.")]
        if self._seek_s is not None:
            return [Banner(kind="replay", stale=False, text="Playing the events up to the chosen time…")]
        if self._next is None:
            return [
                Banner(kind="replay", stale=False, text="The replay has ended. Drag the slider to go back.")
            ]
        return []

    def refresh_view(self, route_id: str) -> None:
        if self._changed.pop(route_id, False):
            self.board.route(route_id).take_view(self._engine.view(route_id), self._now_s)

    def keep(self, record: Record) -> None:
        with self.board.lock:
            self.board.responses.add(record)
            if isinstance(record, Response):
                self._responses.append(record)

    def history(self) -> tuple[list[Response], Stories]:
        with self.board.lock:
            return list(self._responses), self._stories

    def _rewind(self) -> None:
        """The engine can't run backwards, but it gives the same messages when it runs again."""
        self._engine = start_engine(self._replay, self._silent_after_s)
        self._events = iter(self._replay.events)
        self._next = next(self._events, None)
        self._now_s = self._played_s = self._tidied_s = self._first_s
        self._stories = Stories()
        self._changed: dict[str, bool] = {}
        """The routes whose views are out of date, those that have been so longest first."""
        self.board.routes.clear()

    def _play(self, until_s: float) -> bool:
        deadline = time.monotonic() + _TURN_S
        while self._next is not None and (event_s := self._next.known_at_s) <= until_s:
            if time.monotonic() > deadline:
                return True
            self._played_s, self._now_s = event_s, max(self._now_s, event_s)
            self._step(self._next)
            self._next = next(self._events, None)
        return False

    def _step(self, event: StopEvent) -> None:
        messages, route = self._engine.process(event), self.board.route(event.route_id)
        if not route.clock_s:
            route.name, route.zone = event.route_name, self._zone_of(event)
        self._changed[route.id] = True
        # Each event is heard when it happened, even one that the engine sets aside.
        route.hear(datetime.fromtimestamp(self._played_s, UTC), self._played_s)
        for message in messages:
            route.take_alert(message, self._played_s)
            self._stories.add(message)

    def _refresh_advised_routes(self) -> None:
        """An instruction's countdown needs to know where its bus is."""
        deadline = time.monotonic() + _VIEWS_S
        for route_id in list(self._changed):
            if any(isinstance(m, Action) for m in self.board.route(route_id).open_messages(self._now_s)):
                self.refresh_view(route_id)
                if time.monotonic() > deadline:
                    return

    def _zone_of(self, event: StopEvent) -> tzinfo:
        moment = event.arrival_time or event.departure_time
        own = moment.tzinfo if isinstance(moment, datetime) else None
        return self._replay.settings.for_route(event.route_id).zone or own or UTC

    def _find_start(self, text: str) -> float:
        """A time of day is its first occurrence among the events."""
        zone = self._zone_of(next(iter(self._replay.events)))
        first, last = (datetime.fromtimestamp(time_s, zone) for time_s in (self._first_s, self._last_s))
        start = None
        if (clock_s := parse_clock_s(text.strip())) is not None:
            start = first.replace(hour=0, minute=0, second=0) + timedelta(seconds=clock_s)
            if start < first:
                start = start + timedelta(days=1) if start + timedelta(days=1) <= last else first
        else:
            with suppress(ValueError):
                start = datetime.fromisoformat(text.strip())
        if start is None:
            raise InputError(
                "--from must be a time such as 07:40, or a date and time such as 2024-06-05T07:40"
            )
        start = start if start.tzinfo else start.replace(tzinfo=zone)
        if not first.replace(hour=0, minute=0, second=0, microsecond=0) <= start <= last:
            raise InputError(f"--from is outside the events, which run from {first:%F %R} to {last:%F %R}")
        return max(start.timestamp(), self._first_s)
