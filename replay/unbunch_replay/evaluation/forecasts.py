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
        return cls.of_size(len(visits))

    @classmethod
    def of_size(cls, rows: int) -> "Forecasts":
        return cls(np.full((rows, HORIZONS), np.nan), np.full((rows, HORIZONS), np.nan), np.zeros(rows, bool))

    def padded(self, rows: int) -> "Forecasts":
        """With blank rows in front, to make so many."""
        if not (extra := rows - len(self.alarming)):
            return self
        whole = Forecasts.of_size(rows)
        whole.headway_s[extra:], whole.probability[extra:] = self.headway_s, self.probability
        whole.stages_s = {name: np.append(np.full(extra, np.nan), own) for name, own in self.stages_s.items()}
        return whole
