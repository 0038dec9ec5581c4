"""The instructions that stand. A bus has one at most, and each is withdrawn once it no longer applies."""

from dataclasses import dataclass, field

from unbunch.engine.advice.evidence import Obedience, fits_hold, fits_skip
from unbunch.engine.advice.protocol import Instruction
from unbunch.engine.advice.rules import Record, Rules
from unbunch.engine.advice.wording import write
from unbunch.engine.alarm.incidents import RENEW_WITH_SHARE_LEFT, Incident
from unbunch.engine.ids import make_id
from unbunch.engine.track.runs import Run, Visit
from unbunch.engine.track.tracker import Move, Tracker
from unbunch.engine.voice import Voice
from unbunch.messages import Action

_PAUSE_S = 300.0
"""How long an incident gets no new instruction after one has run its course, or a bus after ignoring one."""
_LONGEST_LIFE_S = 600.0
_FRESH_SHARE = 0.5
"""Advice needs news of both buses within this share of the time after which a bus counts as lost."""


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
    ignored_s: dict[int, float] = field(default_factory=dict)
    """When each run last went on without making its hold."""
    unjudged: dict[int, dict[int, int]] = field(default_factory=dict)
    """For each run and place, the hold that it was told to make there, or 0 for a skip."""
    obedience: Obedience = field(default_factory=Obedience)
    record: Record = field(default_factory=Record)


