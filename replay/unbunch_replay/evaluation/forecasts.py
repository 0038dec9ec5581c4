"""What a method said at each of a route's visits."""

from dataclasses import dataclass, field

import numpy as np

from unbunch_replay.hindsight.period import Floats, Mask
from unbunch_replay.hindsight.visits import HORIZONS, Visits


@dataclass(eq=False)
class Forecasts:
    """Rows and columns are those of `Visits.real_s`. NaN is no forecast."""

    headway_s: Floats
    probability: Floats
    alarming: Mask
    stages_s: dict[str, Floats] = field(default_factory=dict)
    """The next stop's headway after each of the method's stages, in order."""
    notes: list[str] = field(default_factory=list)
    """For the report, such as an input that had to be estimated."""

    @classmethod
    def blank(cls, visits: Visits) -> "Forecasts":
        shape = len(visits), HORIZONS
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(len(visits), bool))
