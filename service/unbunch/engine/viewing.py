"""Draws up a route's view."""

from dataclasses import asdict
from heapq import heappop, heappush

from unbunch.engine.route import Route
from unbunch.engine.track.network import Place
from unbunch.engine.track.runs import Run
from unbunch.engine.wording import bus_name
from unbunch.view import BusView, Counts, DeskView, ForecastView, LineView, NoticeView, RouteView, StopView

_IN_USE_S = 2 * 86400
_BETWEEN_PARTS_S = 120.0


def counts_of(route: Route) -> Counts:
    ledger = route.tracker.ledger
    return Counts(
        used=ledger.used,
        set_aside=len(route.tracker.clock.set_aside),
        dropped=dict(sorted(ledger.dropped.items())),
        repaired=dict(sorted(ledger.repaired.items())),
    )


def desk_view_of(route: Route) -> DeskView | None:
    if (desk := route.desk) is None:
        return None
    budget, is_off_clock = desk.settings.calls_per_hour, desk.is_off_clock(route.route_id)
    used = desk.calls_used(desk.state.clock.now_s or 0.0)
    return DeskView(
        name=desk.name,
        calls_per_hour=budget,
        calls_used=used,
        calls_left=max(budget - used, 0),
        is_off_clock=is_off_clock,
    )


def view_of(route: Route) -> RouteView:
    tracker = route.tracker
    lines: dict[str | None, list[Place]] = {}
    for place in tracker.network.places.values():
        if tracker.clock.now_s is None or tracker.now_s - place.used_s < _IN_USE_S:
            lines.setdefault(place.direction_id, []).append(place)
    return RouteView(
        route_id=route.route_id,
        route_name=tracker.tracks.route_name,
        time=None if tracker.clock.now_s is None else route.wording.moment(tracker.now_s),
        lines=[
            _line(route, direction, lines[direction]) for direction in sorted(lines, key=lambda d: d or "")
        ],
        open=route.open_messages(),
        counts=counts_of(route),
        desk=desk_view_of(route),
        channel=route.settings.advice.channel,
        notices=[
            NoticeView(until=route.wording.moment(each.until_s), **asdict(each))
            for each in route.restrictions.in_force()
        ],
    )


def _line(route: Route, direction_id: str | None, places: list[Place]) -> LineView:
    usual_s = _usual_times_s(places)
    places = sorted(places, key=lambda place: usual_s[place.number])
    position = {place.number: index for index, place in enumerate(places)}
    runs = [run for run in route.tracker.fleet.runs.values() if run.visits[-1].place in position]
    return LineView(
        direction_id=direction_id,
        stops=[
            StopView(stop_id=p.stop_id, stop_name=p.name, usual_time_s=round(usual_s[p.number]))
            for p in places
        ],
        buses=[_bus(route, run, position) for run in runs],
    )


def _usual_times_s(places: list[Place]) -> dict[int, float]:
    """Lay the places out in time along their busiest links, so that a rare shortcut can't reorder them."""
    ways: dict[int, list[tuple[float, int, float]]] = {place.number: [] for place in places}
    for place in places:
        for link in place.links:
            if link.to in ways:
                seconds = max(link.usual_s, 1.0)
                ways[place.number].append((-link.trips, link.to, seconds))
                ways[link.to].append((-link.trips, place.number, -seconds))
    times_s: dict[int, float] = {}
    for place in sorted(places, key=lambda place: -place.passes):
        part: dict[int, float] = {}
        frontier = [] if place.number in times_s else [(0.0, place.number, 0.0)]
        while frontier:
            _, number, time_s = heappop(frontier)
            if number not in part:
                part[number] = time_s
                for rank, other, seconds in ways[number]:
                    heappush(frontier, (rank, other, time_s + seconds))
        if part:
            shift_s = max(times_s.values(), default=-_BETWEEN_PARTS_S) + _BETWEEN_PARTS_S - min(part.values())
            times_s |= {number: time_s + shift_s for number, time_s in part.items()}
    return times_s


def _bus(route: Route, run: Run, position: dict[int, int]) -> BusView:
    last = run.visits[-1]
    visits = [
        visit for visit in run.visits if visit.place in position and (visit is last or not visit.mistimed)
    ]
    return BusView(
        run=run.number,
        name=bus_name(run),
        trip_id=run.trip_id,
        vehicle_id=run.vehicle_id,
        vehicle_label=run.vehicle_label,
        headsign=run.headsign,
        status=run.status,
        stops=[position[visit.place] for visit in visits],
        times_s=[round(visit.time_s) for visit in visits],
        leader_run=last.leader,
        headway_s=last.headway_s,
        planned_headway_s=run.planned_s,
        forecast=_forecast(route, run, position) if run.status == "running" else None,
    )


def _forecast(route: Route, run: Run, position: dict[int, int]) -> ForecastView | None:
    pair = route.tracker.pair(run)
    if pair is None:
        return None
    shown = [index for index, place in enumerate(pair.ahead.places) if place in position]
    if not shown:
        return None
    forecast = route.forecaster.forecast(pair)
    return ForecastView(
        stops=[position[pair.ahead.places[index]] for index in shown],
        times_s=(pair.start_s(pair.visit) + pair.ahead.usual_s())[shown].round().tolist(),
        headways_s=forecast.headways_s[shown].round().tolist(),
        spreads_s=forecast.spreads_s[shown].round().tolist(),
        probabilities=forecast.probabilities[shown].round(3).tolist(),
    )
