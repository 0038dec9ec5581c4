"""What the policies that even out headways share: the gaps on both sides of a bus, and its terminal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any

from unbunch.engine.advice.instruction import Instruction, InstructionStop
from unbunch.engine.advice.instructions import Instructions
from unbunch.engine.advice.protocol import Policy
from unbunch.engine.advice.terminals import Departure, LearnedTerminals, Resting, Terminal, Terminals
from unbunch.engine.alarm.incidents import Incident
from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.plain import from_plain, to_plain
from unbunch.engine.track.network import Path
from unbunch.engine.track.pairs import Pair
from unbunch.engine.track.runs import Run, Visit
from unbunch.engine.track.tracker import Move, Tracker

_TRUST = 0.9
"""Of what the bus ahead has lost or gained further on, the rest is traffic that the next will meet too."""
_ALONE_AFTER_PLANS = 2.0
_SAME_TURN_SHARE = 0.3
"""A bus on its way that is due within this share of the plan after a waiting one goes first."""
_MOST_TELLINGS = 2


@dataclass(slots=True)
class _Live:
    behind: dict[int, int] = field(default_factory=dict)
    """The run last seen following each run."""
    terminals: dict[int, Terminal] = field(default_factory=dict)


class SpacingPolicy(Policy, ABC):
    def __init__(self, tracker: Tracker, forecaster: Forecaster, instructions: Instructions) -> None:
        super().__init__(tracker, forecaster, instructions)
        self._live = _Live()
        self.terminals = Terminals(tracker, LearnedTerminals(), self._live.terminals)

    @abstractmethod
    def on_the_way(self, pair: Pair, incident: Incident | None) -> Instruction | None:
        """Advice for the pair's follower, which has no instruction standing."""

    @abstractmethod
    def departure_time_s(self, departure: Departure) -> float | None:
        """When the bus should leave, if that is worth saying."""

    def observe(self, move: Move) -> Sequence[int]:
        run, visit, terminals = move.run, move.visit, self.terminals
        terminal, places = terminals.by_place.get(visit.place), []
        if len(run.visits) <= 2 or (terminal is not None and terminal.is_turn):
            places += self._note_departure(move)
        if self._has_ended(run):
            if move.is_new and run.vehicle is not None:
                places.append(terminals.arrive(run, visit))
        elif move.pair is not None and run.status == "running":
            self._live.behind[move.pair.leader.number] = run.number
        for place in places:
            terminals.drop_out_of_service(terminals.by_place[place])
        return places

    def propose(
        self, move: Move, incident: Incident | None, terminals: Sequence[int]
    ) -> Iterator[Instruction]:
        for place in terminals:
            if departure := self._next_departure(place):
                yield departure
        run, pair = move.run, move.pair
        if (
            pair is not None
            and run.status == "running"
            and pair.planned_s <= self.tracker.settings.longest_planned_headway_s
            and run.number not in self.instructions.by_run
            and not self._has_ended(run)
            and (instruction := self.on_the_way(pair, incident))
        ):
            yield instruction

    def note_issued(self, instruction: Instruction) -> None:
        if instruction.is_departure:
            stop = instruction.stops[0]
            bus = next(b for b in self.terminals.by_place[stop.place].resting if b.run == instruction.run)
            bus.told_s = stop.depart_s
            bus.tellings += 1

    def dump(self) -> tuple[Any, Any]:
        return to_plain(LearnedTerminals, self.terminals.known), to_plain(_Live, self._live)

    def load(self, learned: Any, live: Any) -> None:
        self._live = _Live() if live is None else from_plain(_Live, live)
        self.terminals = Terminals(self.tracker, from_plain(LearnedTerminals, learned), self._live.terminals)

    def follower(self, run: Run) -> Run | None:
        """The bus behind, if it has been seen to follow this one."""
        fleet = self.tracker.fleet
        other = fleet.runs.get(self._live.behind.get(run.number, -1))
        if other is not None and other.visits[-1].leader == run.number and other.status == "running":
            return other
        if other is None:
            return None
        for visit in reversed(run.visits):
            other = fleet.behind(run, visit) if visit.comparable else None
            if other is not None and other.status == "running":
                return other
        return None

    def gap_ahead_s(self, pair: Pair) -> float | None:
        """None when the bus ahead may be lost."""
        if pair.leader.status != "finished" and not self.instructions.is_fresh(pair.leader):
            return None
        return self._gap_s(pair.leader, pair.follower, pair.headway_s)

    def gap_behind_s(self, run: Run, planned_s: float) -> float | None:
        """None when no bus is known or due to follow, as on a last trip."""
        other = self.follower(run)
        if other is not None:
            seen = other.visits[-1]
            own = run.at.get(seen.place)
            if own is None or not self.instructions.is_fresh(other):
                return None
            return self._gap_s(run, other, seen.last_s - own.last_s)
        first, now_s = run.visits[0], self.tracker.now_s
        coming_s = self._next_through_s(first.place)
        if coming_s is not None:
            return coming_s - first.last_s
        terminal = self.terminals.by_place.get(first.place)
        if terminal is None or terminal.left_s is None or terminal.gap_s is None:
            return None
        if terminal.left_run != run.number:
            return terminal.left_s - first.last_s if terminal.left_s > first.last_s else None
        if now_s - terminal.left_s > _ALONE_AFTER_PLANS * planned_s:
            return None
        told = [bus.told_s for bus in terminal.resting[:1] if bus.told_s is not None]
        return max(terminal.due_s + terminal.gap_s, now_s + planned_s / 10, *told) - terminal.left_s

    def way_on(self, run: Run) -> tuple[Path, int]:
        """The bus's path, and how many of its stops it will make."""
        path = self.tracker.network.path(run.visits[-1].place, run.headsign)
        end = len(path.places)
        for place, turn in self.terminals.known.turns.items():
            if (
                turn.headsign == run.headsign
                and place in path.position
                and self.terminals.ends_here(run, place)
            ):
                end = min(end, path.position[place] + 1)
        return path, end

    def hold(self, pair: Pair, place: int, hold_s: int, incident: Incident | None) -> Instruction:
        incident_id = incident.id if incident else None
        return Instruction(
            pair.follower.number, "hold", [InstructionStop(place, hold_s)], incident_id, pair.leader.number
        )

    def _gap_s(self, ahead: Run, behind: Run, seen_s: float) -> float:
        """A headway that was seen at the later bus's last stop, brought up to date."""
        network, front, back = self.tracker.network, ahead.visits[-1], behind.visits[-1]
        path = network.path(back.place, behind.headsign)
        index = path.position.get(front.place)
        gap_s = seen_s
        if index is not None:
            usual_s = sum([link.usual_s for link in path.links[: index + 1]])
            gap_s += _TRUST * (self._start_s(back) + usual_s - self._start_s(front) - seen_s)
        return gap_s + self._delay_s(behind) - self._delay_s(ahead)

    def _next_through_s(self, place: int) -> float | None:
        """When the next bus that is on its way will leave a place where other trips start."""
        network, soonest_s = self.tracker.network, None
        if not network.places[place].came_from:
            return None
        for run in self.tracker.fleet.runs.values():
            if run.status == "running" and len(run.visits) > 1:
                path = network.path(run.visits[-1].place, run.headsign)
                if place in path.position and not self.terminals.ends_here(run, place):
                    links = path.links[: path.position[place] + 1]
                    due_s = run.visits[-1].last_s + sum([link.usual_s for link in links]) + self._delay_s(run)
                    soonest_s = due_s if soonest_s is None else min(soonest_s, due_s)
        return soonest_s

    def _start_s(self, visit: Visit) -> float:
        if visit.departure_s is None:
            return visit.time_s
        return visit.departure_s - self.tracker.network.places[visit.place].dwell_s

    def _delay_s(self, run: Run) -> float:
        """Time lost since the bus last reported: a hold that it is to make, or how overdue it is."""
        visit = run.visits[-1]
        links = self.tracker.network.places[visit.place].links
        if run.status != "running" or not links:
            return 0.0
        overdue_s = self.tracker.now_s - visit.last_s - links[0].usual_s
        return max(
            overdue_s, self.instructions.hold_due_s(run) if run.number in self.instructions.by_run else 0.0
        )

    def _has_ended(self, run: Run) -> bool:
        return len(run.visits) > 1 and self.terminals.ends_here(run, run.visits[-1].place)

    def _note_departure(self, move: Move) -> list[int]:
        """The terminal that the bus has just left, if it has."""
        run, visit = move.run, move.visit
        first = run.visits[0]
        if visit is first:
            if first.departure_s is None:
                return []
        elif len(run.visits) == 2 and move.is_new and first.departure_s is None:
            visit = first
        terminal = self.terminals.by_place.get(visit.place)
        if visit is not first and (
            terminal is None or not terminal.is_turn or self.terminals.ends_here(run, visit.place)
        ):
            return []
        if terminal is not None and terminal.left_run == run.number:
            terminal.left_s = max(terminal.left_s or 0.0, visit.last_s)
            return []
        left_s = visit.last_s
        if visit is not move.visit and move.link is not None:
            # An arrival at the first stop may come before a layover.
            left_s = max(left_s, move.visit.time_s - move.link.usual_s)
        self.terminals.depart(run, visit, left_s)
        runs, behind = self.tracker.fleet.runs, self._live.behind
        if len(behind) > len(runs):
            self._live.behind = {ahead: other for ahead, other in behind.items() if ahead in runs}
        return [visit.place]

    def _next_departure(self, place: int) -> Instruction | None:
        """A time for the next bus to leave a terminal."""
        terminal, now_s = self.terminals.by_place[place], self.tracker.now_s
        waiting, before_s, gap_s = self.terminals.waiting(terminal), terminal.left_s, terminal.gap_s
        if not waiting or before_s is None or gap_s is None or place not in self.tracker.network.places:
            return None
        if gap_s > self.tracker.settings.longest_planned_headway_s or not 0 <= now_s - before_s < 3 * gap_s:
            return None
        bus, due_s, through_s = waiting[0], terminal.due_s + gap_s, self._next_through_s(place)
        if through_s is not None and through_s < max(due_s, bus.ready_s) + _SAME_TURN_SHARE * gap_s:
            before_s, due_s, through_s = through_s, due_s + gap_s, None
        departure = Departure(
            place,
            gap_s,
            before_s,
            expected_s=max(due_s, bus.ready_s),
            spread_s=self.terminals.spread_s(place),
            after_s=through_s or max(due_s + gap_s, self._next_ready_s(bus, waiting[1:])),
            earliest_s=max(bus.ready_s, bus.told_s or 0.0, now_s + self.settings.notice_s),
        )
        target_s = self.departure_time_s(departure) if bus.tellings < _MOST_TELLINGS else None
        return None if target_s is None else self._leave_at(bus, departure, target_s, due_s)

    def _next_ready_s(self, bus: Resting, others: list[Resting]) -> float:
        if others:
            return others[0].ready_s
        run = self.tracker.fleet.runs[bus.run]
        other = self.follower(run)
        gap_s = self.gap_behind_s(run, run.planned_s or 0.0) if other is not None else None
        return bus.ready_s + (gap_s or 0.0)

    def _leave_at(
        self, bus: Resting, departure: Departure, target_s: float, due_s: float
    ) -> Instruction | None:
        settings, step_s = self.settings, self.settings.hold_step_s
        latest_s = departure.expected_s + settings.longest_terminal_hold_s
        depart_s = min(round(target_s / step_s), latest_s // step_s) * step_s
        if (
            not settings.longest_terminal_hold_s
            or depart_s <= departure.earliest_s
            or departure.expected_s - due_s > settings.most_late_s
            or self.rules.may_be_last(departure.place, depart_s, departure.gap_s)
        ):
            return None
        hold_s = max(ceil((depart_s - departure.expected_s) / step_s), 1) * step_s
        hold_s = min(hold_s, settings.longest_terminal_hold_s)
        return Instruction(bus.run, "hold", [InstructionStop(departure.place, hold_s, float(depart_s))])
