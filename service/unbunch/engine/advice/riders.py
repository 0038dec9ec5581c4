"""What an instruction is worth to riders.

Riders who come at `rate` a second wait `rate * gap**2 / 2` seconds in all for one bus. So a hold of `x`
between the gaps `ahead` and `behind` saves `rate * x * (behind - ahead - x)`, and costs each on board `x`.
"""

from unbunch.engine.track.network import Network, Path
from unbunch.engine.track.pairs import Pair

WAIT_WEIGHT = 2.0
"""A second at the stop counts as this many on board."""
RIDER_EVERY_S = 200.0
"""With no passenger counts, at each stop. A ride is then taken to be a quarter of the line."""


def hold_saving_s(rate: float, load: float, ahead_s: float, behind_s: float, hold_s: float) -> float:
    return WAIT_WEIGHT * (rate * hold_s * (behind_s - ahead_s - hold_s)) - load * hold_s


def rate_and_load(pair: Pair, path: Path, index: int, end: int) -> tuple[float, float]:
    """The rate at which riders come from a stop of the path on, and the load there."""
    places, visit = pair.network.places, pair.visit
    boardings = sum([places[place].boardings for place in path.places[index : end - 1]])
    per_stop = pair.planned_s / RIDER_EVERY_S
    if not places[visit.place].counts:
        boardings = per_stop * (end - 1 - index)
    made = len(pair.follower.visits)
    loads = [other.load for other in pair.follower.visits[-2:] if other.load is not None]
    return boardings / pair.planned_s, loads[-1] if loads else per_stop * min(made, (made + end) / 4)


def trip_rate(network: Network, start: int, gap_s: float) -> float:
    """The rate at which riders come to all the stops of a trip."""
    places = [start, *network.path(start, None).places]
    return sum([network.places[place].boardings for place in places]) / gap_s or len(places) / RIDER_EVERY_S
