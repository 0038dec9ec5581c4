"""A visit's dwell, for feeds with and without departure times."""

from unbunch.engine.track.runs import Visit

DWELL_S, BOARDING_S, LONGEST_DWELL_S = 10.0, 3.0, 90.0
"""A dwell from boardings, as in Moreira-Matias et al. (2016), A.2.3."""


def dwell_s(visit: Visit) -> float:
    """As measured, or else from the boardings, or else 0, which leaves the input out."""
    if visit.arrival_s is not None and visit.departure_s is not None:
        return min(visit.departure_s - visit.arrival_s, LONGEST_DWELL_S)
    return 0.0 if visit.boardings is None else min(DWELL_S + BOARDING_S * visit.boardings, LONGEST_DWELL_S)
