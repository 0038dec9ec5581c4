"""The one typed adapter over kafka-python. Nothing outside this package imports that library."""

from unbunch.stream.broker.connect import BrokerError
from unbunch.stream.broker.fetched import Record
from unbunch.stream.broker.member import Member, Position
from unbunch.stream.broker.reader import Reader
from unbunch.stream.broker.topics import Topic, TopicInfo, Topics, describe_topic, ensure_topics
from unbunch.stream.broker.writer import MAX_RECORD_BYTES, Outgoing, Writer

__all__ = [
    "MAX_RECORD_BYTES",
    "BrokerError",
    "Member",
    "Outgoing",
    "Position",
    "Reader",
    "Record",
    "Topic",
    "TopicInfo",
    "Topics",
    "Writer",
    "describe_topic",
    "ensure_topics",
]
