"""Stop events as Kafka records."""

from unbunch.events import StopEvent
from unbunch.stream.broker import Outgoing


def event_record(topic: str, event: StopEvent, timestamp_ms: int | None = None) -> Outgoing:
    """Keyed by route, so that one route's events stay in order on one partition."""
    value = event.model_dump_json(exclude_none=True).encode()
    return Outgoing(topic, event.route_id.encode(), value, timestamp_ms)
