"""Gap alarms: a stop has waited much longer than is usual there, and its bus is still on the way."""

from dataclasses import replace
from statistics import median

from unbunch.engine.alarm.budget import Budget, waiting_at_stake
from unbunch.engine.alarm.incidents import Facts, Incident, Incidents
from unbunch.engine.ids import make_id
from unbunch.engine.track.network import Place
from unbunch.engine.track.runs import LONGEST_HEADWAY_S, Run
from unbunch.engine.track.tracker import Move, Tracker

_LEAST_GAPS_SEEN = 4
_OVERDUE_FROM = 0.8
_CLOSED_UNDER = 0.7
"""Both are shares of the gap that counts as long."""
_STAKE_WEIGHT = 0.25
"""Little can be done for a bus that is late already, so a gap must cost more than a bunch to outrank it."""


class GapAlarms:
    def __init__(self, route_id: str, tracker: Tracker, incidents: Incidents, budget: Budget) -> None:
        self._route_id = route_id
        self._tracker = tracker
        self._settings = tracker.settings
        self._incidents = incidents
        self._budget = budget

    def look(self) -> None:
        """Check the next stop of every bus that is under way."""
        tracker, settings = self._tracker, self._settings
        places, passages, now_s = tracker.network.places, tracker.fleet.passages, tracker.now_s
        for run in tracker.fleet.runs.values():
            if (
                run.status != "running"
                or run.planned_s is None
                or run.planned_s > settings.longest_planned_headway_s
            ):
                continue
            here = places[run.visits[-1].place]
            passed = passages.get(here.links[0].to) if here.links else None
            if passed and _OVERDUE_FROM * settings.gap_share * run.planned_s <= now_s - passed[-1][0]:
                self._judge(run, run.planned_s, here, tracker.fleet.runs[passed[-1][1]])

    def review(self, move: Move) -> None:
        """Measure a gap anew as its overdue bus reaches a stop."""
        visit, now_s = move.visit, self._tracker.now_s
        for incident in self._incidents.of(move.run.number):
            facts = incident.facts
            if incident.kind != "gap" or facts.follower != move.run.number or visit.headway_s is None:
                continue
            usual_s = self._usual_s(
                self._tracker.network.places[visit.place], move.run.planned_s or facts.planned_s
            )
            incident.facts = replace(facts, place=visit.place, headway_s=visit.headway_s, planned_s=usual_s)
            if visit.headway_s < _CLOSED_UNDER * self._long_s(usual_s):
                self._incidents.signal(incident, "recovered", now_s)
            elif visit.leader is not None and visit.leader != facts.leader:
                self._incidents.revise(incident, replace(incident.facts, leader=visit.leader), now_s)

    def _judge(self, run: Run, planned_s: float, here: Place, leader: Run) -> None:
        tracker, now_s, link = self._tracker, self._tracker.now_s, here.links[0]
        stop = tracker.network.places[link.to]
        since_s = leader.at[stop.number].time_s
        is_coming = link.weight >= 0.7 * sum(way.weight for way in here.links) and not here.is_turning_point
        if (
            not is_coming
            or stop.gaps < _LEAST_GAPS_SEEN
            or stop.number in tracker.tracks.unseen
            or leader is run
        ):
            return
        usual_s = self._usual_s(stop, planned_s)
        waited_s, long_s = now_s - since_s, self._long_s(usual_s)
        gap_s = max(waited_s, run.visits[-1].time_s + link.usual_s - since_s)
        if waited_s < _OVERDUE_FROM * long_s or not long_s <= gap_s <= LONGEST_HEADWAY_S:
            return
        if any(_is_same_gap(incident, leader, run) for incident in self._incidents.by_id.values()):
            return
        if not stop.links or self._follows_a_lost_bus(run) or self._is_second_in_line(run, leader):
            return
        places = tracker.network.path(here.number, run.headsign).places
        stake = _STAKE_WEIGHT * waiting_at_stake(tracker.network, places, gap_s - usual_s, usual_s)
        priority = self._budget.grant(stake, now_s, self._settings.acts_per_hour)
        facts = Facts(leader.number, run.number, stop.number, waited_s, usual_s, priority)
        incident_id = make_id(self._route_id, "gap", run.identity)
        self._incidents.raise_("gap", incident_id, facts, now_s)

    def _usual_s(self, stop: Place, planned_s: float) -> float:
        """A branch is served less often than the plan says, and by how much varies through the day."""
        gaps_s = self._tracker.fleet.gaps_s(stop.number)
        recent_s = median(gaps_s) if len(gaps_s) >= 3 and stop.gap_share > 1.15 else 0
        return max(planned_s * max(stop.gap_share, 1), recent_s)

    def _long_s(self, usual_s: float) -> float:
        return max(self._settings.gap_share * usual_s, usual_s + self._settings.least_gap_excess_s)

    def _is_second_in_line(self, run: Run, leader: Run) -> bool:
        ahead = run.visits[-1].leader
        other = None if ahead is None else self._tracker.fleet.runs.get(ahead)
        return other is not None and other is not leader and other.status == "running"

    def _follows_a_lost_bus(self, run: Run) -> bool:
        """A bus that has stopped reporting may well be serving the stops that seem to wait."""
        runs = self._tracker.fleet.runs
        for number in {visit.leader for visit in run.visits}:
            other = None if number is None else runs.get(number)
            if other is not None and other.status != "finished" and other.visits[-1].place in run.at:
                return True
        return False


def _is_same_gap(incident: Incident, leader: Run, follower: Run) -> bool:
    """A bus has one gap alarm in a trip, and two late buses behind one leader share one."""
    if incident.kind != "gap":
        return False
    is_open_behind_leader = incident.state == "open" and incident.facts.leader == leader.number
    return is_open_behind_leader or incident.facts.follower == follower.number
