"""The store's log as the place where ingest and the board write."""

import threading
import time
from collections.abc import Iterator, Sequence

from unbunch.ingest.outbox import Input
from unbunch.ingest.sent import REMEMBERED_S
from unbunch.record import Store, inputs_in

# Enough for the matcher to find every bus's run again, and far less than it remembers of what was sent.
_MOST_REPLIES, _REPLIES_MATTER_S = 80, 3600.0


class Log:
    def __init__(self, store: Store) -> None:
        self.name = str(store.path)
        self.has_grown = threading.Event()
        self._store = store
        self._last_reply = b""

    def earlier(self) -> Iterator[Input]:
        return inputs_in(self._store.rows("log", time.time() - REMEMBERED_S))

    def write(self, events: Sequence[Input]) -> None:
        self._store.append(events)
        self.has_grown.set()

    def keep_reply(self, data: bytes) -> None:
        if data != self._last_reply:
            self._store.add_reply(data, _MOST_REPLIES)
            self._last_reply = data

    def kept_replies(self) -> list[tuple[float, bytes]]:
        since_s = time.time() - _REPLIES_MATTER_S
        return [(ms / 1000, data) for ms, data in self._store.replies() if ms / 1000 > since_s]
