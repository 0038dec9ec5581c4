"""Decodes one GTFS-Realtime message: protobuf or its JSON, packed or not."""

import math
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from unbunch.errors import InputError
from unbunch.events import MAX_TEXT_LENGTH
from unbunch.ingest.positions import FeedSnapshot, Position, Status, feed_time_s
from unbunch.plumbing.packing import Damaged, TooLarge, unpack
from unbunch.tables.gtfs.static import point
from unbunch.times import epoch_s

MAX_SNAPSHOT_BYTES = 32 * 1024**2
"""Unpacked. Three thousand buses take under half a megabyte."""
MAX_VEHICLES = 50_000

# The values of TripDescriptor.ScheduleRelationship.
_ADDED, _CANCELLED = (1, 6, 8), (3, 7)
_REAL_TIMES_S = (9e8, 3.2e10)
_NEEDS = (
    "Unbunch needs the VehiclePositions feed, which says where each bus is. "
    "Agencies publish it beside this one, usually with 'vehicle' or 'positions' in its address."
)


class NotRealtime(InputError):
    """The bytes are no GTFS-Realtime message, or only the start of one."""


class OtherFeed(InputError):
    """A sound GTFS-Realtime message that has no vehicle positions in it."""


def read_snapshot(data: bytes, name: str, else_at_s: float | None = None) -> FeedSnapshot:
    """`else_at_s` is the time to use if the message gives none at all."""
    feed = _read_message(data, name)
    positions = [_position(each.vehicle) for each in feed.entity if _has_vehicle(each)]
    return FeedSnapshot(feed_time_s(_time_s(feed.header.timestamp), _times_s(feed)) or else_at_s, positions)


def snapshot_time_s(data: bytes, name: str) -> float | None:
    """The time alone, which is much quicker."""
    feed = _read_message(data, name)
    return feed_time_s(_time_s(feed.header.timestamp), _times_s(feed))


def _has_vehicle(entity: Any) -> bool:
    return bool(entity.HasField("vehicle") and not entity.is_deleted)


def _times_s(feed: Any) -> list[float]:
    return [time_s for entity in feed.entity if (time_s := _time_s(entity.vehicle.timestamp))]


def _require_positions(feed: Any, name: str) -> None:
    """A feed with nothing in it is no fault: it may be night."""
    if any(entity.HasField("vehicle") for entity in feed.entity):
        return
    if updates := sum(entity.HasField("trip_update") for entity in feed.entity):
        raise OtherFeed(
            f"{name} is a GTFS-Realtime TripUpdates feed: trip updates with predicted times for "
            f"{updates:,} trips, and no vehicle positions. {_NEEDS}"
        )
    if any(entity.HasField("alert") for entity in feed.entity):
        raise OtherFeed(f"{name} is a GTFS-Realtime feed of service alerts for riders. {_NEEDS}")


def _read_message(data: bytes, name: str) -> Any:
    try:
        # A server may pack a file that is packed already.
        data = unpack(unpack(data, name, MAX_SNAPSHOT_BYTES), name, MAX_SNAPSHOT_BYTES)
    except Damaged as error:
        raise NotRealtime(str(error)) from None
    feed = FeedMessage()
    try:
        feed.ParseFromString(data)
    except DecodeError:
        feed.Clear()
    start = data[:200].removeprefix(b"\xef\xbb\xbf").lstrip()
    if not feed.HasField("header") and start.startswith(b"{"):
        try:
            json_format.Parse(data.decode("utf-8-sig"), feed, ignore_unknown_fields=True)
        except (json_format.ParseError, UnicodeError, RecursionError):
            feed.Clear()
    if not (feed.header.gtfs_realtime_version or feed.header.timestamp):
        # The text itself is left out: an error page may repeat the API key.
        kinds = {b"": "empty", b"<": "a web page or XML", b"{": "JSON of another kind", b"P": "a zip or text"}
        raise NotRealtime(
            f"{name} is not GTFS-Realtime: it is {kinds.get(start[:1], 'cut short or damaged')}"
        )
    if len(feed.entity) > MAX_VEHICLES:
        raise TooLarge(f"{name} has more than {MAX_VEHICLES:,} entities, the limit")
    _require_positions(feed, name)
    return feed


def _position(vehicle: Any) -> Position:
    trip, has = vehicle.trip, vehicle.HasField
    where = point(vehicle.position.latitude, vehicle.position.longitude) if has("position") else None
    return Position(
        _time_s(vehicle.timestamp),
        _text(vehicle.vehicle.id),
        _text(vehicle.vehicle.label),
        _text(trip.trip_id),
        _text(trip.route_id),
        str(trip.direction_id) if trip.HasField("direction_id") else None,
        _text(trip.start_date),
        _text(trip.start_time),
        trip.schedule_relationship in _ADDED,
        trip.schedule_relationship in _CANCELLED,
        *(where or (math.nan, math.nan)),
        _text(vehicle.stop_id),
        vehicle.current_stop_sequence if has("current_stop_sequence") else None,
        Status(vehicle.current_status) if has("current_status") else None,
    )


def _time_s(stamp: int) -> float | None:
    """A clock that is plainly wrong keeps a wrong time, so that it is not taken for a missing one."""
    return min(max(epoch_s(float(stamp)), _REAL_TIMES_S[0]), _REAL_TIMES_S[1]) if stamp else None


def _text(value: str | bytes) -> str | None:
    # Protobuf gives bytes for a string that is not UTF-8.
    text = value.decode("cp1252", "replace") if isinstance(value, bytes) else value
    return text.strip()[:MAX_TEXT_LENGTH] or None
