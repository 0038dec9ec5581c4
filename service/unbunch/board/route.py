"""One route as the board knows it.

Alerts come at once, and snapshots of all that is open (views and status) now and then. They are on different
topics, so either may overtake the other: the route's own clock, which both carry, decides.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo

from unbunch.messages import Action, Message
from unbunch.view import RouteView

ON_TIME_WITHIN_S = 120.0
"""A feed whose events are heard within this time is taken to run on the wall clock."""

_WENT_BACK_S = 900.0


def key_of(message: Message) -> str:
    return message.action_id if isinstance(message, Action) else message.incident_id


def has_ended(message: Message) -> bool:
    return message.status in ("cleared", "withdrawn")


class BoardRoute:
    def __init__(self, route_id: str) -> None:
        self.id = route_id
        self.name: str | None = None
        self.zone: tzinfo = UTC
        self.view: RouteView | None = None
        self.silent = False
        self.clock_s = 0.0
        """The time of its latest event, by the feed's clock."""
        self.heard_s = 0.0
        """When that event was heard, by the board's."""
        self.latest: dict[str, Message] = {}
        """The last word on each alarm and action, ended ones included until they expire."""
        self._open: set[str] = set()
        self._snapshot_s = self._snapshot_written_s = 0.0

    @property
    def delay_s(self) -> float:
        """How far the feed's clock is behind the board's."""
        delay_s = self.heard_s - self.clock_s
        return delay_s if abs(delay_s) > ON_TIME_WITHIN_S else 0.0

    def now_s(self, wall_s: float) -> float:
        """The feed's clock stops between events, but countdowns and expiry must not."""
        return max(self.clock_s, wall_s - self.delay_s)

    def open_messages(self, wall_s: float) -> list[Message]:
        now_s = self.now_s(wall_s)
        return [self.latest[key] for key in self._open if self.latest[key].expires.timestamp() > now_s]

    def hear(self, time: datetime, heard_s: float) -> None:
        """A service that restarts tells of old events again, and that is not news of the feed."""
        time_s = time.timestamp()
        if time_s > self.clock_s:
            self.clock_s, self.heard_s, self.silent = time_s, heard_s, False
        elif time_s == self.clock_s:
            self.heard_s = min(self.heard_s, heard_s)

    def take_alert(self, message: Message, heard_s: float) -> None:
        key = key_of(message)
        known = self.latest.get(key)
        if known is not None and known.time > message.time:
            return
        self._remember(message)
        if has_ended(message):
            self._open.discard(key)
        elif message.time.timestamp() >= self._snapshot_s:
            self._open.add(key)
        self.hear(message.time, heard_s)

    def take_snapshot(self, time: datetime, messages: Iterable[Message], written_s: float) -> None:
        """All that was open at `time`."""
        if written_s < self._snapshot_written_s:
            return
        time_s = time.timestamp()
        if time_s < self.clock_s - _WENT_BACK_S:
            self.latest, self._open, self.clock_s = {}, set(), 0.0
        self._snapshot_s, self._snapshot_written_s = time_s, written_s
        self._open = {key for key in self._open if self.latest[key].time >= time}
        for message in messages:
            key = key_of(message)
            if key not in self.latest or self.latest[key].time < message.time:
                self._remember(message)
            if not has_ended(self.latest[key]):
                self._open.add(key)
        self.hear(time, written_s)

    def take_view(self, view: RouteView, written_s: float) -> None:
        self.view, self.name = view, view.route_name
        if view.time is not None:
            self.zone = view.time.tzinfo or UTC
            self.take_snapshot(view.time, view.open, written_s)

    def forget_old(self) -> None:
        self.latest = {key: m for key, m in self.latest.items() if m.expires.timestamp() > self.clock_s}
        self._open &= self.latest.keys()

    def _remember(self, message: Message) -> None:
        self.latest[key_of(message)] = message
        self.name, self.zone = message.route_name or self.name, message.time.tzinfo or UTC
