"""The queue: an alarm with its instruction and its answer, most urgent first."""

from collections.abc import Iterator
from math import inf
from typing import Literal, NamedTuple

from pydantic import BaseModel

from unbunch.board.responses import Response, Responses, departure_of
from unbunch.board.route import BoardRoute
from unbunch.messages import Action, BunchingAlarm, GapAlarm
from unbunch.view import BusView, LineView, RouteView

CANCEL = "cancel-"
"""Before an action's id, it names the item that calls the action off."""

# After the other reasons, the stop is behind the bus or the bus is out of reach.
_CALLED_OFF = ("recovered", "overtaken", "paths_split", "carried_on")
_CALL_OFF_WITHIN_S = 300.0

Section = Literal["act", "watch", "handled"]


class Item(BaseModel):
    id: str
    route_id: str
    section: Section
    alarm: BunchingAlarm | GapAlarm | None
    action: Action | None
    """Withdrawn, if the driver was told and must now be told otherwise."""
    response: Response | None
    now_s: float
    due_s: float | None = None
    """When the bus reaches the instruction's next stop, or is to leave it."""
    stops_passed: int = 0
    """How many of the instruction's stops are behind the bus."""
    headway_s: float | None = None
    """Of the instruction's bus, where it was last seen."""
    planned_headway_s: float | None = None

    def urgency(self) -> tuple[int, float, str]:
        """What can still be prevented comes first, and of that, what is soonest."""
        alarm = self.alarm
        if self.section == "handled" and self.response:
            return 0, -self.response.time.timestamp(), self.id
        if self.action is not None and self.stops_passed >= len(self.action.stops):
            return 0, inf, self.id
        if self.action is not None:
            return 0, (self.due_s or self.now_s) - self.now_s, self.id
        if isinstance(alarm, BunchingAlarm) and alarm.stops_ahead and alarm.expected_time:
            return 1, alarm.expected_time.timestamp() - self.now_s, self.id
        if isinstance(alarm, GapAlarm):
            return 2, alarm.planned_headway_s - alarm.headway_s, self.id
        return 3, alarm.headway_s if alarm else 0.0, self.id


def items_of(route: BoardRoute, responses: Responses, wall_s: float) -> Iterator[Item]:
    now_s, messages = route.now_s(wall_s), route.open_messages(wall_s)
    alarms = {message.incident_id: message for message in messages if not isinstance(message, Action)}
    actions = {
        message.incident_id or message.action_id: message
        for message in sorted(messages, key=lambda message: message.time)
        if isinstance(message, Action)
    }
    for item_id in alarms.keys() | actions.keys():
        alarm, action = alarms.get(item_id), actions.get(item_id)
        response = responses.standing(item_id, action)
        whereabouts = _locate(action, route.view, now_s) if action else _Whereabouts()
        yield Item(
            id=item_id,
            route_id=route.id,
            # The policy has judged an instruction worth a call, so it is never folded away.
            section=_section(alarm.priority if alarm and not action else "act", response),
            alarm=alarm,
            action=action,
            response=response,
            now_s=now_s,
            **whereabouts._asdict(),
        )
    busy = {(action.trip_id, action.vehicle_id) for action in actions.values()}
    for action in _called_off(route, responses, now_s):
        if (action.trip_id, action.vehicle_id) not in busy:
            response = responses.standing(CANCEL + action.action_id, None)
            yield Item(
                id=CANCEL + action.action_id,
                route_id=route.id,
                section=_section("act", response),
                alarm=None,
                action=action,
                response=response,
                now_s=now_s,
            )


def _section(priority: Section, response: Response | None) -> Section:
    return "handled" if response and response.response != "acknowledged" else priority


def _called_off(route: BoardRoute, responses: Responses, now_s: float) -> Iterator[Action]:
    """Instructions that a driver was given, and that were withdrawn before their stop."""
    for action in route.latest.values():
        if not isinstance(action, Action) or action.reason not in _CALLED_OFF:
            continue
        told = responses.standing(action.incident_id or action.action_id, action)
        if told and told.response == "done" and now_s - action.time.timestamp() < _CALL_OFF_WITHIN_S:
            yield action


class _Whereabouts(NamedTuple):
    due_s: float | None = None
    stops_passed: int = 0
    headway_s: float | None = None
    planned_headway_s: float | None = None


def _locate(action: Action, view: RouteView | None, now_s: float) -> _Whereabouts:
    if departure := departure_of(action):
        return _Whereabouts(departure.timestamp())
    for line in view.lines if view else ():
        for bus in reversed(line.buses):
            is_it = (bus.trip_id, bus.vehicle_id) == (action.trip_id, action.vehicle_id)
            if is_it and bus.status != "finished" and bus.stops:
                return _Whereabouts(
                    *_next_stop(action, line, bus, now_s), bus.headway_s, bus.planned_headway_s
                )
    return _Whereabouts()


def _next_stop(action: Action, line: LineView, bus: BusView, now_s: float) -> tuple[float | None, int]:
    """When the instruction's next stop is due by the usual running times, and how many come before it."""
    ahead, seen_s = line.stops[bus.stops[-1] :], bus.times_s[-1]
    for passed, wanted in enumerate(action.stops):
        stop = next((stop for stop in ahead if stop.stop_id == wanted.stop_id), None)
        # Many feeds report no departures, so a bus seen at a stop a while ago has probably left it.
        if stop and (stop is not ahead[0] or now_s <= seen_s + wanted.hold_s):
            return seen_s + stop.usual_time_s - ahead[0].usual_time_s, passed
    visited = {line.stops[place].stop_id for place in bus.stops}
    return None, len(action.stops) if action.stops and action.stops[-1].stop_id in visited else 0
