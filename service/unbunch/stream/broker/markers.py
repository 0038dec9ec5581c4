"""Ends the transactions whose commit or abort markers the broker has lost (KAFKA-20734).

Kafka's coordinator takes a partition with no leader for a deleted one, and records a transaction as ended
without marking its end there. The records stay open: they stop every read_committed reader, until that
producer's next transaction decides their fate along with its own. So before an id is used again, an empty
transaction under it repeats the recorded outcome on every partition that it may have written.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from logging import WARNING
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors

from unbunch.stream.broker.connect import connect, explained
from unbunch.stream.logs import log
from unbunch.stream.settings import KafkaSettings

_OFFSETS_TOPIC = "__consumer_offsets"
_COMMITTED = ("PrepareCommit", "CompleteCommit")
_ENDED = ("Empty", "CompleteCommit", "CompleteAbort")


def transactional_id(group: str, instance: str) -> str:
    """The double hyphen keeps a group's ids apart from those of a group whose name only starts the same."""
    return f"{group}--{instance}"


def outcomes_to_repeat(
    kafka: KafkaSettings, group: str, instance: str, topics: Iterable[str]
) -> tuple[dict[str, bool], list[Any]]:
    """Whether each doubtful id's last transaction committed, and all the partitions of these topics.

    The instance's own id is always doubtful, which needs no right to read the topics. Another may be in
    use, so it is taken only on proof.
    """
    own_id, deadline = transactional_id(group, instance), time.monotonic() + kafka.connect_timeout_s
    with connect(KafkaAdminClient, kafka) as admin, explained(kafka, f"look up transactions of {own_id}"):
        while True:
            try:
                outputs = [_partitions(admin, topic) for topic in topics]
                states = {}
                # A broker that is too old to be asked is taken on trust.
                with suppress(errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError):
                    with suppress(errors.TransactionalIdNotFoundError):
                        states[own_id] = admin.describe_transactions([own_id])[own_id].state
                    states |= _left_open(admin, group, [*outputs, _partitions(admin, _OFFSETS_TOPIC)])
                outcomes = {name: state.value in _COMMITTED for name, state in states.items()}
                return outcomes, [partition for topic in outputs for partition in topic]
            except errors.RetriableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)


def write_markers(producer: Any, group: str, partitions: Iterable[Any], commit: bool) -> None:
    """A transaction with nothing in it, over these partitions and the one that holds the group's offsets."""
    producer.begin_transaction()
    for partition in partitions:
        producer._transaction_manager.maybe_add_partition_to_transaction(partition)
    producer.send_offsets_to_transaction({}, group)
    (producer.commit_transaction if commit else producer.abort_transaction)()


def _left_open(admin: Any, group: str, topics: list[list[Any]]) -> dict[str, Any]:
    """The states of the ids with a transaction that is open both before and after it is said to be over."""
    if not (before := _open_transactions(admin, topics)):
        return {}
    listed = admin.list_transactions(producer_id_filters=[producer_id for producer_id, *_ in before])
    still_open = {producer_id for producer_id, *_ in before & _open_transactions(admin, topics)}
    states = {
        each.transactional_id: each.state
        for on_one_broker in listed.values()
        for each in on_one_broker
        if each.producer_id in still_open
        and each.state.value in _ENDED
        and each.transactional_id.startswith(transactional_id(group, ""))
    }
    for name, state in states.items():
        log(WARNING, "ending a transaction that Kafka left open", transactional_id=name, state=state.value)
    return states


def _open_transactions(admin: Any, topics: list[list[Any]]) -> set[tuple[int, Any, int]]:
    """Each one's producer, partition and first offset, on the topics that may be read."""
    found = set()
    for partitions in topics:
        with suppress(errors.TopicAuthorizationFailedError):
            found |= {
                (producer.producer_id, partition, producer.current_transaction_start_offset)
                for partition, state in admin.describe_producers(partitions).items()
                for producer in state.active_producers
                if producer.current_transaction_start_offset >= 0
            }
    return found


def _partitions(admin: Any, topic: str) -> list[Any]:
    """None where the topic is missing or hidden."""
    (reply,) = admin.describe_topics([topic])
    return [TopicPartition(topic, each["partition_index"]) for each in reply["partitions"]]
