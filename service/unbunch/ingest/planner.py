"""Which trips to announce by the feed's time, and which of them the feed has cancelled."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from operator import attrgetter

from unbunch.ingest.assigning import Assigner
from unbunch.ingest.positions import Position
from unbunch.notices import FURTHEST_AHEAD_DAYS, Notice
from unbunch.tables.gtfs.planning import AHEAD_S, first_departures, trip_planned
from unbunch.tables.gtfs.timetable import StopTime, Timetable
from unbunch.times import epoch_s, parse_date

_TIME = attrgetter("time_s")


class Planner:
    """It says each thing once. It opens nothing and reads no clock."""

    def __init__(self) -> None:
        self.counts = {"trip_planned": 0, "trip_cancelled": 0}
        self._timetable: Timetable | None = None
        self._today = date.min
        self._departures: list[StopTime] = []
        self._sent: set[tuple[str, str | None, float | None]] = set()

    def remember(self, notice: Notice) -> None:
        """One that an earlier run sent."""
        due = notice.scheduled_departure_time
        if notice.notice in self.counts and notice.service_date:
            self._sent.add((notice.service_date, notice.trip_id, None if due is None else epoch_s(due)))

    def plan(self, timetable: Timetable, now_s: float) -> list[Notice]:
        today = timetable.day_of(now_s)
        if timetable is not self._timetable or today != self._today:
            self._timetable, self._today = timetable, today
            days = [today + timedelta(days) for days in (-1, 0, 1)]
            found = (
                first_departures(timetable, route, day) for route in timetable.trips_by_route for day in days
            )
            self._departures = sorted((each for own in found for each in own), key=_TIME)
            self._sent = {key for key in self._sent if key[0] >= (today - timedelta(2)).isoformat()}
        first = bisect_left(self._departures, now_s, key=_TIME)
        notices = [
            trip_planned(timetable, departure, now_s)
            for departure in self._departures[
                first : bisect_right(self._departures, now_s + AHEAD_S, key=_TIME)
            ]
            if self._is_new(departure.day, departure.trip.id, departure.time_s)
        ]
        self.counts["trip_planned"] += len(notices)
        return notices

    def cancel(self, assigner: Assigner, cancelled: Iterable[Position], now_s: float) -> list[Notice]:
        timetable, notices = assigner.timetable, []
        for named in cancelled:
            trip = assigner.own_trip(named, now_s)
            # To cancel a trip with frequencies by its id would cancel all its departures.
            if trip is None or trip.frequencies:
                continue
            day = timetable.call(trip, 0, now_s).day
            with suppress(ValueError):
                day = parse_date(named.start_date or "")
            is_near = -1 <= (day - timetable.day_of(now_s)).days <= FURTHEST_AHEAD_DAYS
            if is_near and self._is_new(day, trip.id, None):
                notices.append(
                    Notice(
                        notice="trip_cancelled",
                        route_id=trip.route_id,
                        time=timetable.local(now_s),
                        trip_id=trip.id,
                        service_date=day.isoformat(),
                    )
                )
        self.counts["trip_cancelled"] += len(notices)
        return notices

    def _is_new(self, day: date, trip_id: str, due_s: float | None) -> bool:
        known = len(self._sent)
        self._sent.add((day.isoformat(), trip_id, due_s))
        return len(self._sent) > known
