"""Reads fetched batches in place of the library's own decoder, for three reasons.

It takes a third of the time. It does not look at headers, where one key that is not UTF-8 would stop the
library at that record for ever. And it passes a transaction marker that compaction has emptied.
The format is at https://kafka.apache.org/documentation/#recordbatch.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int
    """Epoch milliseconds, or -1."""
    key: bytes | None
    value: bytes | None


class FetchedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One partition's part of a fetch, as a read_committed consumer sees it."""

    def _unpack_records(self, at: Any, batches: Any, *_: object) -> Iterator[Record]:
        while (batch := batches.next_batch()) is not None:
            if batch.magic != 2:
                raise CorruptRecordError(
                    f"{at.topic} holds records from before Kafka 0.11, which are not read"
                )
            if not batch.validate_crc():
                raise CorruptRecordError(f"the batch at {at} offset {batch.base_offset} fails its checksum")
            self.leader_epoch = batch.leader_epoch
            self.bytes_read += batch.size_in_bytes
            if self._is_committed_data(batch):
                for record in _decode(at.topic, at.partition, batch):
                    self.next_fetch_offset = record.offset + 1
                    yield record
            # Compaction may have removed the batch's last records.
            self.next_fetch_offset = batch.next_offset
        self.drain()

    def _is_committed_data(self, batch: Any) -> bool:
        if batch.is_transactional:
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if batch.records_count and self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
        return not (batch.is_control_batch or self._is_batch_aborted(batch))


def _decode(topic: str, partition: int, batch: Any) -> list[Record]:
    batch._maybe_uncompress()
    data, at = bytes(batch._buffer), batch._pos
    base_offset, first_ms = batch.base_offset, batch.first_timestamp
    appended_ms = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    records = []
    for _ in range(batch.records_count):
        length, at = decode_varint(data, at)
        end = at + length
        later_ms, at = decode_varint(data, at + 1)
        further, at = decode_varint(data, at)
        length, at = decode_varint(data, at)
        key = None
        if length >= 0:
            key, at = data[at : at + length], at + length
        length, at = decode_varint(data, at)
        value = data[at : at + length] if length >= 0 else None
        timestamp = first_ms + later_ms if appended_ms is None else appended_ms
        records.append(Record(topic, partition, base_offset + further, timestamp, key, value))
        at = end
    return records
