"""Which buses are waiting at each terminal, and when they would leave if told nothing."""

from dataclasses import dataclass, field

from unbunch.engine.advice.gaussian import below, shortfall
from unbunch.engine.advice.rules import Terms
from unbunch.engine.planned import PlannedTrip
from unbunch.engine.track.runs import LONGEST_HEADWAY_S, Run, Visit
from unbunch.engine.track.tracker import Tracker

_MEMORY = 0.05
_FEWEST_DEPARTURES = 5
_RHYTHM_GAIN = 0.3
_OBEYED_S = (-10.0, 30.0)
"""A departure this near the time that was set says nothing of when the bus would have left."""
_LONGEST_REST_S = 2400.0
_MOST_PASSED_OVER = 1
_BRANCH_FROM = 1.3


@dataclass(slots=True)
class Turn:
    """Where buses that end a trip at one place start their next."""

    start: int
    agreed: int = 1
    headsign: str | None = None


@dataclass(slots=True)
class Habit:
    """How far departures from one terminal stray from the expected time."""

    departures: int = 0
    variance_s2: float = 0.0


@dataclass(slots=True)
class Resting:
    run: int
    ready_s: float
    rank_s: float
    """Buses leave in the order that they were due in, not the order that they came."""
    told_s: float | None = None
    tellings: int = 0
    passed_over: int = 0
    """How many buses that came in after it have left before it."""


@dataclass(slots=True)
class Terminal:
    resting: list[Resting] = field(default_factory=list)
    is_turn: bool = False
    """Buses come here from another trip, so those that only pass through count among its departures."""
    left_s: float | None = None
    """When the last bus left."""
    left_run: int = -1
    due_s: float = 0.0
    """When that bus was due to leave: by the timetable, or else by the rhythm of those before it."""
    gap_s: float | None = None
    """The planned time between departures."""


@dataclass(slots=True)
class LearnedTerminals:
    turns: dict[int, Turn] = field(default_factory=dict)
    habits: dict[int, Habit] = field(default_factory=dict)


@dataclass(slots=True)
class Departure:
    """A waiting bus between the departures before and after it."""

    place: int
    gap_s: float
    before_s: float
    expected_s: float
    spread_s: float
    after_s: float
    earliest_s: float
    """It can't leave before this: it is resting, has been told not to, or would go before it heard."""
    terms: Terms
    trip: PlannedTrip | None = None
    is_beside_a_lost_trip: bool = False

    def shortfall(self, target_s: float) -> tuple[float, float]:
        """The mean and the mean square of the time by which it would leave before the target."""
        most_s = max(target_s - self.earliest_s, 0.0)
        mean, square = shortfall(target_s - self.expected_s, self.spread_s)
        past_mean, past_square = shortfall(target_s - most_s - self.expected_s, self.spread_s)
        return mean - past_mean, square - past_square - 2 * most_s * past_mean

    def chance_before(self, time_s: float) -> float:
        return 0.0 if time_s <= self.earliest_s else below(time_s - self.expected_s, self.spread_s)


