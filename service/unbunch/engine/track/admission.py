"""Decides whether an event's time is to be believed, so that one wrong clock can't move a route's.

An event far from the clock is set aside. The next ordinary event shows that it was wrong. The clock jumps
to it when a second bus agrees, or when its bus keeps advancing and no other reports. It never goes back into
a time that it has run through, which is a feed sending its past again, unless the events prove to be others.
"""

from collections.abc import Sequence
from typing import NamedTuple

from unbunch.engine.track.sightings import Sighting
from unbunch.engine.track.tracker import Tracker

_MOST_LATE_S = 1200.0
_MOST_EARLY_S = 1200.0
_MOST_EARLY_AMONG_OTHERS_S = 300.0
"""While other buses report, a much smaller leap is already suspect."""
_REPORTING_WITHIN_S = 180.0

_ALONE_FOR_S = 600.0
_ALONE_FOR_STOPS = 3
_BUSY_FROM_BUSES = 4
_MOST_VOTES = 6
_RESENT_IN_A_ROW = 3
_MOST_SET_ASIDE = 100


class Admitted(NamedTuple):
    waiting: Sequence[Sighting] | None
    """The events that were waiting for the clock to move. None if this one is held back."""
    warning: str | None = None


_ORDINARY = Admitted(())


class Admission:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._clock = tracker.clock
        self._ledger = tracker.ledger
        self._zone = tracker.settings.zone

    def admit(self, sighting: Sighting) -> Admitted:
        """Move the clock to an event, or hold the event back."""
        clock = self._clock
        if clock.now_s is None:
            clock.jump(sighting)
        elif not -_MOST_LATE_S <= sighting.known_s - clock.now_s <= _MOST_EARLY_AMONG_OTHERS_S and (
            not 0 < sighting.known_s - clock.now_s <= _MOST_EARLY_S or self._others_reporting(sighting) >= 2
        ):
            return self._doubt(sighting, clock.now_s)
        elif clock.set_aside and any(
            clock.now_s < other.known_s <= sighting.known_s for other in clock.set_aside[clock.contradicted :]
        ):
            # The others had only gone quiet: time has indeed reached the events that were set aside.
            return Admitted(self._jump(sighting, clock.now_s))
        clock.advance(sighting, self._zone)
        clock.repeating = False
        if clock.set_aside:
            if clock.is_confirmed:
                self._discard("wrong_clock")
            clock.contradicted = len(clock.set_aside)
        return _ORDINARY

    def _doubt(self, sighting: Sighting, now_s: float) -> Admitted:
        clock, warning = self._clock, None
        is_resent = clock.has_run_through(sighting.known_s)
        if is_resent and clock.repeating and clock.is_other_than_before(sighting):
            clock.forget_from(sighting.known_s)
            warning = "the feed is not repeating itself, so the clock was ahead of it, and now follows it"
            return Admitted(self._jump(sighting, now_s), warning)
        if is_resent and clock.repeating:
            self._ledger.drop("feed_went_back")
            return Admitted(None)
        is_one_of_many = is_resent and len(clock.set_aside) + 1 >= _RESENT_IN_A_ROW
        if not (is_one_of_many or self._other_buses_agree(sighting, now_s) or self._advances_alone(sighting)):
            clock.set_aside.append(sighting)
            if len(clock.set_aside) > _MOST_SET_ASIDE:
                del clock.set_aside[0]
                clock.contradicted = max(clock.contradicted - 1, 0)
                self._ledger.drop("wrong_clock")
            return Admitted(None)
        if sighting.known_s < now_s:
            was, now = (clock.local(time_s, self._zone).isoformat() for time_s in (now_s, sighting.known_s))
            ending = "; events from times that it has already covered are dropped" if is_resent else ""
            warning = f"the feed went back from {was} to {now}{ending}"
        clock.repeating = is_resent
        if is_resent:
            clock.set_aside.append(sighting)
            self._discard("feed_went_back")
            return Admitted(None, warning)
        return Admitted(self._jump(sighting, now_s), warning)

    def _other_buses_agree(self, sighting: Sighting, now_s: float) -> bool:
        """On a busy route two wrong clocks can chance to report together, so a far leap needs more votes."""
        near = [o for o in self._clock.set_aside if abs(o.known_s - sighting.known_s) <= _MOST_LATE_S]
        if all(other.is_same_bus(sighting) for other in near):
            return False
        buses = self._others_reporting(sighting) if abs(sighting.known_s - now_s) > _MOST_EARLY_S else 0
        return buses < _BUSY_FROM_BUSES or len(near) + 1 >= min(buses, _MOST_VOTES)

    def _advances_alone(self, sighting: Sighting) -> bool:
        unopposed = self._clock.set_aside[self._clock.contradicted :]
        own = [
            other for other in unopposed if other.is_same_bus(sighting) and other.known_s < sighting.known_s
        ]
        stops = {other.event.stop_id for other in own} | {sighting.event.stop_id}
        return len(stops) >= _ALONE_FOR_STOPS and sighting.known_s - own[0].known_s >= _ALONE_FOR_S

    def _others_reporting(self, sighting: Sighting) -> int:
        since_s = self._tracker.now_s - _REPORTING_WITHIN_S
        return sum(
            run.status == "running"
            and run.heard_s >= since_s
            and (run.trip, run.vehicle) != (sighting.trip, sighting.vehicle)
            for run in self._tracker.fleet.runs.values()
        )

    def _jump(self, sighting: Sighting, from_s: float) -> list[Sighting]:
        clock, to_s = self._clock, sighting.known_s
        earliest_s = min(from_s, to_s - _MOST_LATE_S)
        waiting = [other for other in clock.set_aside if earliest_s <= other.known_s <= to_s + _MOST_LATE_S]
        self._ledger.drop("wrong_clock", len(clock.set_aside) - len(waiting))
        clock.set_aside, clock.contradicted = [], 0
        if not 0 <= to_s - from_s <= _MOST_EARLY_S:
            clock.jump(min([sighting, *waiting], key=lambda other: other.known_s))
        for other in waiting:
            clock.confirm(other)
        clock.advance(sighting, self._zone)
        if to_s < from_s:
            clock.times_gone_back += 1
            self._ledger.repair("feed_went_back")
            self._tracker.endings.abandon()
        return waiting

    def _discard(self, reason: str) -> None:
        self._ledger.drop(reason, len(self._clock.set_aside))
        self._clock.set_aside, self._clock.contradicted = [], 0
