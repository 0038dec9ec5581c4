"""Everything that one event brought about."""

from dataclasses import dataclass, field

from unbunch.engine.forecast.protocol import Forecaster
from unbunch.engine.track.pairs import Floats, Pair
from unbunch.events import StopEvent
from unbunch.messages import Message
from unbunch.outcomes import Outcome

MOST_STOPS_REPORTED = 15


@dataclass(frozen=True, slots=True)
class VisitForecast:
    """A visit's own values, and its headway to the bus ahead at each of the next stops."""

    service_date: str | None
    route_id: str
    direction_id: str | None
    trip_id: str | None
    stop_sequence: int | None
    target_stop_ids: list[str]
    headways_s: Floats
    spreads_s: Floats
    probabilities: Floats


@dataclass(slots=True)
class Step:
    messages: list[Message] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """For an engineer's log."""
    refused: str | None = None
    """Why the event can't be used: a short fixed name, a colon and a sentence."""
    visited: tuple[StopEvent, Pair, Forecaster] | None = None

    def forecasts(self) -> list[VisitForecast]:
        """The forecast from the visit, if it was new and had a bus ahead. Ask before the next step."""
        if self.visited is None:
            return []
        event, pair, forecaster = self.visited
        places, run = pair.ahead.places[:MOST_STOPS_REPORTED], pair.follower
        if not places:
            return []
        forecast = forecaster.forecast(pair)
        return [
            VisitForecast(
                event.service_date or run.service_date,
                event.route_id,
                event.direction_id or run.direction_id,
                event.trip_id or run.trip_id,
                event.stop_sequence,
                [pair.network.places[place].stop_id for place in places],
                forecast.headways_s[:MOST_STOPS_REPORTED],
                forecast.spreads_s[:MOST_STOPS_REPORTED],
                forecast.probabilities[:MOST_STOPS_REPORTED],
            )
        ]
