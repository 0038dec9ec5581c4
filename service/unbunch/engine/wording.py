"""How messages name buses, stops and times, and the fields that every message has."""

from datetime import datetime
from typing import Any

from unbunch.engine.ids import make_id
from unbunch.engine.planned import PlannedTrip
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Tracker

_TO = frozenset({"to", "toward", "towards"})


def bus_name(run: Run) -> str:
    """What staff call it, in lower case: "bus 526"."""
    vehicle = run.vehicle_label or run.vehicle
    return f"bus {vehicle}" if vehicle else f"trip {run.trip}"


def duration(seconds: float) -> str:
    """As it is said: "45 seconds", "2 minutes"."""
    whole = round(abs(seconds))
    if whole == 60:
        return "1 minute"
    if whole == 1:
        return "1 second"
    return f"{whole} seconds" if whole < 115 else f"{round(whole / 60)} minutes"


def bound_for(headsign: str) -> str:
    """Some headsigns hold their own "to", as in "North to Woodley Park"."""
    return f"to {headsign}" if _TO.isdisjoint(headsign.lower().split()) else headsign


def _after_route(headsign: str | None) -> str:
    if not headsign:
        return ""
    return f", {headsign}" if bound_for(headsign) == headsign else f" to {headsign}"


class Wording:
    def __init__(self, route_id: str, tracker: Tracker) -> None:
        self.route_id = route_id
        self._tracker = tracker
        self._zone = tracker.settings.zone

    def moment(self, time_s: float) -> datetime:
        return self._tracker.clock.local(time_s, self._zone)

    def clock(self, time_s: float) -> str:
        return self.moment(time_s).strftime("%H:%M")

    def stop(self, place: int) -> str:
        stop = self._tracker.network.places[place]
        return stop.name or f"stop {stop.stop_id}"

    def header(
        self,
        trip: Run | PlannedTrip,
        subject_id: str,
        revision: int,
        expires_s: float,
        sentence: str,
        now_s: float | None = None,
    ) -> dict[str, Any]:
        """The common fields. `sentence` starts in lower case and has no full stop."""
        name, now_s = self._tracker.tracks.route_name, now_s or self._tracker.now_s
        route = name if name and " " in name.strip() else f"Route {name or self.route_id}"
        text = f"{route}{_after_route(trip.headsign)}: {sentence}."
        if not text.isprintable():
            text = "".join(character if character.isprintable() else " " for character in text)
        return {
            "id": make_id(subject_id, revision, now_s, self._tracker.clock.times_gone_back),
            "time": self.moment(now_s),
            "expires": self.moment(expires_s),
            "text": text,
            "service_date": trip.service_date,
            "route_id": self.route_id,
            "route_name": name,
            "direction_id": trip.direction_id,
            "headsign": trip.headsign,
        }
