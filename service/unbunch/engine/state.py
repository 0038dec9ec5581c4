"""A route's state as it is stored. A field added later needs a default, so that older states still open."""

from dataclasses import dataclass, field
from typing import Any

from unbunch.engine.advice.book import Orders
from unbunch.engine.alarm.budget import Budget
from unbunch.engine.alarm.incidents import Incident
from unbunch.engine.track.encounters import Encounter
from unbunch.engine.track.network import Place
from unbunch.engine.track.runs import Run
from unbunch.engine.track.tracker import Tracks

STATE_VERSION = 1


@dataclass(slots=True)
class Learned:
    """What a warm start carries."""

    places: list[Place] = field(default_factory=list)
    forecaster: Any = None
    policy: Any = None


@dataclass(slots=True)
class Live:
    tracks: Tracks = field(default_factory=Tracks)
    runs: list[Run] = field(default_factory=list)
    encounters: list[Encounter] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    budget: Budget = field(default_factory=Budget)
    orders: Orders = field(default_factory=Orders)
    swept_s: float = 0.0
    forecaster: Any = None
    policy: Any = None


@dataclass(slots=True)
class State:
    version: int
    method: str
    policy: str
    learned: Learned
    live: Live | None = None
