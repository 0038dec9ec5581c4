"""Which trip of the timetable a bus is on or, for a bus that the timetable lacks, which stops it serves."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from unbunch.ingest.course import Course
from unbunch.ingest.locating import Fix, Locator
from unbunch.ingest.positions import Position
from unbunch.ingest.progress import FASTEST_M_S
from unbunch.ingest.runs import Assignment
from unbunch.tables.gtfs.static import clock_s
from unbunch.tables.gtfs.timetable import Timetable
from unbunch.tables.gtfs.trips import Floats, Trip

_SHOWS_THE_WAY_M = 150.0
_MOST_PATTERNS = 30
_NEAR_DEGREES = 0.01


class Assigner:
    def __init__(self, timetable: Timetable) -> None:
        self.timetable = timetable
        self._courses: dict[tuple[str | None, tuple[str, ...]], Course] = {}
        self._stop_points: Floats | None = None
        self._patterns: dict[str, list[Trip]] = {}
        self._directions: dict[str | None, set[str | None]] = {}
        names = Counter(timetable.route_names.values())
        self._routes = {name: route for route, name in timetable.route_names.items() if names[name] == 1}
        self._routes |= {route_id: route_id for route_id in timetable.trips_by_route}

    def route_id(self, position: Position) -> str | None:
        """The GTFS's id for the route, which a feed may call by its name."""
        return self._routes.get(position.route_id) if position.route_id else None

    def with_route_in_place(self, position: Position) -> Position:
        """Some feeds give the route where the trip should be."""
        route_id = (
            None if position.trip_id in self.timetable.trips else self._routes.get(position.trip_id or "")
        )
        if route_id is None or self.route_id(position) not in (None, route_id):
            return position
        return replace(position, trip_id=None, route_id=route_id)

    def note_direction(self, position: Position) -> None:
        if position.direction_id is not None and (route_id := self.route_id(position)):
            self._directions.setdefault(route_id, set()).add(position.direction_id)

    def own_trip(self, position: Position, else_at_s: float | None = None) -> Trip | None:
        if position.trip_id is None:
            return self._by_start(position, position.time_s or else_at_s)
        trip = self.timetable.trips.get(position.trip_id)
        # A new timetable often gives old trip ids to other routes.
        if trip is None or position.is_added or self.route_id(position) not in (None, trip.route_id):
            return None
        return trip

    def runs_about(self, trip: Trip, time_s: float) -> bool:
        """Whether the calendar has the trip on that day or the one before."""
        today = self.timetable.day_of(time_s)
        return any(self.timetable.calendar.runs(trip.service_id, today - timedelta(back)) for back in (0, 1))

    def course(self, trip: Trip) -> Course:
        key = (trip.shape_id, trip.stop_ids)
        if key not in self._courses:
            stops = [self.timetable.stops.get(stop_id) for stop_id in trip.stop_ids]
            self._courses[key] = Course(stops, self.timetable.shapes.get(trip.shape_id or ""))
        return self._courses[key]

    def borrow(self, trail: Sequence[Position]) -> Assignment | None:
        """The route's commonest pattern of stops that the bus's latest reports move forward along."""
        latest = trail[-1]
        route_id = self.route_id(latest)
        if route_id is None and (named := self.timetable.trips.get(latest.trip_id or "")):
            route_id = named.route_id
        patterns = self._patterns_of(route_id or "")
        same_way = [trip for trip in patterns if trip.direction_id == latest.direction_id]
        if not same_way or not self._tells_directions(route_id):
            same_way += [trip for trip in patterns if trip.direction_id != latest.direction_id]
        for trip in same_way:
            course = self.course(trip)
            if _moves_forward(Locator(trip, course, False, Counter()), trail):
                return Assignment(trip, course, is_own=False)
        return None

    def is_near_a_stop(self, position: Position) -> bool:
        if self._stop_points is None:
            self._stop_points = np.array([stop[1:3] for stop in self.timetable.stops.values()]).reshape(-1, 2)
        apart = np.abs(self._stop_points - (position.latitude, position.longitude))
        return bool((apart < _NEAR_DEGREES).all(axis=1).any())

    def _tells_directions(self, route_id: str | None) -> bool:
        """Some feeds say 0 for every bus."""
        return len(self._directions.get(route_id, ())) > 1

    def _by_start(self, position: Position, time_s: float | None) -> Trip | None:
        """GTFS-Realtime may name a trip by its route, direction and start alone."""
        if position.start_time is None or time_s is None:
            return None
        start_s, route_id = clock_s(position.start_time), self.route_id(position)
        trips = [
            trip
            for trip in self.timetable.trips_by_route.get(route_id or "", ())
            if trip.arrivals_s[0] == start_s
        ]
        same_way = [trip for trip in trips if position.direction_id in (None, trip.direction_id)]
        if same_way or position.is_cancelled or self._tells_directions(route_id):
            trips = same_way
        days = [self.timetable.call(trip, 0, time_s) for trip in trips]
        running = [
            call.trip
            for call in days
            if self.timetable.calendar.runs(call.trip.service_id, call.day)
            and abs(call.time_s - time_s) < 12 * 3600
        ]
        return running[0] if len(running) == 1 else None

    def _patterns_of(self, route_id: str) -> list[Trip]:
        if route_id not in self._patterns:
            alike: dict[object, list[Trip]] = {}
            for trip in self.timetable.trips_by_route.get(route_id, ()):
                if any(trip.serves):
                    alike.setdefault((trip.direction_id, trip.stop_ids), []).append(trip)
            commonest = sorted(alike.values(), key=len, reverse=True)
            self._patterns[route_id] = [trips[0] for trips in commonest[:_MOST_PATTERNS]]
        return self._patterns[route_id]


def _moves_forward(locator: Locator, trail: Sequence[Position]) -> bool:
    """Goes back through the trail until the bus is well behind where it is now, or leaves the course."""
    ends: list[Fix] = []
    for position in reversed(trail):
        fixes = locator.fixes(position, position.time_s or 0.0)
        if not fixes:
            return False
        ends = ends or fixes
        gone_m = [
            end.along_m - fix.along_m
            for fix in fixes
            for end in ends
            if abs(end.along_m - fix.along_m)
            <= FASTEST_M_S * (end.time_s - fix.time_s) + 2 * fix.either_way_m
        ]
        if gone_m and max(map(abs, gone_m)) >= _SHOWS_THE_WAY_M:
            return max(gone_m) >= _SHOWS_THE_WAY_M
    return False
