"""What dispatchers did, as it is kept on the responses topic, and which of it still holds."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from unbunch.messages import Action, Message, Time

REMEMBERED_S = 86400.0
"""How long a response bears on the page. The topic keeps it for ever."""

Answer = Literal["acknowledged", "done", "declined", "reopened"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    schema_version: Literal[1] = 1
    id: str
    type: str
    time: Time = Field(description="When it was given: the wall clock, or in a replay the replay's.")
    route_id: str
    by: str | None = Field(default=None, description="The desk's name, as its link gives it.")


class Response(_Record):
    """An answer to an alarm or an instruction, with enough of it to be read when the alert has gone."""

    type: Literal["response"] = "response"
    response: Answer
    reason: str | None = None
    item_id: str
    incident_id: str | None = None
    action_id: str | None = None
    action: str | None = Field(default=None, description="hold or skip, or cancel for calling one off.")
    depart_at: Time | None = Field(default=None, description="An action's time can change under one id.")
    trip_id: str | None = None
    vehicle_id: str | None = None
    service_date: str | None = None
    direction_id: str | None = None
    text: str = Field(description="The sentence of the message that was answered.")


class Mute(_Record):
    """Keeps a route out of the queue. A later one replaces it, so `until` in the past ends it."""

    type: Literal["mute"] = "mute"
    until: Time


Record = Annotated[Response | Mute, Field(discriminator="type")]


class Responses:
    """Records in the topic's order. One that is added again moves to its new place."""

    def __init__(self) -> None:
        self._by_item: dict[str, dict[str, Response]] = {}
        self._mutes: dict[str, Mute] = {}

    def add(self, record: Record) -> None:
        if isinstance(record, Mute):
            self._mutes[record.route_id] = record
        else:
            given = self._by_item.setdefault(record.item_id, {})
            given.pop(record.id, None)
            given[record.id] = record

    def standing(self, item_id: str, action: Action | None) -> Response | None:
        """The answer that holds for an item. A new instruction needs a new one, unless it was declined."""
        for response in self._latest_first(item_id):
            if action is None or _answers(response, action) or _refuses(response, action):
                return None if response.response == "reopened" else response
        return None

    def is_declined(self, message: Message) -> bool:
        if not isinstance(message, Action):
            return False
        response = self.standing(message.incident_id or message.action_id, message)
        return response is not None and response.response == "declined"

    def mute(self, route_id: str, now_s: float) -> Mute | None:
        mute = self._mutes.get(route_id)
        return mute if mute and mute.until.timestamp() > now_s else None

    def forget_old(self, now_s: float) -> None:
        self._by_item = {
            item_id: given
            for item_id, given in self._by_item.items()
            if now_s - next(self._latest_first(item_id)).time.timestamp() < REMEMBERED_S
        }

    def _latest_first(self, item_id: str) -> Iterator[Response]:
        return reversed(self._by_item.get(item_id, {}).values())


def departure_of(action: Action) -> datetime | None:
    return action.stops[0].depart_at if action.stops else None


def _answers(response: Response, action: Action) -> bool:
    """A driver who was told one time to leave has not been told the next."""
    is_retimed = action.status == "issued" and response.depart_at != departure_of(action)
    return response.action_id == action.action_id and not is_retimed


def _refuses(response: Response, action: Action) -> bool:
    """The same instruction is the same thing asked of the same bus, whatever its stops and seconds."""
    return response.response in ("declined", "reopened") and (
        (response.action, response.trip_id, response.vehicle_id)
        == (action.action, action.trip_id, action.vehicle_id)
    )
