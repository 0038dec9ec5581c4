"""One route: an event passes one way through track, forecast, alarm, advise and learn."""

from collections.abc import Callable

from unbunch.engine.advice import POLICIES
from unbunch.engine.advice.book import Book
from unbunch.engine.alarm.bunching import BunchingAlarms
from unbunch.engine.alarm.gaps import GapAlarms
from unbunch.engine.alarm.incidents import Incidents, Reason
from unbunch.engine.alarm.wording import Wording
from unbunch.engine.forecast import make_forecaster
from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.state import STATE_VERSION, Learned, Live, State
from unbunch.engine.step import Step
from unbunch.engine.track.admission import Admission
from unbunch.engine.track.encounters import Encounter, Encounters
from unbunch.engine.track.ledger import RefusedError
from unbunch.engine.track.runs import Run
from unbunch.engine.track.sightings import Sighting, clean
from unbunch.engine.track.tracker import Move, Tracker
from unbunch.engine.voice import Voice
from unbunch.events import StopEvent
from unbunch.messages import Message
from unbunch.settings import Settings

_SWEEP_EVERY_S = 30.0


class Route:
    def __init__(
        self,
        route_id: str,
        settings: Settings,
        state: State | None = None,
        make_forecaster: Callable[[Tracker], Forecaster] = make_forecaster,
    ) -> None:
        """A state from another method or policy keeps its runs and incidents; that part alone starts anew."""
        learned = state.learned if state else Learned()
        live = state.live if state and state.live else Live()
        self.route_id = route_id
        self.settings = settings
        self.tracker = tracker = Tracker(settings, learned.places, live.tracks, live.runs)
        self.voice = Voice(route_id, tracker)
        self.forecaster = make_forecaster(tracker)
        self.encounters = Encounters(route_id, tracker, live.encounters)
        self._book = Book(tracker, self.voice, live.orders)
        self._incidents = Incidents(
            live.incidents,
            live.past_incidents,
            Wording(self.voice, tracker).write,
            self._book.follow,
            settings.expires_after_s,
        )
        self._budget = live.budget
        self._bunching = BunchingAlarms(tracker, self.forecaster, self._incidents, live.budget)
        self._gaps = GapAlarms(route_id, tracker, self._incidents, live.budget)
        self._policy = POLICIES[settings.policy](tracker, self.forecaster, self._book)
        self._swept_s = live.swept_s
        self._placeholders = frozenset(name.lower() for name in settings.placeholder_ids)
        self._admission = Admission(tracker)
        if state and state.method == settings.method:
            self.forecaster.load(learned.forecaster, live.forecaster)
        if state and state.policy == settings.policy:
            self._policy.load(learned.policy, live.policy)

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
            self._book.orders,
            self._swept_s,
            forecaster[1],
            policy[1],
        )
        return State(STATE_VERSION, self.settings.method, self.settings.policy, learned, live)

    def open_messages(self) -> list[Message]:
        latest = [incident.message for incident in self._incidents.open]
        return [
            message
            for message in (*latest, *(order.message for order in self._book.orders.standing))
            if message
        ]

    def step(self, event: StopEvent) -> Step:
        step, tracker = Step(), self.tracker
        try:
            sighting = clean(event, self._placeholders, tracker.ledger)
            waiting = self._admission.admit(sighting, step.notices)
            if waiting is None:
                return step
            if waiting or tracker.dropped:
                self._catch_up(waiting, step)
            now_s = tracker.now_s
            is_due = not 0 <= now_s - self._swept_s < _SWEEP_EVERY_S
            if is_due:
                self._swept_s = now_s
                tracker.sweep(now_s)
                self._close_runs(step)
            move = tracker.track(sighting, now_s)
            if move is not None:
                self._act_on(move, event, step)
            if is_due:
                if self.settings.gap_alarms:
                    self._gaps.look()
                self._incidents.renew(now_s)
                self._send(step)
                self._book.renew()
        except RefusedError as error:
            tracker.ledger.drop(error.reason)
            step.refused = f"{error.reason}: {error}"
        if tracker.endings.ended or tracker.dropped:
            self._close_runs(step)
        if self._book.sent:
            self._send(step)
        return step

    def _catch_up(self, waiting: list[Sighting], step: Step) -> None:
        """Take the events that waited for the clock to jump as history: they are too old for an alarm."""
        tracker = self.tracker
        self._close_runs(step)
        for other in waiting:
            heard_s = min(other.known_s, tracker.now_s)
            tracker.sweep(heard_s)
            self._close_runs(step)
            try:
                move = tracker.track(other, heard_s)
            except RefusedError as error:
                tracker.ledger.drop(error.reason)
                continue
            if move is not None and move.is_new:
                self.forecaster.observe(move)
            self._close_runs(step)

    def _act_on(self, move: Move, event: StopEvent, step: Step) -> None:
        pair, incident = move.pair, None
        if self._book.orders.standing:
            self._book.review(move)
        if move.is_new:
            self.forecaster.observe(move)
            if pair is not None:
                step.visited = event, pair, self.forecaster
        if pair is not None and pair.planned_s <= self.settings.longest_planned_headway_s:
            incident = self._bunching.judge(pair, self.encounters.meet(pair))
        if move.run.number in self._incidents.open_by_run:
            self._bunching.review(move)
            self._gaps.review(move)
        if self._incidents.sent or self._book.sent:
            self._send(step)
        instruction = self._policy.advise(move, incident)
        if instruction is not None:
            self._book.issue(instruction, incident)
        for encounter in self.encounters.observe(move.run, move.visit):
            self._settle(encounter, step)

    def _close_runs(self, step: Step) -> None:
        tracker, ended = self.tracker, self.tracker.endings.ended
        if not (ended or tracker.dropped):
            return
        for run in ended:
            self._clear(run, step)
            self.forecaster.retire(run)
            for encounter in self.encounters.both_finished(run):
                self._settle(encounter, step)
        for run in tracker.dropped:
            self._clear(run, step)
            for encounter in self.encounters.unsettled(run):
                self._settle(encounter, step)
            self.encounters.forget(run)
            self._incidents.forget(run.number, tracker.fleet.runs)
            self.forecaster.forget(run)
            tracker.fleet.remove(run)
        ended.clear()
        tracker.dropped.clear()

    def _clear(self, run: Run, step: Step) -> None:
        """Clear the incidents and the instruction of a run that has stopped running."""
        tracker = self.tracker
        reason: Reason = "trip_ended" if run.status == "finished" else "lost_data"
        for incident in self._incidents.of(run.number):
            # A gap outlives its leader's trip.
            if incident.kind == "bunching" or incident.facts.follower == run.number or run in tracker.dropped:
                self._incidents.signal(incident, reason, tracker.now_s)
        self._send(step)
        self._book.end(run.number, reason)
        self._send(step)

    def _settle(self, encounter: Encounter, step: Step) -> None:
        self.encounters.settle(encounter)
        self.forecaster.conclude(encounter)
        step.outcomes.append(self.encounters.outcome(encounter))

    def _send(self, step: Step) -> None:
        """Take the new messages, an alarm before the advice that follows from it."""
        alarms, book = self._incidents.sent, self._book
        if alarms or book.sent:
            step.messages += [*alarms, *book.sent]
            alarms.clear()
            book.sent.clear()