class Book:
    def __init__(self, tracker: Tracker, voice: Voice, orders: Orders) -> None:
        self._tracker = tracker
        self._voice = voice
        self._life_s = min(tracker.settings.expires_after_s, _LONGEST_LIFE_S)
        self.orders = orders
        self.rules = Rules(tracker, orders.record)
        self.by_run = {order.instruction.run: order for order in orders.standing}
        self.sent: list[Action] = []
        """Messages for the caller to take."""
        tracker.before_link = self._before_link
        for order in orders.standing:
            places = {stop.place for stop in order.instruction.stops}
            if (
                order.instruction.run not in tracker.fleet.runs
                or not places
                or places - tracker.network.places.keys()
            ):
                raise LookupError("an instruction refers to a bus or a stop that is missing")

    def is_fresh(self, run: Run) -> bool:
        return self._tracker.now_s - run.heard_s < _FRESH_SHARE * self._tracker.settings.silent_after_s

    def is_free(self, run: Run) -> bool:
        """Whether a bus may be given an instruction. One that has just ignored a hold is not nagged."""
        ignored_s = self.orders.ignored_s.get(run.number)
        return run.number not in self.by_run and (
            ignored_s is None or self._tracker.now_s - ignored_s >= _PAUSE_S
        )

    def may_advise(self, incident: Incident) -> bool:
        now_s, runs = self._tracker.now_s, self._tracker.fleet.runs
        if now_s < self.orders.paused_until_s.get(incident.id, now_s):
            return False
        if any(order.instruction.incident_id == incident.id for order in self.orders.standing):
            return False
        return self.is_fresh(runs[incident.facts.leader]) and self.is_fresh(runs[incident.facts.follower])

    def hold_due_s(self, run: Run) -> int:
        """The holding that a bus has been told to make and has not been seen to make."""
        return sum(self.orders.unjudged.get(run.number, {}).values())

    def issue(self, instruction: Instruction, incident: Incident | None) -> None:
        """A new time for a departure replaces the old one. Otherwise a bus's instruction stands."""
        order, now_s = self.by_run.get(instruction.run), self._tracker.now_s
        if order is not None:
            if order.instruction.is_departure and instruction.is_departure:
                order.instruction = instruction
                self._send(order, None)
            return
        run = self._tracker.fleet.runs[instruction.run]
        if not instruction.is_departure and any(run.has_visited(stop.place) for stop in instruction.stops):
            return  # Stops reported out of order can put one that it has made ahead of it again.
        places = [(stop.place, stop.hold_s) for stop in instruction.stops]
        # Late events leave the clock standing, so one bus can be told the same thing twice in a second.
        moment = now_s, len(run.visits), run.visits[-1].departure_s, instruction.stops[0].depart_s
        order_id = make_id(
            self._voice.route_id, run.trip_id, run.vehicle_id, moment, instruction.action, places
        )
        is_for_incident = incident is not None and instruction.incident_id == incident.id
        order = Order(
            order_id, instruction, incident.facts.follower if incident and is_for_incident else None
        )
        self.orders.standing.append(order)
        self.by_run[run.number] = order
        if not instruction.is_departure:
            self.orders.unjudged[run.number] = dict(places)
            record = self.rules.record
            record.advised_s[run.number] = record.advised_s.get(run.number, 0) + self.hold_due_s(run)
            if instruction.action == "skip":
                record.skipped_s[instruction.stops[0].place] = run.number, now_s
        self._send(order, None)

    def review(self, move: Move) -> None:
        """Withdraw a bus's instruction once it is past the stops, has missed one, or must not be held."""
        run, visit = move.run, move.visit
        if len(run.visits) <= 2 and run.vehicle is not None:
            self._review_departure(run)
        order = self.by_run.get(run.number)
        if order is None:
            return
        if order.instruction.is_departure:
            if move.is_new:
                self._withdraw(order, "carried_on")
            return
        self._judge(run, visit)
        places = [stop.place for stop in order.instruction.stops]
        is_hold, leader = order.instruction.action == "hold", order.instruction.leader
        path = self._tracker.network.path(visit.place, run.headsign)
        is_there = visit.place == places[-1] and visit.departure_s is None and is_hold
        if is_hold and any(place in move.missed for place in places):
            self._withdraw(order, "stop_missed")
        elif not is_there and (run.has_visited(places[-1]) or places[-1] not in path.position):
            if not is_hold and places[-1] in move.missed and self.orders.obedience.is_shown:
                run.acted_on = True
            self._withdraw(order, "passed" if run.has_visited(places[-1]) or not is_hold else "stop_missed")
        elif leader is not None and self._has_overtaken(visit, leader):
            self._withdraw(order, "overtaken")
        elif is_hold and not is_there and self.rules.is_full_or_late(run):
            self._withdraw(order, "full_or_late")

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
        """A run has stopped running. The time set for its bus's next departure outlives it."""
        is_dropped = any(other.number == run for other in self._tracker.dropped)
        for order in list(self.orders.standing):
            instruction = order.instruction
            is_own = instruction.run == run and (is_dropped or not instruction.is_departure)
            if is_own or (instruction.leader == run and reason == "lost_data"):
                self._withdraw(order, reason)
        if is_dropped:
            for by_run in (self.orders.ignored_s, self.orders.unjudged, self.rules.record.advised_s):
                by_run.pop(run, None)

    def renew(self) -> None:
        now_s, orders = self._tracker.now_s, self.orders
        for order in list(orders.standing):
            depart_s = order.instruction.stops[0].depart_s
            if depart_s is not None and now_s >= depart_s:
                self._withdraw(order, "time_reached")
            elif order.expires_s - now_s < RENEW_WITH_SHARE_LEFT * self._life_s:
                self._send(order, None)
        if orders.paused_until_s:
            orders.paused_until_s = {
                k: t for k, t in orders.paused_until_s.items() if 0 < t - now_s <= _PAUSE_S
            }

    def _review_departure(self, run: Run) -> None:
        has_left = len(run.visits) > 1 or run.visits[0].departure_s is not None
        for earlier in self._tracker.fleet.by_vehicle[run.vehicle or ""]:
            order = self.by_run.get(earlier.number)
            if order is not None and earlier.number < run.number:
                stop_id = self._tracker.network.places[order.instruction.stops[0].place].stop_id
                if has_left or run.visits[0].stop_id != stop_id:
                    self._withdraw(order, "passed" if run.visits[0].stop_id == stop_id else "stop_missed")

    def _has_overtaken(self, visit: Visit, leader: int) -> bool:
        ahead = self._tracker.fleet.runs.get(leader)
        if ahead is None or visit.leader == leader or ahead.has_visited(visit.place):
            return False
        return visit.place in self._tracker.network.path(ahead.visits[-1].place, ahead.headsign).position

    def _before_link(self, run: Run, previous: Visit, visit: Visit) -> None:
        if run.number in self.orders.unjudged:
            self._judge(run, previous)
            if visit.arrival_s is None and self._judge(run, visit):
                previous.held = True
        elif len(run.visits) == 2:
            self.rules.note_start(run)

    def _judge(self, run: Run, visit: Visit) -> bool:
        """Mark a visit and its run, once the events show that the bus did as it was told there."""
        holds_s = self.orders.unjudged.get(run.number, {})
        if visit.place not in holds_s:
            return False
        hold_s, network = holds_s[visit.place], self._tracker.network
        fits = fits_hold(run, visit, hold_s, network) if hold_s else fits_skip(visit)
        if fits is None:
            return False
        del holds_s[visit.place]
        if hold_s:
            ahead = self._bus_ahead(run, visit)
            ahead_fits = ahead and fits_hold(ahead, ahead.at[visit.place], hold_s, network)
            if ahead is not None and ahead_fits is not None and not ahead.at[visit.place].held:
                self.orders.obedience.weigh(fits, bool(ahead_fits))
            if not fits:
                self.orders.ignored_s[run.number] = self._tracker.now_s
        if fits and self.orders.obedience.is_shown:
            visit.held = run.acted_on = True
        return visit.held

    def _bus_ahead(self, run: Run, visit: Visit) -> Run | None:
        fleet = self._tracker.fleet
        return fleet.ahead_of(run, visit) if visit.comparable else fleet.last_at(visit.place)

    def _withdraw(self, order: Order, reason: str) -> None:
        instruction = order.instruction
        self.orders.standing.remove(order)
        del self.by_run[instruction.run]
        if not instruction.is_departure:
            holds_s = self.orders.unjudged.pop(instruction.run, {})
            if holds_s and instruction.run in self.rules.record.advised_s:
                self.rules.record.advised_s[instruction.run] -= self._cancelled_s(instruction.run, holds_s)
        if instruction.incident_id is not None and reason == "passed":
            self.orders.paused_until_s[instruction.incident_id] = self._tracker.now_s + _PAUSE_S
        self._send(order, reason)

    def _cancelled_s(self, number: int, holds_s: dict[int, int]) -> int:
        """The holding that a driver hears is off in good time. The rest may be made all the same."""
        run = self._tracker.fleet.runs[number]
        path = self._tracker.network.path(run.visits[-1].place, run.headsign)
        first = self.rules.first_with_notice(run, path, self._tracker.settings.advice.notice_s)
        return sum(hold_s for place, hold_s in holds_s.items() if path.position.get(place, -1) >= first)

    def _send(self, order: Order, reason: str | None) -> None:
        order.revision += 1
        order.expires_s = self._tracker.now_s + self._life_s
        order.message = write(
            self._voice, self._tracker, order.instruction, order.id, order.revision, order.expires_s, reason
        )
        self.sent.append(order.message)
