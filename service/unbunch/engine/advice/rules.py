"""An agency's rules: where, whom and how long a policy may hold, and what it may skip."""

from dataclasses import dataclass, field

from unbunch.engine.restrictions import Restrictions
from unbunch.engine.track.network import Path
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Tracker
from unbunch.messages import Channel
from unbunch.settings.advice import AdviceSettings

_QUICKEST_SHARE = 0.6
"""Notice is reckoned as if the bus took only this share of the usual running time."""
_CALL_NOTICE_S = 50.0
"""On a desk: for a feed that runs behind, and a call. With more, a close bus overtakes first."""
_CALL_LEAST_S = 1800.0
_SCREEN_LEAST_S = 360.0
"""Rider-seconds: what is worth a dispatcher's call, and a driver's glance."""
_DAY_S = 86400.0
_NIGHT_S = 2 * 3600.0
_FEWEST_STARTS = 5
_LASTS_KEPT = 28
"""Enough for a week of a route that runs in up to four spells a day."""
_CLOCK_CHANGE_S = 3600.0


@dataclass(slots=True)
class Starts:
    """When trips began at one place."""

    latest_s: float
    since_night: int = 1
    lasts_s: list[float] = field(default_factory=list)
    """When the last trip before each recent night, or break as long as one, began."""
    utc_offset_s: float | None = None
    """`lasts_s` are moved when this changes with the season, since a timetable keeps local time."""


@dataclass(slots=True)
class RuleMemory:
    """What the rules must remember."""

    starts: dict[int, Starts] = field(default_factory=dict)
    advised_s: dict[int, int] = field(default_factory=dict)
    """The holding that each run has been given."""
    skipped_s: dict[int, tuple[int, float]] = field(default_factory=dict)
    """The run last told to skip each place, and when."""


def late_s(run: Run) -> float | None:
    return next((v.time_s - v.scheduled_s for v in reversed(run.visits) if v.scheduled_s is not None), None)


@dataclass(frozen=True, slots=True)
class Terms:
    """How a bus is told, and so what is worth telling it."""

    channel: Channel
    notice_s: float
    least_saving_s: float
    bunching_cost_s: float
    goes_by_riders: bool
    """On a desk or a screen, only riders' time counts."""


def _terms(settings: AdviceSettings, channel: Channel, has_desk: bool) -> Terms:
    if channel == "radio" and not has_desk:
        return Terms(
            channel, settings.notice_s, 60 * settings.least_saving_min, 60 * settings.bunching_cost_min, False
        )
    if channel == "screen":
        notice_s, least_s = settings.notice_s, _SCREEN_LEAST_S
    else:
        notice_s, least_s = max(settings.notice_s, _CALL_NOTICE_S), _CALL_LEAST_S
    stated = settings.model_fields_set
    return Terms(
        channel,
        notice_s,
        60 * settings.least_saving_min if "least_saving_min" in stated else least_s,
        60 * settings.bunching_cost_min if "bunching_cost_min" in stated else 0.0,
        True,
    )