class Terminals:
    def __init__(self, tracker: Tracker, known: LearnedTerminals, by_place: dict[int, Terminal]) -> None:
        self._tracker = tracker
        self.known = known
        self.by_place = by_place

    def ends_here(self, run: Run, place: int) -> bool:
        turn = self.known.turns.get(place)
        if turn is None or turn.agreed < 2:
            return False
        is_signed = run.headsign is not None and run.headsign == turn.headsign
        return is_signed or self._tracker.network.places[place].is_terminus

    def spread_s(self, place: int) -> float:
        habit = self.known.habits.get(place)
        return habit.variance_s2**0.5 if habit and habit.departures >= _FEWEST_DEPARTURES else 0.0

    def arrive(self, run: Run, visit: Visit) -> int:
        """A bus has ended its trip. Returns the place where its next one starts."""
        start = self.known.turns[visit.place].start
        terminal = self.by_place.setdefault(start, Terminal())
        ready_s = visit.time_s + self._tracker.settings.advice.least_layover_s
        rank_s = visit.scheduled_s or (visit.time_s + run.visits[0].last_s + self._usual_trip_s(run)) / 2
        terminal.is_turn = True
        terminal.resting.append(Resting(run.number, ready_s, rank_s))
        terminal.resting.sort(key=lambda bus: bus.rank_s)
        return start

    def depart(self, run: Run, visit: Visit, left_s: float) -> None:
        """A bus has left a place where trips start, on its own first stop or on its way through."""
        terminal = self.by_place.setdefault(visit.place, Terminal())
        rested = self._take_vehicle(run) if visit is run.visits[0] else None
        before = self._tracker.fleet.runs.get(terminal.left_run)
        if before is not None and before.planned_s is not None and len(before.visits) > 1:
            links = self._tracker.network.places[visit.place].links
            share = self._tracker.network.places[links[0].to].gap_share if links else 1.0
            terminal.gap_s = before.planned_s * (share if share > _BRANCH_FROM else 1.0)
        gap_s, due_s = terminal.gap_s, left_s
        if terminal.left_s is None or abs(left_s - terminal.left_s) > LONGEST_HEADWAY_S:
            terminal.gap_s = None
        elif gap_s is not None:
            due_s = terminal.due_s + gap_s
            told_s = rested.told_s if rested else None
            if told_s is not None and _OBEYED_S[0] <= left_s - told_s <= _OBEYED_S[1]:
                self._learn(visit.place, None)
            else:
                stray_s = left_s - (max(due_s, rested.ready_s) if rested else due_s)
                self._learn(visit.place, min(abs(stray_s), gap_s))
                due_s += _RHYTHM_GAIN * stray_s
            due_s = min(max(due_s, left_s - gap_s), left_s + gap_s / 2)
        if visit.scheduled_s is not None:
            # A bus that leaves out of turn still takes the earliest time that is free.
            due_s = visit.scheduled_s if abs(visit.scheduled_s - due_s) < (gap_s or 1e9) / 2 else due_s
        terminal.left_s, terminal.left_run, terminal.due_s = left_s, run.number, due_s

    def drop_out_of_service(self, terminal: Terminal) -> None:
        """A bus that rests too long, or stays behind while others leave, is out of service."""
        fleet, now_s = self._tracker.fleet, self._tracker.now_s
        terminal.resting = [
            bus
            for bus in terminal.resting
            if bus.run in fleet.runs
            and now_s - bus.ready_s < _LONGEST_REST_S
            and bus.passed_over <= _MOST_PASSED_OVER
        ]

    def waiting(self, terminal: Terminal) -> list[Resting]:
        """Those that can still be told, first out first."""
        fleet = self._tracker.fleet
        return [
            bus
            for bus in terminal.resting
            if (run := fleet.runs.get(bus.run))
            and run.vehicle is not None
            and self._tracker.now_s - bus.ready_s < _LONGEST_REST_S
            and fleet.by_vehicle[run.vehicle][-1] is run
            and self.ends_here(run, run.visits[-1].place)
        ]

    def _take_vehicle(self, run: Run) -> Resting | None:
        """Learn the turn from the bus's previous trip, and take it off the list of those resting."""
        earlier = [
            other
            for other in self._tracker.fleet.by_vehicle.get(run.vehicle or "", ())
            if other.number < run.number
        ]
        if not earlier or len(earlier[-1].visits) < 2:
            return None
        before, start = earlier[-1], run.visits[0].place
        end = before.visits[-1].place
        turn = self.known.turns.get(end)
        if turn is None or (turn.start != start and turn.agreed <= 1):
            self.known.turns[end] = Turn(start, headsign=before.headsign)
        elif turn.start != start:
            turn.agreed -= 1
        else:
            turn.agreed = min(turn.agreed + 1, 10)
            is_end_of_sign = not self._tracker.network.places[end].by_headsign.get(before.headsign or "")
            turn.headsign = before.headsign if is_end_of_sign else None
        for terminal in self.by_place.values():
            for index, bus in enumerate(terminal.resting):
                if bus.run == before.number:
                    for other in terminal.resting[:index]:
                        other.passed_over += 1
                    return terminal.resting.pop(index)
        return None

    def _learn(self, place: int, stray_s: float | None) -> None:
        habit = self.known.habits.setdefault(place, Habit())
        if stray_s is None:
            # Forgetting a little lets a terminal that has become punctual be left alone again.
            habit.variance_s2 *= 0.995
        else:
            habit.departures += 1
            habit.variance_s2 += (stray_s**2 - habit.variance_s2) * max(1 / habit.departures, _MEMORY)

    def _usual_trip_s(self, run: Run) -> float:
        path = self._tracker.network.path(run.visits[0].place, run.headsign)
        return sum(link.usual_s for link in path.links[: path.position.get(run.visits[-1].place, 0) + 1])
