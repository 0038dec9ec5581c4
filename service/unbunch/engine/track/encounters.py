"""Follows each pair of neighbouring buses until it is known whether they bunched."""

from dataclasses import dataclass

from unbunch.engine.ids import make_id
from unbunch.engine.track.pairs import Pair, pair_key
from unbunch.engine.track.runs import Run, Visit, can_compare, headway_s
from unbunch.engine.track.tracker import Tracker
from unbunch.outcomes import Outcome

# On a loop, two buses can share a place a whole lap apart.
_LAP_APART_PLANS = 3


@dataclass(slots=True)
class Encounter:
    """`leader` and `follower` are in their order at the first stop that they share."""

    incident_id: str
    leader: int
    follower: int
    planned_s: float
    bunched_s: float
    met_s: float
    born_bunched: bool = False
    onset_s: float | None = None
    onset_stop_id: str | None = None
    alarm_s: float | None = None
    priority: str | None = None
    settled: bool = False

    @property
    def key(self) -> tuple[int, int]:
        return pair_key(self.leader, self.follower)

    def note(self, leader: Visit, follower: Visit) -> None:
        gap_s = headway_s(leader, follower)
        if self.onset_s is None and -_LAP_APART_PLANS * self.planned_s < gap_s < self.bunched_s:
            by_departure = (
                leader.departure_s is not None and follower.time_s - leader.time_s >= self.bunched_s
            )
            self.onset_s = follower.last_s if by_departure else follower.time_s
            self.onset_stop_id = follower.stop_id


class Encounters:
    def __init__(self, route_id: str, tracker: Tracker, encounters: list[Encounter]) -> None:
        self._route_id = route_id
        self._tracker = tracker
        self._runs = tracker.fleet.runs
        self.by_pair: dict[tuple[int, int], Encounter] = {}
        self._open: dict[int, list[Encounter]] = {}
        for encounter in encounters:
            self._add(encounter)

    def meet(self, pair: Pair) -> Encounter:
        """The pair's encounter. A new one looks back over the stops that the two have shared."""
        known = self.by_pair.get(pair.key)
        if known is not None:
            return known
        leader, follower = pair.leader, pair.follower
        shared = [
            (leader.at[visit.place], visit)
            for visit in follower.visits
            if visit.comparable
            and visit.place in leader.at
            and (visit is pair.visit or abs(visit.time_s - leader.at[visit.place].time_s) < 3600)
        ]
        # A run's first stop may be a layover, so no pair is scored there.
        shared = [
            (a, b) for a, b in shared if a is not leader.visits[0] and b is not follower.visits[0]
        ] or shared
        if headway_s(*shared[0]) < 0:
            leader, follower, shared = follower, leader, [(b, a) for a, b in shared]
        planned_s = follower.planned_s or pair.planned_s
        encounter = Encounter(
            make_id(self._route_id, leader.identity, follower.identity),
            leader.number,
            follower.number,
            planned_s,
            self._tracker.bunched_s(leader, follower, planned_s),
            met_s=shared[0][1].time_s,
            born_bunched=headway_s(*shared[0]) < self._tracker.bunched_s(leader, follower, planned_s),
        )
        for visits in shared:
            encounter.note(*visits)
        self._add(encounter)
        return encounter

    def observe(self, run: Run, visit: Visit) -> list[Encounter]:
        """Compare a visit with those of the run's partners. Returns the encounters that have an onset."""
        bunched = []
        for encounter in self._open.get(run.number, ()):
            is_leader = encounter.leader == run.number
            other = self._runs[encounter.follower if is_leader else encounter.leader]
            theirs = other.at.get(visit.place)
            if theirs is not None and visit.comparable and can_compare(run, other, visit):
                encounter.note(*((visit, theirs) if is_leader else (theirs, visit)))
            if encounter.onset_s is not None:
                bunched.append(encounter)
        return bunched

    def note_priority(self, incident_id: str, priority: str) -> None:
        """An alarm is scored as act if it was that at any time before its outcome."""
        for encounter in self.by_pair.values():
            if encounter.incident_id == incident_id and priority == "act" and not encounter.settled:
                encounter.priority = priority

    def both_finished(self, run: Run) -> list[Encounter]:
        """Only at the same stop: a bus that seemed to end short of it may yet report there."""
        return [
            encounter
            for encounter in self._open.get(run.number, ())
            for leader, follower in [(self._runs[encounter.leader], self._runs[encounter.follower])]
            if leader.status == follower.status == "finished"
            and leader.visits[-1].place == follower.visits[-1].place
        ]

    def unsettled(self, run: Run) -> list[Encounter]:
        return list(self._open.get(run.number, ()))

    def settle(self, encounter: Encounter) -> None:
        encounter.settled = True
        self._open[encounter.leader].remove(encounter)
        self._open[encounter.follower].remove(encounter)

    def forget(self, run: Run) -> None:
        """Call once the run's encounters are settled."""
        self._open.pop(run.number, None)
        for key in [key for key in self.by_pair if run.number in key]:
            del self.by_pair[key]

    def pending_outcomes(self) -> list[Outcome]:
        return [self.outcome(each) for each in self.by_pair.values() if not each.settled]

    def outcome(self, encounter: Encounter) -> Outcome:
        leader, follower = self._runs[encounter.leader], self._runs[encounter.follower]
        alarm_s, onset_s, stops_ahead = encounter.alarm_s, encounter.onset_s, None
        if alarm_s is not None and onset_s is not None:
            stops_ahead = sum(alarm_s < visit.time_s <= onset_s for visit in follower.visits)
        return Outcome(
            route_id=self._route_id,
            direction_id=follower.direction_id,
            service_date=follower.service_date,
            leader_trip_id=leader.trip_id,
            follower_trip_id=follower.trip_id,
            leader_vehicle_id=leader.vehicle_id,
            follower_vehicle_id=follower.vehicle_id,
            incident_id=encounter.incident_id,
            planned_headway_s=encounter.planned_s,
            met_s=encounter.met_s,
            born_bunched=encounter.born_bunched,
            onset_s=onset_s,
            onset_stop_id=encounter.onset_stop_id,
            alarm_s=alarm_s,
            priority=encounter.priority,
            stops_ahead=stops_ahead,
            acted_on=leader.acted_on or follower.acted_on,
        )

    def _add(self, encounter: Encounter) -> None:
        self.by_pair[encounter.key] = encounter
        if not encounter.settled:
            self._open.setdefault(encounter.leader, []).append(encounter)
            self._open.setdefault(encounter.follower, []).append(encounter)
