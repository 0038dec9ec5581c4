"""The loop that every stage runs in: poll, handle, commit; and after any failure, start again from Kafka."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from logging import INFO, WARNING
from typing import Protocol

from unbunch.kafka import Bookmark, BrokerError, Member, Outgoing, Record, Topics
from unbunch.kafka.events import Unusable, rejected_record
from unbunch.plumbing.logs import SparingLog, log
from unbunch.serve.metrics import Metrics
from unbunch.settings import KafkaSettings, ServiceSettings

_POLL_S = 0.1
# With nothing to send, offsets can wait: the events behind them gave no output, and would give none again.
_QUIET_COMMIT_S = 1.0
# An idle poll can't tell a quiet topic from a dead broker.
_IDLE_COMMIT_S = 5.0
_RETRY_S = 1.0
_STUCK_S = 300.0


@dataclass
class Checkpoint:
    """The output of one turn. It commits with the offsets, or is dropped with the state that made it."""

    records: list[Outgoing] = field(default_factory=list)
    once_committed: list[Callable[[], None]] = field(default_factory=list)


class Context:
    """What the stages of one instance share."""

    def __init__(
        self, kafka: KafkaSettings, service: ServiceSettings, instance: str, metrics: Metrics
    ) -> None:
        self.kafka, self.service, self.instance, self.metrics = kafka, service, instance, metrics
        self.topics = Topics(kafka)
        self.log_sparingly = SparingLog()

    def reject(self, checkpoint: Checkpoint, record: Record, why: Unusable) -> None:
        checkpoint.records.append(rejected_record(self.topics.rejected.name, record, why))
        checkpoint.once_committed.append(self.metrics.rejected.labels(why.kind).inc)
        self.log_sparingly(
            WARNING,
            f"rejected a record ({why.kind})",
            reason=why.reason,
            topic=record.topic,
            partition=record.partition,
            offset=record.offset,
        )


class Stage(Protocol):
    """Work on one topic. A stage lives as long as one connection, so a failure leaves nothing behind."""

    topic: str
    group: str
    outputs: list[str]
    """The topics that it writes to."""
    share: bool
    """Whether instances share the partitions, or one takes them all."""

    @property
    def restoring(self) -> bool: ...

    def assign(self, member: Member, partitions: list[int]) -> None:
        """Drops the partitions that are not listed, and starts each one that is."""

    def handle(self, member: Member, batches: Mapping[int, Sequence[Record]], checkpoint: Checkpoint) -> None:
        """Called on every turn, with or without records."""

    def finish(self, checkpoint: Checkpoint) -> None:
        """The last turn before a clean stop."""

    def positions(self) -> dict[int, Bookmark]:
        """Where each owned partition stands once the checkpoint has committed."""

    def committed(self, positions: Mapping[int, Bookmark]) -> None: ...


class Loop:
    def __init__(self, context: Context, new_stage: Callable[[], Stage], stop: threading.Event) -> None:
        self._context, self._new_stage, self._stop = context, new_stage, stop
        self._has_connected = False
        self._turned_at = self._committed_at = time.monotonic()
        self._positions: dict[int, Bookmark] = {}
        self.unready: str | None = "connecting to Kafka"

    @property
    def unhealthy(self) -> str | None:
        """An absent broker does not count: restarting the service would not bring it back."""
        still_s = time.monotonic() - self._turned_at
        return f"the loop has not turned for {still_s:.0f} s" if still_s > _STUCK_S else None

    def run(self) -> None:
        """Until stopped. It raises if the first connection fails, and for what only a person can mend."""
        while not self._stop.is_set():
            self._turned_at = time.monotonic()
            try:
                self._run_one_connection()
            except BrokerError as error:
                if self._stop.is_set() or not self._has_connected:
                    raise
                self.unready = str(error)
                self._context.metrics.reconnects.inc()
                log(WARNING, "reconnecting, to restore from the last commit", cause=str(error))
                self._stop.wait(_RETRY_S)

    def _run_one_connection(self) -> None:
        context, stage = self._context, self._new_stage()
        member = Member(
            context.kafka,
            context.service,
            stage.topic,
            stage.group,
            context.instance,
            stage.outputs,
            stage.share,
        )
        self._has_connected = True
        try:
            while not self._stop.is_set():
                self._turned_at = time.monotonic()
                self._turn(member, stage)
            if member.stable:
                checkpoint = Checkpoint()
                stage.finish(checkpoint)
                self._commit(member, stage, checkpoint, stage.positions())
        finally:
            member.close()

    def _turn(self, member: Member, stage: Stage) -> None:
        batches = member.poll(_POLL_S)
        if (partitions := member.take_assignment()) is not None:
            self.unready = "restoring"
            log(INFO, "assigned", topic=stage.topic, partitions=partitions)
            stage.assign(member, partitions)
        elif not member.stable:
            self.unready = "waiting for the consumer group"
        else:
            checkpoint = Checkpoint()
            stage.handle(member, batches, checkpoint)
            since_s = time.monotonic() - self._committed_at
            if checkpoint.records or since_s >= _QUIET_COMMIT_S:
                positions = stage.positions()
                if checkpoint.records or positions != self._positions or since_s >= _IDLE_COMMIT_S:
                    self._commit(member, stage, checkpoint, positions)
            self.unready = "restoring" if stage.restoring else None

    def _commit(
        self, member: Member, stage: Stage, checkpoint: Checkpoint, positions: dict[int, Bookmark]
    ) -> None:
        metrics = self._context.metrics
        if positions:
            # Every owned partition's offset goes in, moved or not: that is what fences a stale owner.
            with metrics.commit_time.time():
                member.commit(checkpoint.records, positions)
            metrics.last_commit.set_to_current_time()
            stage.committed(positions)
            for count in checkpoint.once_committed:
                count()
        else:
            member.extents([0])  # A standby commits nothing, but must still notice a dead broker.
        self._positions, self._committed_at = positions, time.monotonic()
