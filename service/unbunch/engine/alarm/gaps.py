"""Gap alarms: a stop has waited much longer than is usual there, and its bus is still on the way."""

from dataclasses import replace
from statistics import median

from unbunch.engine.alarm.budget import ActBudget, waiting_at_stake
from unbunch.engine.alarm.incidents import Change, Facts, Incidents
from unbunch.engine.ids import make_id
from unbunch.engine.restrictions import Restrictions
from unbunch.engine.track.network import Place
from unbunch.engine.track.runs import LONGEST_HEADWAY_S, Run
from unbunch.engine.track.tracker import Move, Tracker

_LEAST_GAPS_SEEN = 4
_OVERDUE_FROM = 0.8
_CLOSED_UNDER = 0.7
"""Both are shares of the gap that counts as long."""
_STAKE_WEIGHT = 0.1
"""Little can be done for a bus that is late already, so a gap must cost more than a bunch to outrank it."""


class GapAlarms:
    def __init__(
        self,
        route_id: str,
        tracker: Tracker,
        incidents: Incidents,
        budget: ActBudget,
        restrictions: Restrictions,
    ) -> None:
        self._restrictions = restrictions
        self._route_id = route_id
        self._tracker = tracker
        self._settings = tracker.settings
        self._incidents = incidents
        self._budget = budget

    def look(self) -> list[Change]:
        """Check the next stop of every bus that is under way."""
        tracker, longest_s = self._tracker, self._settings.longest_planned_headway_s
        places, passages, now_s = tracker.network.places, tracker.fleet.passages, tracker.now_s
        overdue_share, changes = _OVERDUE_FROM * self._settings.gap_share, []
        for run in tracker.fleet.runs.values():
            if run.status != "running" or run.planned_s is None or run.planned_s > longest_s:
                continue
            here = places[run.visits[-1].place]
            passed = passages.get(here.links[0].to) if here.links else None
            if not passed or (waited_s := now_s - passed[-1][0]) < overdue_share * run.planned_s:
                continue
            stop, leader = places[here.links[0].to], tracker.fleet.runs[passed[-1][1]]
            if self._restrictions and self._restrictions.is_closed(stop.stop_id):
                continue
            incident = self._incidents.gap_by_follower.get(run.number)
            if incident is None:
                changes += self._judge(run, run.planned_s, here, leader)
            elif incident.state == "open" and waited_s > incident.facts.headway_s and leader is not run:
                facts = replace(incident.facts, leader=leader.number, place=stop.number, headway_s=waited_s)
                self._incidents.note(incident, replace(facts, is_overdue=True))
        return changes

    def clear_at_closed_stops(self) -> list[Change]:
        changes, places = [], self._tracker.network.places
        for incident in self._incidents.open:
            if incident.kind == "gap" and self._restrictions.is_closed(places[incident.facts.place].stop_id):
                changes += self._incidents.signal(incident, "stop_closed", self._tracker.now_s)
        return changes

    def review(self, move: Move) -> list[Change]:
        """Measure a gap anew as its overdue bus reaches a stop."""
        run, visit = move.run, move.visit
        incident = self._incidents.gap_by_follower.get(run.number)
        if incident is None or incident.state != "open" or not move.is_new:
            return []
        if visit.leader is None or visit.headway_s is None:
            return []
        facts = incident.facts
        usual_s = self._usual_s(self._tracker.network.places[visit.place], run.planned_s or facts.planned_s)
        facts = Facts(visit.leader, run.number, visit.place, visit.headway_s, usual_s, facts.priority)
        self._incidents.note(incident, facts)
        if visit.headway_s < _CLOSED_UNDER * self._long_s(usual_s):
            return self._incidents.signal(incident, "recovered", self._tracker.now_s)
        if incident.told.is_overdue and run.has_visited(incident.told.place):
            return self._incidents.signal(incident, "changed", self._tracker.now_s)
        return []

    def _judge(self, run: Run, planned_s: float, here: Place, leader: Run) -> list[Change]:
        tracker, now_s, link = self._tracker, self._tracker.now_s, here.links[0]
        stop = tracker.network.places[link.to]
        since_s = leader.at[stop.number].time_s
        waited_s = now_s - since_s
        gap_s = max(waited_s, run.visits[-1].time_s + link.usual_s - since_s)
        if gap_s < self._long_s(planned_s * max(stop.gap_share, 1)) or not self._is_awaited(
            run, here, stop, leader
        ):
            return []
        usual_s = self._usual_s(stop, planned_s)
        long_s = self._long_s(usual_s)
        if waited_s < _OVERDUE_FROM * long_s or not long_s <= gap_s <= LONGEST_HEADWAY_S:
            return []
        incident_id = make_id(self._route_id, "gap", run.identity)
        if incident_id in self._incidents.by_id or self._incidents.was_raised_before(incident_id, now_s):
            return []
        places = tracker.network.path(here.number, run.headsign).places
        stake = _STAKE_WEIGHT * waiting_at_stake(tracker.network, places, gap_s - usual_s, usual_s)
        priority = self._budget.grant(stake, now_s, self._settings.acts_per_hour, is_warning=False)
        facts = Facts(leader.number, run.number, stop.number, waited_s, usual_s, priority, is_overdue=True)
        return self._incidents.raise_("gap", incident_id, facts, now_s)

    def _is_awaited(self, run: Run, here: Place, stop: Place, leader: Run) -> bool:
        """Whether riders are known to be waiting at this stop, for this bus, with no alarm on it yet."""
        if leader is run or not stop.links or stop.gaps < _LEAST_GAPS_SEEN or here.is_turning_point:
            return False
        if stop.number in self._tracker.tracks.unseen or self._is_second_in_line(run, leader):
            return False
        if any(
            each.kind == "gap" and each.facts.leader == leader.number
            for each in self._incidents.of(leader.number)
        ):
            return False
        is_coming = here.links[0].weight >= 0.7 * sum(way.weight for way in here.links)
        return is_coming and not self._follows_a_lost_bus(run) and not self._has_a_starter(stop, leader)

    def _usual_s(self, stop: Place, planned_s: float) -> float:
        """A branch is served less often than the plan says, and by how much varies through the day."""
        gaps_s = self._tracker.fleet.gaps_s(stop.number) if stop.gap_share > 1.15 else []
        recent_s = median(gaps_s) if len(gaps_s) >= 3 else 0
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

    def _has_a_starter(self, stop: Place, leader: Run) -> bool:
        """A trip that has just begun at the stop is not among its passages until it moves."""
        since_s = leader.at[stop.number].time_s
        return any(
            len(run.visits) == 1
            and run.visits[0].stop_id == stop.stop_id
            and run.visits[0].last_s > since_s
            and run.direction_id == stop.direction_id
            and run.status == "running"
            for run in self._tracker.fleet.runs.values()
        )
