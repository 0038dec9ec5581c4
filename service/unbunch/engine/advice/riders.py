"""What an instruction is worth to riders.

Riders who come at `rate` a second wait `rate * gap**2 / 2` seconds in all for one bus. So a hold of `x`
between the gaps `ahead` and `behind` saves `rate * x * (behind - ahead - x)`, and costs each on board `x`.
"""

from math import sqrt

from unbunch.engine.advice.rules import Terms
from unbunch.engine.track.network import Network, Path
from unbunch.engine.track.pairs import Pair

WAIT_WEIGHT = 2.0
"""A second at the stop counts as this many on board."""
RIDER_EVERY_S = 200.0
"""With no passenger counts, at each stop. A ride is then taken to be a quarter of the line."""
_USUAL_PLAN_S = 600.0


def hold_saving_s(rate: float, load: float, ahead_s: float, behind_s: float, hold_s: float) -> float:
    return WAIT_WEIGHT * (rate * hold_s * (behind_s - ahead_s - hold_s)) - load * hold_s


def rate_and_load(pair: Pair, path: Path, index: int, end: int, terms: Terms) -> tuple[float, float]:
    """The rate at which riders come from a stop of the path on, and the load there."""
    places, visit, made = pair.network.places, pair.visit, len(pair.follower.visits)
    boardings = sum([places[place].boardings for place in path.places[index : end - 1]])
    per_stop = pair.planned_s / _rider_every_s(pair.planned_s, terms)
    if not places[visit.place].counts:
        boardings = (
            per_stop * (end - 1 - index) * ((end - index) / (made + end) if terms.goes_by_riders else 1)
        )
    loads = [other.load for other in pair.follower.visits[-2:] if other.load is not None]
    return boardings / pair.planned_s, loads[-1] if loads else per_stop * min(made, (made + end) / 4)


def trip_rate(network: Network, start: int, gap_s: float, terms: Terms) -> float:
    """The rate at which riders come to all the stops of a trip."""
    places = [start, *network.path(start, None).places]
    counted = sum([network.places[place].boardings for place in places]) / gap_s
    return counted or len(places) / _rider_every_s(gap_s, terms)


def _rider_every_s(planned_s: float, terms: Terms) -> float:
    """A desk ranks routes and stops against each other: more board a frequent route, and early in a trip."""
    return RIDER_EVERY_S * sqrt(planned_s / _USUAL_PLAN_S) if terms.goes_by_riders else RIDER_EVERY_S