class Rules:
    def __init__(
        self, tracker: Tracker, memory: RuleMemory, restrictions: Restrictions, has_desk: bool
    ) -> None:
        self._tracker = tracker
        self._settings = settings = tracker.settings.advice
        self.memory = memory
        self.restrictions = restrictions
        self._usual = _terms(settings, settings.channel, has_desk)
        self._on_screen = _terms(settings, "screen", has_desk)
        self._timepoints = frozenset(settings.timepoints)
        self._last_trips = frozenset(settings.last_trips)

    def terms(self, run: Run) -> Terms:
        return self._on_screen if self.restrictions and self.restrictions.has_screen(run) else self._usual

    def forget_places(self, places: set[int]) -> None:
        for place in places:
            self.memory.starts.pop(place, None)
            self.memory.skipped_s.pop(place, None)

    def note_start(self, run: Run) -> None:
        first = run.visits[0]
        starts, offset_s = self.memory.starts.get(first.place), self._tracker.clock.utc_offset_s
        if starts is None:
            self.memory.starts[first.place] = Starts(first.last_s, utc_offset_s=offset_s)
            return
        if first.last_s - starts.latest_s > _NIGHT_S:
            if starts.since_night >= _FEWEST_STARTS:
                starts.lasts_s = [*starts.lasts_s, starts.latest_s][-_LASTS_KEPT:]
            starts.since_night = 0
        if starts.utc_offset_s is not None and 0 < abs(offset_s - starts.utc_offset_s) <= _CLOCK_CHANGE_S:
            starts.lasts_s = [last_s + starts.utc_offset_s - offset_s for last_s in starts.lasts_s]
        starts.latest_s, starts.utc_offset_s = first.last_s, offset_s
        starts.since_night += 1

    def may_be_last(self, place: int, start_s: float, planned_s: float) -> bool:
        """Whether a trip starts as late as the last one did a week ago, or failing that on the day before."""
        starts = self.memory.starts.get(place)
        if starts is None or not starts.lasts_s:
            return False
        lasts_s = [last_s for last_s in starts.lasts_s if abs(start_s - last_s - 7 * _DAY_S) < _DAY_S / 2]
        lasts_s = lasts_s or [s for s in starts.lasts_s if starts.lasts_s[-1] - s < _DAY_S - _NIGHT_S]
        return any((start_s - last_s + planned_s / 2) % _DAY_S < _NIGHT_S for last_s in lasts_s)

    def is_full_or_late(self, run: Run) -> bool:
        """By the latest visit that says: many feeds give a load on leaving, and a schedule at timepoints."""
        loads = (visit.load for visit in reversed(run.visits) if visit.load is not None)
        marks = (visit.full for visit in reversed(run.visits) if visit.full is not None)
        is_full = next(marks, False) or next(loads, 0) >= self._settings.full_load
        return is_full or (late_s(run) or 0) > self._settings.most_late_s

    def longest_hold_s(self, run: Run) -> int:
        """0 for a bus that must not be held."""
        settings, first = self._settings, run.visits[0]
        if (
            settings.hold_at == "terminals"
            or run.trip_id in self._last_trips
            or self.is_full_or_late(run)
            or self.may_be_last(first.place, first.last_s, run.planned_s or 0.0)
        ):
            return 0
        left_s = settings.most_hold_per_trip_s - self.memory.advised_s.get(run.number, 0)
        return max(min(settings.longest_hold_s, left_s), 0) // settings.hold_step_s * settings.hold_step_s

    def may_hold_at(self, place: int) -> bool:
        stop = self._tracker.network.places[place]
        if self.restrictions and self.restrictions.is_closed(stop.stop_id):
            return False
        if self._settings.hold_at == "timepoints":
            is_timepoint = stop.stop_id in self._timepoints if self._timepoints else bool(stop.timepoint)
            return is_timepoint and not stop.is_terminus
        return not stop.is_terminus

    def may_skip(self, run: Run, place: int) -> bool:
        """Not a protected stop, not two stops in a row, and not what the bus ahead was told to skip."""
        tracker, visit = self._tracker, run.visits[-1]
        stop = tracker.network.places[place]
        if stop.stop_id in self._settings.protected_stops or stop.is_turning_point:
            return False
        skipped = self.memory.skipped_s
        if skipped.get(visit.place, (None,))[0] == run.number:
            return False
        if place not in skipped:
            return True
        skipper, told_s = skipped[place]
        served_by = tracker.fleet.last_at(place)
        if served_by is None:
            return abs(tracker.now_s - told_s) > _NIGHT_S
        other = tracker.fleet.runs.get(skipper)
        passed = other.at.get(place) if other else None
        if passed is not None:
            return served_by is not other
        # It passed without reporting, or has yet to come: a later bus must have called.
        called = served_by.at[place]
        return other is None or (
            called.time_s > told_s and served_by.visits[0].time_s > other.visits[0].time_s
        )

    def first_with_notice(self, run: Run, path: Path, notice_s: float) -> int:
        """The position of the first stop that the bus can't reach within the notice, or the path's end."""
        visit = run.visits[-1]
        running_s = -self._tracker.network.places[visit.place].dwell_s
        needed_s = self._tracker.now_s + notice_s - visit.last_s
        for index, link in enumerate(path.links):
            running_s += link.usual_s
            if link.timed and _QUICKEST_SHARE * running_s >= needed_s:
                return index
        return len(path.links)

    def stop_for_hold(self, run: Run, path: Path, end: int) -> int | None:
        """The position of the stop to hold at, if this visit is the last chance to say so in good time."""
        notice_s = self.terms(run).notice_s
        index = self.first_with_notice(run, path, notice_s)
        dwell_s = self._tracker.network.places[path.places[0]].dwell_s if path.places else 0.0
        for position in range(index, end - 1):
            later_s = sum(link.usual_s for link in path.links[1 : position + 1]) - dwell_s
            if position and _QUICKEST_SHARE * later_s >= notice_s:
                return None
            if self.may_hold_at(path.places[position]):
                return position
        return None
