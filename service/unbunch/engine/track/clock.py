"""A route's clock, which one bus with a wrong clock can't move.

An event far from the clock is set aside. The next ordinary event shows that it was wrong. The clock jumps
to it when a second bus agrees, or when its bus keeps advancing and no other reports.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo

from unbunch.engine.track.sightings import Sighting

MOST_LATE_S = 1200.0
MOST_EARLY_S = 1200.0
MOST_EARLY_AMONG_OTHERS_S = 300.0
"""While other buses report, a much smaller leap is already suspect."""

_ALONE_FOR_S = 600.0
_ALONE_FOR_STOPS = 3
_MOST_SET_ASIDE = 100
_MOST_SPANS = 100


@dataclass(slots=True)
class Span:
    """A stretch of time that the clock ran through."""

    start_s: float
    end_s: float
    first: Sighting | None
    """Kept until a second bus confirms the span."""


@dataclass(slots=True)
class Clock:
    now_s: float | None = None
    utc_offset_s: float = 0.0
    set_aside: list[Sighting] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    repeating: bool = False
    """The feed is sending a stretch of time again."""

    def advance(self, sighting: Sighting, zone: tzinfo | None) -> None:
        """Take an ordinary event. A late one leaves the clock where it is."""
        span = self.spans[-1]
        if span.first is not None and not span.first.is_same_bus(sighting):
            span.first = None
        if self.now_s is None or sighting.known_s > self.now_s:
            self.now_s = span.end_s = sighting.known_s
            event = sighting.event
            moment = datetime.fromtimestamp(self.now_s, zone) if zone else event.departure_time
            moment = moment or event.arrival_time
            if isinstance(moment, datetime):
                self.utc_offset_s = (moment.utcoffset() or timedelta()).total_seconds()

    def jump(self, first: Sighting) -> None:
        """Start a new span. The next call of `advance` sets the time."""
        self.now_s = None
        self.spans = [span for span in self.spans if span.first is None][-_MOST_SPANS:]
        self.spans.append(Span(first.known_s, first.known_s, first))

    def is_convincing(self, sighting: Sighting) -> bool:
        """Whether this event, with those set aside, shows that the route's time is really there."""
        own = []
        for earlier in self.set_aside:
            if earlier.is_same_bus(sighting):
                if earlier.known_s < sighting.known_s:
                    own.append(earlier)
            elif abs(earlier.known_s - sighting.known_s) <= MOST_LATE_S:
                return True
        stops = {earlier.event.stop_id for earlier in own} | {sighting.event.stop_id}
        return len(stops) >= _ALONE_FOR_STOPS and sighting.known_s - own[0].known_s >= _ALONE_FOR_S

    def put_aside(self, sighting: Sighting) -> int:
        """Returns how many events that pushed out."""
        self.set_aside.append(sighting)
        excess = max(len(self.set_aside) - _MOST_SET_ASIDE, 0)
        del self.set_aside[:excess]
        return excess

    def has_run_through(self, time_s: float) -> bool:
        return any(span.first is None and span.start_s <= time_s <= span.end_s for span in self.spans)

    def local(self, time_s: float, zone: tzinfo | None) -> datetime:
        """A time in the set zone, or else with the offset that the feed last used."""
        offset = datetime.fromtimestamp(time_s, zone).utcoffset() if zone else None
        return datetime.fromtimestamp(
            time_s, timezone(timedelta(seconds=self.utc_offset_s) if offset is None else offset)
        )

    def hour(self, time_s: float) -> int:
        """The local hour of the day."""
        return int((time_s + self.utc_offset_s) // 3600 % 24)

    def service_day(self, time_s: float) -> int:
        """Days since 1970, with the night up to 03:00 counted to the day before."""
        return int((time_s + self.utc_offset_s - 3 * 3600) // 86400)
