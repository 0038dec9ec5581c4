"""The one adapter over kafka-python, and the product's records on its topics."""

from unbunch.kafka.connect import BrokerError
from unbunch.kafka.events import (
    EventParser,
    MergedParser,
    Unusable,
    engine_input,
    event_record,
    require_room_for_route,
)
from unbunch.kafka.member import Bookmark, Member
from unbunch.kafka.reader import Reader
from unbunch.kafka.records import Outgoing, Record
from unbunch.kafka.snapshots import Snapshot
from unbunch.kafka.topics import Topic, TopicInfo, Topics, describe_topic, ensure_topics
from unbunch.kafka.writer import MAX_RECORD_BYTES, Writer

__all__ = [
    "MAX_RECORD_BYTES",
    "Bookmark",
    "BrokerError",
    "EventParser",
    "Member",
    "MergedParser",
    "Outgoing",
    "Reader",
    "Record",
    "Snapshot",
    "Topic",
    "TopicInfo",
    "Topics",
    "Unusable",
    "Writer",
    "describe_topic",
    "engine_input",
    "ensure_topics",
    "event_record",
    "require_room_for_route",
]
