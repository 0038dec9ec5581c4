"""The timetable as notices for the engine."""

from datetime import date

from unbunch.notices import Notice
from unbunch.tables.gtfs.timetable import StopTime, Timetable, day_start_s

AHEAD_S = 3600
"""How long before it is due a trip is announced."""


def first_departures(timetable: Timetable, route_id: str, day: date) -> list[StopTime]:
    """Where and when riders can first board each trip that can be looked for.

    That leaves out a trip with frequencies, whose one id stands for many departures, and one that is listed
    twice, since nothing says under which id its bus will run.
    """
    copies = timetable.copies(route_id, day)
    doubled = copies.keys() | {trip.id for trip in copies.values()}
    start_s = day_start_s(day, timetable.zone)
    departures = []
    for trip in timetable.running(route_id, day):
        if not trip.frequencies and trip.id not in doubled:
            place = trip.picks_up.index(True)
            departures.append(StopTime(trip, place, day, start_s + int(trip.departures_s[place])))
    return departures


def trip_planned(timetable: Timetable, departure: StopTime, time_s: float) -> Notice:
    trip = departure.trip
    return Notice(
        notice="trip_planned",
        route_id=trip.route_id,
        time=timetable.local(time_s),
        trip_id=trip.id,
        service_date=departure.day.isoformat(),
        direction_id=trip.direction_id,
        stop_id=trip.stop_ids[departure.place],
        scheduled_departure_time=timetable.local(departure.time_s),
        block_id=trip.block_id,
        headsign=trip.headsign,
    )
