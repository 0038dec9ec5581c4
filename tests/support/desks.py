"""Desks and notices for tests."""

from tests.support.buses import ROUTE, at
from unbunch import Notice
from unbunch.messages import CALL_OFFS


def desk(calls_per_hour=18, routes=("*",), **more):
    return {"north": {"routes": list(routes), "calls_per_hour": calls_per_hour, **more}}


def notice(kind, time, until=None, route_id=ROUTE, **fields):
    return Notice(notice=kind, route_id=route_id, time=at(time), until=until and at(until), **fields)


def planned(rows, **fields):
    """The notice that plans a trip as it ran, an hour ahead."""
    first = rows[0]
    own = {
        name: first.get(name)
        for name in ("route_id", "trip_id", "service_date", "direction_id", "stop_id", "block_id")
    }
    own["scheduled_departure_time"] = first["departure_time"]
    return Notice(notice="trip_planned", time=first["departure_time"] - 3600, **own | fields)


def in_order(*records):
    return sorted((record for some in records for record in some), key=lambda record: record.known_at_s)


def calls(messages):
    """Each first `issued` by radio, and each later one that changes its stops."""
    said = {}
    for message in messages:
        if message.type == "action" and message.status == "issued" and message.channel == "radio":
            said.setdefault((message.action_id, tuple(message.stops)), message)
    return list(said.values())


def busiest_hour(messages):
    """The most calls in any 60 minutes, with the call-offs that came before the last of them."""
    times_s = [message.time.timestamp() for message in calls(messages)]
    offs_s = [m.time.timestamp() for m in messages if m.type == "action" and m.reason in CALL_OFFS]
    return max(
        (
            sum(0 <= end_s - s <= 3600 for s in times_s) + sum(0 < end_s - s <= 3600 for s in offs_s)
            for end_s in times_s
        ),
        default=0,
    )
