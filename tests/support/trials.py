"""Plays made-up buses through an engine, as one kind of feed would report them, and reads the result."""

from dataclasses import dataclass, field
from functools import cache

from tests.support.buses import ROUTE, Feed, history, losing, trip
from tests.support.observed import WatchedEngine
from unbunch import Engine, Settings, StopEvent


def closing(name="B", start="08:10", **fields):
    """A trip that gains 9 minutes from stop 3 to stop 11, and so bunches with one that left 10 earlier."""
    return trip(name, start, delays=losing(-60, 3, 11), **fields)


def changed(rows, stops, **fields):
    """A trip with other values at some stops, numbered from 1. None leaves a field out."""
    return [row | fields if number in stops else row for number, row in enumerate(rows, 1)]


def shifted(rows, seconds):
    times = ("arrival_time", "departure_time")
    return [row | {name: row[name] + seconds for name in times if row.get(name)} for row in rows]


def name_of(subject, role=""):
    """The name that `trip` was given, from whichever id the feed sent."""
    return getattr(subject, f"{role}trip_id") or getattr(subject, f"{role}vehicle_id")[1:]


def pair_of(alarm):
    return name_of(alarm, "leader_"), name_of(alarm, "follower_")


@dataclass
class Result:
    engine: Engine
    messages: list = field(default_factory=list)
    notices: list = field(default_factory=list)
    forecasts: list = field(default_factory=list)
    """Each with the event that it was made from."""
    runs: dict = field(default_factory=dict)
    """The last view of every run."""

    def of(self, kind, status=None):
        return [m for m in self.messages if m.type == kind and status in (None, m.status)]

    @property
    def raised(self):
        """The leader and follower of each bunching alarm."""
        return [pair_of(alarm) for alarm in self.of("bunching", "raised")]

    @property
    def reasons(self):
        return [alarm.reason for alarm in self.of("bunching", "cleared")]

    @property
    def counts(self):
        return self.engine.counts(ROUTE)

    @property
    def line(self):
        return self.engine.view(ROUTE).lines[0]

    @property
    def names(self):
        return sorted(name_of(bus) for bus, _ in self.runs.values())

    def bus(self, name):
        [bus] = [bus for bus, _ in self.runs.values() if name_of(bus) == name]
        return bus

    def stops(self, name):
        return self.runs[self.bus(name).run][1]

    def leader(self, name):
        number = self.bus(name).leader_run
        return None if number is None else name_of(self.runs[number][0])

    def links(self):
        """What the route has learned of each link, by its two stops."""
        places = {place["number"]: place for place in self.engine.dump(ROUTE)["learned"]["places"]}
        return {
            (place["stop_id"], places[link["to"]]["stop_id"]): link
            for place in places.values()
            for link in place["links"]
        }


@dataclass(frozen=True)
class Trial:
    """A kind of feed, an engine that is cold or has seen the line on the day before, and a method."""

    feed: Feed
    is_warm: bool
    method: str = "threshold"

    def __str__(self):
        return f"{self.feed}-{'warm' if self.is_warm else 'cold'}-{self.method}"

    def has(self, *fields):
        return not set(fields) & set(self.feed.without)

    def run(self, *trips, **options):
        """Send the trips in time order."""
        return self.send(self.feed.rows(*trips), **options)

    def send(self, rows, past=None, **settings):
        """Send rows as they come. `past` replaces the usual history."""
        engine = WatchedEngine(Settings(**{"method": self.method, "policy": "none"} | settings))
        if self.is_warm:
            engine.load(ROUTE, self._state(past) if past else _usual_state(self))
        earlier = _runs_of(engine) if self.is_warm else {}
        result = Result(engine)
        for row in rows:
            event = StopEvent.model_validate(row)
            step = engine.step(event)
            result.messages += step.messages
            result.notices += [step.warning] if step.warning else []
            result.forecasts += [(event, forecast) for forecast in step.forecasts]
        result.runs = {number: run for number, run in _runs_of(engine).items() if number not in earlier}
        return result

    def _state(self, rows):
        engine = WatchedEngine(Settings(method=self.method, policy="none"))
        for event in self.feed.events(rows):
            engine.process(event)
        return engine.dump(ROUTE)


@cache
def _usual_state(trial):
    return trial._state(history())


def _runs_of(engine):
    return {
        bus.run: (bus, [line.stops[index].stop_id for index in bus.stops])
        for line in engine.view(ROUTE).lines
        for bus in line.buses
    }


def only(*fields, where=bool, **values):
    """Run a test on the trials whose feed sends these fields, and that have these values."""

    def narrow(test):
        test.is_wanted = lambda trial: (
            trial.has(*fields) and where(trial) and all(getattr(trial, k) == v for k, v in values.items())
        )
        return test

    return narrow
