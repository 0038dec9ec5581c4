"""Responses as a table, each with how its incident and its instruction turned out."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from unbunch.board.responses import Response
from unbunch.board.route import has_ended, key_of
from unbunch.messages import Action, BunchingAlarm, Message
from unbunch.plumbing import inert

_OF_THE_RESPONSE = (
    *("time", "by", "response", "reason", "service_date", "route_id", "direction_id"),
    *("incident_id", "action_id", "action", "depart_at", "trip_id", "vehicle_id", "text"),
)
_OF_THE_OUTCOME = (
    *("alarm", "priority", "raised_time", "outcome", "bunched_time", "cleared_time"),
    *("last_headway_s", "planned_headway_s", "action_outcome"),
)


@dataclass(slots=True)
class _Story:
    type: str
    raised: datetime | None = None
    bunched: datetime | None = None
    ended: datetime | None = None
    ending: str = "open"
    priority: str | None = None
    headway_s: float | None = None
    planned_headway_s: float | None = None


class Stories:
    """What the alerts have said of each incident and action."""

    def __init__(self) -> None:
        self._by_key: dict[str, _Story] = {}

    def add(self, message: Message) -> None:
        story = self._by_key.setdefault(key_of(message), _Story(message.type))
        story.ended = message.time if has_ended(message) else None
        story.ending = (message.reason or message.status) if story.ended else "open"
        if isinstance(message, Action):
            return
        story.priority = message.priority
        if message.type != "missing_trip":
            story.headway_s, story.planned_headway_s = message.headway_s, message.planned_headway_s
        if message.status == "raised":
            story.raised = story.raised or message.time
        if isinstance(message, BunchingAlarm) and message.stops_ahead == 0 and not story.ended:
            story.bunched = story.bunched or message.time

    def outcome(self, response: Response) -> list[object]:
        """The cells under _OF_THE_OUTCOME."""
        incident = self._by_key.get(response.incident_id or "")
        action = self._by_key.get(response.action_id or "")
        action_outcome = response.action_id and (action.ending if action else "unknown")
        if incident is None:
            return [None, None, None, response.incident_id and "unknown", *[None] * 4, action_outcome]
        return [
            *(incident.type, incident.priority, incident.raised, incident.ending),
            *(incident.bunched, incident.ended, incident.headway_s, incident.planned_headway_s),
            action_outcome,
        ]


def as_csv(responses: Iterable[Response], stories: Stories) -> bytes:
    """With a byte order mark, without which Excel misreads a stop's accents."""
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow([*_OF_THE_RESPONSE, *_OF_THE_OUTCOME])
    for response in responses:
        cells = [getattr(response, name) for name in _OF_THE_RESPONSE] + stories.outcome(response)
        writer.writerow(map(_cell, cells))
    return table.getvalue().encode("utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return inert(value) if isinstance(value, str) else value
