"""Each paper's inputs at every visit, as they were known at that visit. One that the data lacks is 0."""

from collections.abc import Callable

import numpy as np

from unbunch.engine.forecast.papers import BOARDING_S, DWELL_S, LONGEST_DWELL_S
from unbunch_replay.evaluation.papers.links import Links
from unbunch_replay.hindsight.period import Floats
from unbunch_replay.hindsight.visits import Visits


def dwell_inputs(visits: Visits) -> Callable[[int], Floats]:
    """Sun and Schmöcker: the departure-to-arrival headway and both dwells."""
    leader, estimated_s = visits.leader, DWELL_S + BOARDING_S * visits.boardings
    # A departure that came as an event of its own was not known when the bus arrived.
    own_s, leaders_s = (
        np.where(
            visits.departure_s[rows] <= visits.known_s, (visits.departure_s - visits.time_s)[rows], np.nan
        )
        for rows in (np.arange(len(visits)), leader)
    )
    inputs = np.column_stack(
        [
            visits.time_s - visits.time_s[leader] - np.nan_to_num(leaders_s),
            np.where(np.isnan(leaders_s), estimated_s[leader], leaders_s).clip(max=LONGEST_DWELL_S),
            np.where(np.isnan(own_s), estimated_s, own_s).clip(max=LONGEST_DWELL_S),
        ]
    )
    known = np.nan_to_num(inputs)
    return lambda column: known


def rider_inputs(visits: Visits) -> Callable[[int], Floats]:
    """Yu et al., eq. 4: six inputs for each visit, of which only the link time varies with the horizon."""
    links, riders = Links(visits), np.column_stack([visits.boardings, visits.alightings])
    shared = np.column_stack([visits.headway_s, riders, riders[visits.leader]])

    def inputs(column: int) -> Floats:
        theirs = visits.leader_target[:, column]
        is_seen = (
            (theirs >= 0) & (visits.known_s[theirs] <= visits.known_s) & np.isfinite(links.seconds[theirs])
        )
        usual_s = links.usual_s(links.number[visits.target[:, column]], visits.known_s)
        link_s = np.where(is_seen, links.seconds[theirs], usual_s)
        known: Floats = np.nan_to_num(np.column_stack([shared, link_s]))
        return known

    return inputs
