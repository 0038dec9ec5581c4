"""The examples that a visit completes: a pair at an earlier stop, and its real headway at this one.

They are read from the runs themselves, so a method that learns from them keeps nothing about a run.
"""

from collections.abc import Iterator
from typing import NamedTuple

from unbunch.engine.track.runs import Run, Visit, headway_s
from unbunch.engine.track.tracker import Move, Tracker


class Example(NamedTuple):
    stops_ahead: int
    leader: Run
    follower: Run
    leader_visit: Visit
    visit: Visit
    then_s: float
    """The headway at those two visits."""
    now_s: float
    """The headway here, which is negative if the follower has overtaken."""
    planned_s: float


def completed(move: Move, tracker: Tracker, most_stops: int) -> Iterator[Example]:
    run, visit = move.run, move.visit
    if not visit.comparable or run.acted_on:
        return
    yield from _looking_back(run, len(run.visits) - 1, None, tracker, most_stops)
    # A bus that got here before its own leader has waited until now to learn that headway.
    ahead = None if visit.leader is None else tracker.fleet.runs.get(visit.leader)
    if ahead is not None and not ahead.acted_on and visit.place in ahead.at:
        theirs, index = ahead.at[visit.place], len(ahead.visits) - 1
        while ahead.visits[index] is not theirs:
            index -= 1
        yield from _looking_back(ahead, index, run.number, tracker, most_stops)


def _looking_back(
    follower: Run, index: int, only_behind: int | None, tracker: Tracker, most_stops: int
) -> Iterator[Example]:
    visits, planned_s, runs = follower.visits, follower.planned_s, tracker.fleet.runs
    if planned_s is None or planned_s > tracker.settings.longest_planned_headway_s:
        return
    here = visits[index]
    for stops in range(1, min(index, most_stops) + 1):
        then = visits[index - stops]
        if then.leader is None or then.headway_s is None or only_behind not in (None, then.leader):
            continue
        leader = runs.get(then.leader)
        if leader is None or leader.acted_on or here.place not in leader.at or then.place not in leader.at:
            continue
        now_s = headway_s(leader.at[here.place], here)
        yield Example(stops, leader, follower, leader.at[then.place], then, then.headway_s, now_s, planned_s)
