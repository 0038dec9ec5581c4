"""The instructions that stand. A bus has one at most, and each is withdrawn once it no longer applies."""

from dataclasses import dataclass, field

from unbunch.engine.advice.protocol import Instruction
from unbunch.engine.alarm.incidents import RENEW_WITH_SHARE_LEFT, Incident
from unbunch.engine.ids import make_id
from unbunch.engine.track.tracker import Move, Tracker
from unbunch.engine.voice import Voice, bus_name, duration
from unbunch.messages import Action, ActionStop

_PAUSE_S = 300.0
"""How long an incident gets no new instruction after one has run its course."""
_FRESH_SHARE = 0.5
"""Advice needs news of both buses within this share of the time after which a bus counts as lost."""

_WITHDRAWN = {
    "passed": "is over, as the stop is behind it",
    "stop_missed": "is cancelled, as the bus did not report there",
    "overtaken": "is cancelled, as the buses have changed places",
    "lost_data": "is cancelled, as contact is lost",
    "trip_ended": "is cancelled, as a trip has ended",
}


@dataclass(slots=True)
class Order:
    id: str
    instruction: Instruction
    follower: int | None
    """Which bus of the incident was behind when it was given."""
    revision: int = 0
    expires_s: float = 0.0
    message: Action | None = None


@dataclass(slots=True)
class Orders:
    """The book's live state."""

    standing: list[Order] = field(default_factory=list)
    paused_until_s: dict[str, float] = field(default_factory=dict)


class Book:
    def __init__(self, tracker: Tracker, voice: Voice, orders: Orders) -> None:
        self._tracker = tracker
        self._voice = voice
        self.orders = orders
        self.sent: list[Action] = []
        """Messages for the caller to take."""

    def may_advise(self, incident: Incident) -> bool:
        now_s, runs = self._tracker.now_s, self._tracker.fleet.runs
        if now_s < self.orders.paused_until_s.get(incident.id, now_s):
            return False
        if any(order.instruction.incident_id == incident.id for order in self.orders.standing):
            return False
        heard_s = min(runs[incident.facts.leader].heard_s, runs[incident.facts.follower].heard_s)
        return now_s - heard_s < _FRESH_SHARE * self._tracker.settings.silent_after_s

    def issue(self, instruction: Instruction, incident: Incident | None) -> None:
        if any(order.instruction.run == instruction.run for order in self.orders.standing):
            return
        run, now_s = self._tracker.fleet.runs[instruction.run], self._tracker.now_s
        order_id = make_id(self._voice.route_id, run.trip_id, run.vehicle_id, now_s, instruction)
        order = Order(order_id, instruction, incident.facts.follower if incident else None)
        self.orders.standing.append(order)
        self._send(order, None)

    def review(self, move: Move) -> None:
        """Withdraw a bus's instruction once it is past the stops, or has missed one."""
        for order in [order for order in self.orders.standing if order.instruction.run == move.run.number]:
            places = [stop.place for stop in order.instruction.stops]
            visit, is_hold = move.visit, order.instruction.action == "hold"
            path = self._tracker.network.path(visit.place, move.run.headsign)
            is_there = visit.place == places[-1] and visit.departure_s is None and is_hold
            if is_hold and any(place in move.missed for place in places):
                self._withdraw(order, "stop_missed")
            elif not is_there and (move.run.has_visited(places[-1]) or places[-1] not in path.position):
                self._withdraw(
                    order, "passed" if move.run.has_visited(places[-1]) or not is_hold else "stop_missed"
                )

    def follow(self, incident: Incident, reason: str | None) -> None:
        """Withdraw an incident's instruction if it was cleared, for `reason`, or its buses changed places."""
        for order in [
            order for order in self.orders.standing if order.instruction.incident_id == incident.id
        ]:
            if reason is not None or order.follower != incident.facts.follower:
                self._withdraw(order, reason or "overtaken")
        if reason is None and incident.message is not None and incident.facts.cause == "overtaking":
            self.orders.paused_until_s.pop(incident.id, None)

    def end(self, run: int, reason: str) -> None:
        for order in [order for order in self.orders.standing if order.instruction.run == run]:
            self._withdraw(order, reason)

    def renew(self) -> None:
        now_s, orders = self._tracker.now_s, self.orders
        for order in orders.standing:
            if order.expires_s - now_s < RENEW_WITH_SHARE_LEFT * self._tracker.settings.expires_after_s:
                self._send(order, None)
        if orders.paused_until_s:
            orders.paused_until_s = {
                k: t for k, t in orders.paused_until_s.items() if 0 < t - now_s <= _PAUSE_S
            }

    def _withdraw(self, order: Order, reason: str) -> None:
        self.orders.standing.remove(order)
        if order.instruction.incident_id is not None and reason == "passed":
            self.orders.paused_until_s[order.instruction.incident_id] = self._tracker.now_s + _PAUSE_S
        self._send(order, reason)

    def _send(self, order: Order, reason: str | None) -> None:
        tracker, voice, instruction = self._tracker, self._voice, order.instruction
        run, places = tracker.fleet.runs[instruction.run], tracker.network.places
        order.revision += 1
        order.expires_s = tracker.now_s + tracker.settings.expires_after_s
        if reason is not None:
            ending = _WITHDRAWN.get(reason, "is cancelled, as it is no longer needed")
            sentence = f"the {instruction.action} for {bus_name(run)} {ending}"
        elif instruction.action == "skip":
            sentence = f"{bus_name(run)}, skip {voice.stop(instruction.stops[0].place)}"
        else:
            holds = [f"{duration(stop.hold_s)} at {voice.stop(stop.place)}" for stop in instruction.stops]
            sentence = f"{bus_name(run)}, hold {', then '.join(holds)}"
        order.message = Action(
            **voice.header(run, order.id, order.revision, order.expires_s, sentence),
            status="issued" if reason is None else "withdrawn",
            reason=reason,
            incident_id=instruction.incident_id,
            action_id=order.id,
            action=instruction.action,
            trip_id=run.trip_id,
            vehicle_id=run.vehicle_id,
            vehicle_label=run.vehicle_label,
            stops=[
                ActionStop(
                    stop_id=places[stop.place].stop_id,
                    stop_name=places[stop.place].name,
                    hold_s=stop.hold_s,
                    depart_at=None if stop.depart_s is None else voice.moment(stop.depart_s),
                )
                for stop in instruction.stops
            ],
        )
        self.sent.append(order.message)
