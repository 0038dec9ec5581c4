"""One route. `Route.step` is the whole way of an event, and docs/architecture.md names each step's file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from unbunch.engine.advice import POLICIES
from unbunch.engine.advice.instructions import Instructions
from unbunch.engine.advice.judge import Judge
from unbunch.engine.alarm.bunching import BunchingAlarms
from unbunch.engine.alarm.gaps import GapAlarms
from unbunch.engine.alarm.incidents import Change, Incidents, Reason
from unbunch.engine.alarm.wording import AlarmWording
from unbunch.engine.desk import Desk
from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.observer import NewVisit, Observer
from unbunch.engine.state import STATE_VERSION, Learned, Live, State
from unbunch.engine.track.admission import Admission
from unbunch.engine.track.encounters import Encounter, Encounters
from unbunch.engine.track.ledger import RefusedError
from unbunch.engine.track.runs import Run
from unbunch.engine.track.sightings import Sighting, clean
from unbunch.engine.track.tracker import Move, Tracker
from unbunch.engine.wording import Wording
from unbunch.events import StopEvent
from unbunch.messages import Action, Message
from unbunch.settings import Settings

_SWEEP_EVERY_S = 30.0


@dataclass(slots=True)
class Step:
    """What one event brought about."""

    messages: list[Message] = field(default_factory=list)
    warning: str | None = None
    """For an engineer's log."""
    refused: str | None = None
    """Why the event can't be used: a short fixed name, a colon and a sentence."""


