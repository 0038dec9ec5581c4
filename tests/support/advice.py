"""Mornings that call for advice, and the advice that they draw."""

from tests.support.buses import Feed, history, losing, play, trip
from tests.support.observed import WatchedEngine
from unbunch import Settings

COUNTS = {"boardings": 3, "alightings": 3, "load": 10}


def closing_pair(leader_loses_s=0, **fields):
    """Buses 10 minutes apart, by name. B closes on A from stop 3 on: it gains time, or else A loses it."""
    starts = {"Y": "07:40", "Z": "07:50", "A": "08:00", "B": "08:10", "C": "08:20", "D": "08:30"}
    delays = {"A": losing(leader_loses_s, 3, 7)} if leader_loses_s else {"B": losing(-45, 3, 13)}
    return {
        name: trip(name, start, delays=delays.get(name), **COUNTS | fields) for name, start in starts.items()
    }


def engine_with(policy, method="threshold", **rules):
    return WatchedEngine(Settings(method=method, policy=policy, advice=rules))


def actions(day, policy, times="both", before=None, **rules):
    stop_events = Feed(times).events(history(**COUNTS) if before is None else before, *day.values())
    return [
        message for message in play(engine_with(policy, **rules), stop_events) if message.type == "action"
    ]


def issued(day, policy, times="both", before=None, **rules):
    """Each instruction as it was first issued."""
    first = {}
    for action in actions(day, policy, times, before, **rules):
        first.setdefault(action.action_id, action)
    return list(first.values())
