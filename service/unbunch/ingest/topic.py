"""The input topic as the place where ingest writes, and as its memory of what it wrote."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Self

from pydantic import ValidationError

from unbunch.events import StopEvent
from unbunch.kafka import Reader, Topics, Writer, ensure_topics
from unbunch.kafka.events import event_record
from unbunch.settings import KafkaSettings


class EventTopic:
    def __init__(self, kafka: KafkaSettings, look_back_s: float) -> None:
        topic = Topics(kafka).events
        ensure_topics(kafka, [topic])
        self.name = topic.name
        self._kafka = kafka
        self._look_back_s = look_back_s
        self._writer: Writer | None = None

    def earlier(self) -> Iterator[StopEvent]:
        with Reader(self._kafka, [self.name], start=time.time() - self._look_back_s) as reader:
            for record in reader.backlog():
                with suppress(ValidationError):
                    yield StopEvent.model_validate_json(record.value or b"")

    def write(self, events: Sequence[StopEvent]) -> None:
        """Returns once the broker has them. After a BrokerError, it may have some."""
        try:
            self._writer = self._writer or Writer(self._kafka, patience_s=self._kafka.connect_timeout_s)
            for event in events:
                self._writer.send(event_record(self.name, event))
            self._writer.flush()
        except BaseException:
            self._close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
