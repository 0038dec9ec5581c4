"""The one way to watch the engine at work: for forecast files, evaluation, metrics, tuning and fitting."""

from dataclasses import dataclass

from unbunch.engine.forecast.protocol import Forecaster, Risk
from unbunch.engine.track.encounters import Encounter
from unbunch.engine.track.pairs import Floats, Pair
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Move
from unbunch.events import StopEvent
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
class NewVisit:
    """A visit that the method has just learned from. It holds only during the call that is given it."""

    event: StopEvent
    move: Move
    forecaster: Forecaster
    is_history: bool = False
    """It waited for the clock to jump, and is too old for a forecast or an alarm."""

    def forecast(self) -> VisitForecast | None:
        """None without a bus ahead, or a stop that both are still to make."""
        event, pair, run = self.event, self.move.pair, self.move.run
        if pair is None or self.is_history or not pair.ahead.places:
            return None
        forecast = self.forecaster.forecast(pair)
        return VisitForecast(
            event.service_date or run.service_date,
            event.route_id,
            event.direction_id or run.direction_id,
            event.trip_id or run.trip_id,
            event.stop_sequence,
            [pair.network.places[place].stop_id for place in pair.ahead.places[:MOST_STOPS_REPORTED]],
            forecast.headways_s[:MOST_STOPS_REPORTED],
            forecast.spreads_s[:MOST_STOPS_REPORTED],
            forecast.probabilities[:MOST_STOPS_REPORTED],
        )


class Observer:
    """Override what you need. An observer only reads, so the messages are the same with it and without."""

    def visited(self, visit: NewVisit) -> None:
        """A bus has reached a stop."""

    def assessed(self, pair: Pair, risk: Risk, encounter: Encounter, forecaster: Forecaster) -> None:
        """The method has said whether a pair is alarming."""

    def proposed(self, desk: str, is_granted: bool) -> None:
        """A desk has been asked for a call. A bus that was refused may be proposed again at its next stop."""

    def settled(self, outcome: Outcome) -> None:
        """It is now known whether a pair bunched."""

    def ended(self, run: Run) -> None:
        """A run has finished, fallen silent or been forgotten."""
