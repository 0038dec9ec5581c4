"""A board fed from Kafka. It joins no group and writes only responses, so it can't slow the alarms."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from logging import ERROR, INFO, WARNING
from pathlib import Path
from typing import TypeVar

from unbunch.board import records
from unbunch.board.export import Stories, as_csv
from unbunch.board.responses import REMEMBERED_S, Record, Response
from unbunch.board.route import key_of
from unbunch.board.state import Banner, Board, Source
from unbunch.errors import InputError
from unbunch.kafka import Outgoing, Reader, Topics, Writer, describe_topic, ensure_topics
from unbunch.kafka import Record as KafkaRecord
from unbunch.kafka.status import RouteStatus, ServiceStatus
from unbunch.plumbing.files import writing
from unbunch.plumbing.logs import SparingLog, log
from unbunch.settings import BoardSettings, KafkaSettings

_RECENT_S = 900.0
"""How far back alerts and status are read at the start. What is older is in the views and the status."""
_CHECK_EVERY_S = 2.0
_OUT_OF_TOUCH_S = 10.0
_WRITE_WITHIN_S = 8.0
_ECHO_WITHIN_S = 2.0
_UNREADABLE_SHOWN_S = 600.0

Model = TypeVar("Model")


class KafkaSource(Source):
    def __init__(self, kafka: KafkaSettings, settings: BoardSettings) -> None:
        self.board = Board(settings.stale_after_s)
        self._kafka, self._topics = kafka, Topics(kafka)
        self._log_sparingly = SparingLog()
        self._writer: Writer | None = None
        self._writing = threading.Lock()
        self._echo = threading.Condition(self.board.lock)
        self._echoed: deque[str] = deque(maxlen=100)
        self._instances: dict[str, ServiceStatus] = {}
        self._watched_until_s: dict[str, float] = {}
        self._in_touch_at: float | None = None
        self._unreadable_at = float("-inf")

    def start(self) -> None:
        """Raises InputError if Kafka can't be reached now. Later, it keeps trying and the page says so."""
        self._ensure_topics()
        threading.Thread(target=self._keep_following, name="kafka", daemon=True).start()

    def notices(self) -> list[Banner]:
        if self._in_touch_at is None:
            return [Banner(kind="starting", stale=True, text="The board is starting, and reading Kafka.")]
        now_s, notices = time.time(), []
        alive = [status for status in self._instances.values() if status.expires.timestamp() > now_s]
        if time.monotonic() - self._in_touch_at > _OUT_OF_TOUCH_S:
            text = "The board has lost contact with Kafka. No alarm can reach it, and no response be saved."
            notices.append(Banner(kind="broker", stale=True, text=text))
        elif not alive:
            text = "The forecasting service (unbunch serve) is not reporting. No new alarm will come."
            notices.append(Banner(kind="service", stale=True, text=text))
        elif any(status.catching_up for status in alive):
            text = "The forecasting service is catching up. Its alarms may be about the past."
            notices.append(Banner(kind="catching_up", stale=True, text=text))
        if time.monotonic() - self._unreadable_at < _UNREADABLE_SHOWN_S:
            text = "Some messages could not be read, so an alarm may be missing. The board's log says why."
            notices.append(Banner(kind="unreadable", stale=False, text=text))
        return notices

    def keep(self, record: Record) -> None:
        value = record.model_dump_json().encode()
        if not self._writing.acquire(timeout=_WRITE_WITHIN_S):
            raise InputError("Kafka is not answering")
        try:
            self._writer = self._writer or Writer(self._kafka, _WRITE_WITHIN_S)
            self._writer.send(Outgoing(self._topics.responses.name, record.route_id.encode(), value))
            self._writer.flush()
        except InputError as error:
            if self._writer is not None:
                self._writer.close()
            self._writer = None
            self._log_sparingly(ERROR, "could not save a response", cause=str(error))
            raise
        finally:
            self._writing.release()
        # The board takes it from the topic, as every other board does, so that all agree on the order.
        with self._echo:
            self._echo.wait_for(lambda: record.id in self._echoed, _ECHO_WITHIN_S)

    def history(self) -> tuple[list[Response], Stories]:
        """Outcomes come from the alert topic, so they are known for as long as it keeps its messages."""
        kept = self._all(self._topics.responses.name, records.read_response)
        responses = [record for record in kept if isinstance(record, Response)]
        wanted = {key for response in responses for key in (response.incident_id, response.action_id)}
        stories = Stories()
        for message in self._all(self._topics.alerts.name, records.read_alert) if responses else ():
            if key_of(message) in wanted:
                stories.add(message)
        return responses, stories

    def _all(self, topic: str, read: Callable[[bytes], Model | None]) -> Iterator[Model]:
        with Reader(self._kafka, [topic]) as reader:
            yield from (known for record in reader.backlog() if (known := self._read(record, read)))

    def _ensure_topics(self) -> None:
        topics = self._topics
        ensure_topics(self._kafka, [topics.alerts, topics.status, topics.views, topics.responses])

    def _keep_following(self) -> None:
        while True:
            try:
                self._follow()
            except InputError as error:
                self._log_sparingly(WARNING, "no contact with Kafka, and still trying", cause=str(error))
            except Exception:
                self._log_sparingly(ERROR, "the board failed, and is reading Kafka afresh", exc_info=True)
            time.sleep(1)

    def _follow(self) -> None:
        kafka, topics, now_s = self._kafka, self._topics, time.time()
        if self._in_touch_at is not None:
            self._ensure_topics()
        with ExitStack() as stack:
            responses = stack.enter_context(Reader(kafka, [topics.responses.name], now_s - REMEMBERED_S))
            views = stack.enter_context(Reader(kafka, [topics.views.name]))
            news = stack.enter_context(
                Reader(kafka, [topics.alerts.name, topics.status.name], now_s - _RECENT_S)
            )
            # Until compaction has run, a route has many views, and only its last is worth unpacking.
            latest_views = {record.key: record for record in views.backlog()}
            self._take([*responses.backlog(), *latest_views.values(), *news.backlog()])
            log(INFO, "following", routes=len(self.board.routes))
            while True:
                self._in_touch_at = time.monotonic()
                while time.monotonic() - self._in_touch_at < _CHECK_EVERY_S:
                    self._take([*news.poll(0.1), *views.poll(0.01), *responses.poll(0.01)])
                self._tidy()
                news.check()

    def _take(self, batch: list[KafkaRecord]) -> None:
        board, topics = self.board, self._topics
        for record in batch:
            written_s = min(record.timestamp / 1000, time.time()) if record.timestamp > 0 else time.time()
            with board.lock:
                if record.topic == topics.alerts.name:
                    if message := self._read(record, records.read_alert):
                        board.route(message.route_id).take_alert(message, written_s)
                elif record.topic == topics.views.name:
                    if view := self._read(record, records.read_view):
                        board.route(view.route_id).take_view(view, written_s)
                elif record.topic == topics.status.name:
                    if status := self._read(record, records.read_status):
                        self._take_status(status, written_s)
                elif response := self._read(record, records.read_response):
                    board.responses.add(response)
                    self._echoed.append(response.id)
                    self._echo.notify_all()

    def _take_status(self, status: ServiceStatus | RouteStatus, written_s: float) -> None:
        if isinstance(status, ServiceStatus):
            self._instances[status.instance] = status
        elif status.event_time is not None:
            route = self.board.route(status.route_id)
            route.take_snapshot(status.event_time, status.open, written_s)
            route.hear(status.event_time, (status.last_heard or status.time).timestamp())
            route.silent = status.silent and status.event_time.timestamp() >= route.clock_s
            self._watched_until_s[route.id] = status.expires.timestamp()

    def _tidy(self) -> None:
        now_s = time.time()
        with self.board.lock:
            self.board.forget_old()
            self._instances = {n: s for n, s in self._instances.items() if s.expires.timestamp() > now_s}
            # One instance of several may be dead, and a route that it owned is then as good as silent.
            for route in self.board.routes.values():
                route.silent |= self._watched_until_s.get(route.id, route.heard_s + _RECENT_S) < now_s

    def _read(self, record: KafkaRecord, read: Callable[[bytes], Model | None]) -> Model | None:
        try:
            return read(record.value) if record.value else None
        except InputError as error:
            self._unreadable_at = time.monotonic()
            place = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
            self._log_sparingly(
                WARNING, "skipped a record that can't be read", False, cause=str(error), **place
            )
            return None


def export_responses(kafka: KafkaSettings, path: Path) -> int:
    """Writes every response with its outcome, and returns how many there are."""
    topic = Topics(kafka).responses.name
    if describe_topic(kafka, topic) is None:
        raise InputError(f"there is no topic {topic}, so no board has run here. Check --topic-prefix")
    responses, stories = KafkaSource(kafka, BoardSettings()).history()
    with writing(path):
        path.write_bytes(as_csv(responses, stories))
    return len(responses)