class Route:
    def __init__(
        self,
        route_id: str,
        settings: Settings,
        state: State | None,
        observer: Observer,
        make_forecaster: Callable[[Tracker], Forecaster],
    ) -> None:
        """A state from another method or policy keeps its runs and incidents; that part alone starts anew."""
        learned = state.learned if state else Learned()
        live = state.live if state and state.live else Live()
        self.route_id = route_id
        self.settings = settings
        self.tracker = tracker = Tracker(settings, learned.places, live.tracks, live.runs)
        self.wording = Wording(route_id, tracker)
        self.forecaster = make_forecaster(tracker)
        self.encounters = Encounters(route_id, tracker, live.encounters)
        self._observer = observer
        self._placeholders = frozenset(name.lower() for name in settings.placeholder_ids)
        self._admission = Admission(tracker)
        write = AlarmWording(self.wording, tracker).write
        self._incidents = Incidents(live.incidents, live.past_incidents, write, settings.expires_after_s)
        self._budget = live.budget
        self._bunching = BunchingAlarms(tracker, self.forecaster, self._incidents, live.budget)
        self._gaps = GapAlarms(route_id, tracker, self._incidents, live.budget)
        self._instructions = Instructions(tracker, self.wording, live.orders)
        self._judge = Judge(tracker, self._instructions)
        self._policy = POLICIES[settings.policy](tracker, self.forecaster, self._instructions)
        self._desk = Desk()
        self._swept_s = live.swept_s
        if state and state.method == settings.method:
            self.forecaster.load(learned.forecaster, live.forecaster)
        if state and state.policy == settings.policy:
            self._policy.load(learned.policy, live.policy)

    def step(self, event: StopEvent) -> Step:
        tracker, step = self.tracker, Step()
        advice: list[Action] = []
        try:
            # 1. Admit: clean the event, judge its time, and end the runs that have gone silent.
            sighting = clean(event, self._placeholders, tracker.ledger)
            waiting, step.warning = self._admission.admit(sighting)
            if waiting is None:
                return step
            step.messages += self._catch_up(waiting)
            if is_sweep_due := not 0 <= tracker.now_s - self._swept_s < _SWEEP_EVERY_S:
                self._swept_s = tracker.now_s
                tracker.sweep(tracker.now_s)
                step.messages += self._close_runs()

            # 2. Track: place it on a run and a stop, and find the bus ahead.
            move = tracker.track(sighting, tracker.now_s)
        except RefusedError as error:
            tracker.ledger.drop(error.reason)
            step.refused, move, is_sweep_due = f"{error.reason}: {error}", None, False

        if move is not None:
            # 3. Judge: was a standing instruction made, missed or overtaken by events?
            self._judge.mark_holds(move)
            withdrawals = self._judge.review(move)

            # 4. Learn: the link just driven, and who is at a terminal. That is noted here and not in step 2,
            #    because an arrival-only feed shows a departure only through the link's time.
            self._learn(event, move)
            terminals = self._policy.observe(move)

            # 5. Forecast: the headway and the chance of bunching at each stop ahead, as one risk.
            pair, changes, incident = move.pair, [], None
            if pair is not None and pair.planned_s <= self.settings.longest_planned_headway_s:
                encounter, risk = self.encounters.meet(pair), self.forecaster.assess(pair)
                self._observer.assessed(pair, risk, encounter, self.forecaster)

                # 6. Alarm: the pair's incident, then the bus's others, and the instructions that they end.
                changes = self._bunching.judge(pair, risk, encounter)
                incident = self._incidents.if_open(encounter.incident_id)
            if move.run.number in self._incidents.open_by_run:
                changes += self._bunching.review(move) + self._gaps.review(move)
            step.messages += self._announce(changes, withdrawals)

            # 7. Propose.
            for instruction in self._policy.propose(move, incident, terminals):
                # 8. Grant.
                if self._desk.grants(instruction):
                    # 9. Issue.
                    advice += self._instructions.issue(instruction, incident)
                    self._policy.note_issued(instruction)

            # The rest of step 4. A pair that has just bunched is settled only now, with the alarm of step 6.
            self._settle(self.encounters.observe(move.run, move.visit))

        # 10. Sweep: overdue buses and messages to renew, when that is due; and a run that this event ended.
        #     New advice goes out after the alarms that these bring.
        if is_sweep_due:
            overdue = self._gaps.look() if self.settings.gap_alarms else []
            step.messages += self._announce(overdue + self._incidents.renew(tracker.now_s), advice)
            advice = self._instructions.renew()
        step.messages += self._close_runs(advice)
        return step

    def state(self) -> State:
        tracker = self.tracker
        forecaster, policy = self.forecaster.dump(), self._policy.dump()
        learned = Learned(list(tracker.network.places.values()), forecaster[0], policy[0])
        live = Live(
            tracker.tracks,
            list(tracker.fleet.runs.values()),
            list(self.encounters.by_pair.values()),
            list(self._incidents.by_id.values()),
            list(self._incidents.past.items()),
            self._budget,
            self._instructions.state,
            self._swept_s,
            forecaster[1],
            policy[1],
        )
        return State(STATE_VERSION, self.settings.method, self.settings.policy, learned, live)

    def open_messages(self) -> list[Message]:
        latest = [each.message for each in self._incidents.open]
        return [m for m in (*latest, *(each.message for each in self._instructions.state.standing)) if m]

    def _catch_up(self, waiting: Sequence[Sighting]) -> list[Message]:
        """Take the events that waited for the clock to jump as history: they are too old for an alarm."""
        tracker, messages = self.tracker, self._close_runs()
        for other in waiting:
            heard_s = min(other.known_s, tracker.now_s)
            tracker.sweep(heard_s)
            messages += self._close_runs()
            try:
                move = tracker.track(other, heard_s)
            except RefusedError as error:
                tracker.ledger.drop(error.reason)
                continue
            if move is not None:
                self._judge.mark_holds(move)
                self._learn(other.event, move, is_history=True)
            messages += self._close_runs()
        return messages

    def _learn(self, event: StopEvent, move: Move, is_history: bool = False) -> None:
        if move.is_new:
            self.tracker.learn_link(move)
            self.forecaster.observe(move)
            self._observer.visited(NewVisit(event, move, self.forecaster, is_history))

    def _settle(self, encounters: list[Encounter]) -> None:
        for encounter in encounters:
            self.encounters.settle(encounter)
            self.forecaster.conclude(encounter)
            self._observer.settled(self.encounters.outcome(encounter))

    def _announce(self, changes: list[Change], advice: Sequence[Action]) -> list[Message]:
        """The alarms, then the advice in hand, then the withdrawals that the changes call for."""
        if not changes:
            return [*advice]
        alarms = [change.message for change in changes if change.message]
        return [*alarms, *advice, *self._instructions.follow(changes)]

    def _close_runs(self, advice: Sequence[Action] = ()) -> list[Message]:
        """Finish with the runs that the tracker has ended, and forget those that it has dropped.

        `advice` goes out once, after the alarms of the first of them.
        """
        endings = self.tracker.endings
        if not (endings.ended or endings.dropped):
            return [*advice]
        ended, dropped = endings.take()
        messages: list[Message] = []
        for run in ended:
            messages += self._clear(run, run in dropped, () if messages else advice)
            self.forecaster.retire(run)
            self._settle(self.encounters.both_finished(run))
        for run in dropped:
            messages += self._clear(run, True, () if messages else advice)
            self._settle(self.encounters.unsettled(run))
            self.encounters.forget(run)
            self._incidents.forget(run.number, self.tracker.fleet.runs)
            self.forecaster.forget(run)
            self.tracker.fleet.remove(run)
        return messages

    def _clear(self, run: Run, is_forgotten: bool, advice: Sequence[Action]) -> list[Message]:
        reason: Reason = "trip_ended" if run.status == "finished" else "lost_data"
        self._observer.ended(run)
        messages = self._announce(self._incidents.end(run, reason, is_forgotten, self.tracker.now_s), advice)
        return [*messages, *self._instructions.end(run.number, reason, is_forgotten)]
