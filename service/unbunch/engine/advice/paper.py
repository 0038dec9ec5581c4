"""Holding and skipping as in Moreira-Matias et al. (2016), eq. 26 to 29."""

from math import ceil, erfc, sqrt
from typing import Literal

from unbunch.engine.advice.protocol import Instruction, Policy, Stop
from unbunch.engine.alarm.incidents import Incident
from unbunch.engine.track.pairs import Pair
from unbunch.engine.track.tracker import Move

_HOLD_MARGIN_S = 10


def choose_action(bunched: float, long_gap: float, least: float) -> Literal["hold", "skip"] | None:
    """Eq. 27, from the chances that the pair is bunched and that the gap in front of the leader is long."""
    if long_gap > bunched and long_gap >= least:
        return "skip"
    return "hold" if bunched >= least else None


def hold_times_s(bunched_s: float, headway_s: float, stops: int, step_s: int, longest_s: int) -> list[int]:
    """Eq. 28 and 29: the hold, rounded up to steps and dealt out over the next stops, earlier ones first."""
    steps = min(max(ceil((bunched_s - headway_s + _HOLD_MARGIN_S) / step_s), 1), longest_s // step_s)
    each, extra = divmod(steps, stops)
    return [step_s * (each + (index < extra)) for index in range(min(stops, steps))]


def chance_over(limit_s: float, headway_s: float, spread_s: float) -> float:
    if spread_s <= 0:
        return float(headway_s >= limit_s)
    return erfc((limit_s - headway_s) / (spread_s * sqrt(2))) / 2


class PaperPolicy(Policy):
    def advise(self, move: Move, incident: Incident | None) -> Instruction | None:
        pair = move.pair
        if incident is None or pair is None or not pair.ahead.places or not self.book.may_advise(incident):
            return None
        forecast = self.forecaster.forecast(pair)
        likeliest = int(forecast.probabilities.argmax())
        long_gap = self._chance_of_long_gap(pair, pair.ahead.places[likeliest])
        action = choose_action(float(forecast.probabilities[likeliest]), long_gap, self.rules.least_chance)
        if action == "skip":
            stops = self._stop_to_skip(pair)
            return Instruction(pair.leader.number, "skip", stops, incident.id) if stops else None
        if action == "hold":
            rules, headway_s = self.rules, float(forecast.headways_s[likeliest])
            holds_s = hold_times_s(
                pair.bunched_s, headway_s, max(likeliest, 1), rules.hold_step_s, rules.longest_hold_s
            )
            places = self.tracker.network.places
            stops = [Stop(place, hold_s) for place, hold_s in zip(pair.ahead.places, holds_s, strict=False)]
            stops = [stop for stop in stops if not places[stop.place].is_terminus]
            return Instruction(pair.follower.number, "hold", stops, incident.id) if stops else None
        return None

    def _chance_of_long_gap(self, pair: Pair, place: int) -> float:
        long_s = 2 * pair.planned_s - pair.bunched_s
        passed = pair.leader.at.get(place)
        if passed is not None:
            return float(passed.headway_s is not None and passed.headway_s >= long_s)
        front = self.tracker.pair(pair.leader)
        if front is None or place not in front.ahead.places:
            return 0.0
        forecast, index = self.forecaster.forecast(front), front.ahead.places.index(place)
        return chance_over(long_s, float(forecast.headways_s[index]), float(forecast.spreads_s[index]))

    def _stop_to_skip(self, pair: Pair) -> list[Stop]:
        """The leader's next stop, or the one after if riders can't be told in time. Never its last."""
        last = pair.leader.visits[-1]
        path = self.tracker.network.path(last.place, pair.leader.headsign)
        due_s = pair.start_s(last)
        for link in path.links[:-1][:2]:
            due_s += link.usual_s
            if due_s - self.tracker.now_s >= self.rules.skip_notice_s:
                return [Stop(link.to)]
        return []
