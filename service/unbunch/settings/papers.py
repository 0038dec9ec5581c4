"""Settings of the papers' methods. The defaults are the papers' own, but see `as_printed`."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from unbunch.settings.day_ahead import RouteTable

TripRule = Literal["linear", "exponential", "greedy"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class DeltaRuleSettings(_Section):
    table: str | RouteTable | None = Field(
        default=None,
        repr=False,
        description="A file of link times from `unbunch fit`; unset, running means stand in.",
    )
    as_printed: bool = Field(
        default=False, description="Use the paper's residual window and alarm score, where these are unset."
    )
    trip_rule: TripRule = Field(default="greedy", description="The delta rule of the trip update.")
    trip_tolerance: float = Field(
        default=0.05, gt=0, le=1, description="The share of the plan that a trip's mean residual must pass."
    )
    trip_rate_start: float = Field(default=0.01, gt=0, lt=1, description="The trip rate outside a streak.")
    trip_rate_growth: float = Field(default=0.3, ge=0, le=10, description="How fast the trip rate grows.")
    trip_rate_max: float = Field(default=0.3, gt=0, lt=1, description="The cap on the trip rate.")
    stop_rate_start: float = Field(default=0.1, gt=0, lt=1, description="The stop rate at each day's start.")
    stop_rate_min: float = Field(default=0.005, gt=0, lt=1, description="The floor on the stop rate.")
    stop_rate_max: float = Field(default=0.3, gt=0, lt=1, description="The cap on the stop rate.")
    residual_window: int | None = Field(
        default=None,
        ge=1,
        le=100,
        description="The residuals that set the spread; unset, 60, or 5 as printed.",
    )
    least_spread_s: float = Field(default=5, gt=0, description="The floor on the spread.")
    alarm_score: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="The score that raises an alarm; unset, each route finds its own.",
    )
    drift_gate: bool = Field(default=False, description="Apply the stop update only after a drift.")
    drift_threshold: float = Field(
        default=15, gt=0, description="The summed residual, in spreads, that counts as a drift."
    )
    drift_visits: int = Field(default=100, ge=1, description="The visits for which a drift opens the gate.")

    @property
    def window(self) -> int:
        return self.residual_window or (5 if self.as_printed else 60)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.stop_rate_min <= self.stop_rate_start <= self.stop_rate_max:
            raise ValueError("stop_rate_start must lie from stop_rate_min to stop_rate_max")
        if self.trip_rate_start > self.trip_rate_max:
            raise ValueError("trip_rate_start must not be over trip_rate_max")
        return self


class LogisticSettings(_Section):
    miss_cost: float = Field(
        default=1, ge=0.1, le=100, description="A miss against a false alarm: 1 is neutral, 3 is averse."
    )
    learning_rate: float = Field(default=0.005, gt=0, le=1, description="The step of gradient descent.")


class LsSvmSettings(_Section):
    window: int = Field(default=400, ge=50, le=2000, description="The most examples in one solve.")
    alarm_chance: float = Field(
        default=0.5, gt=0, lt=1, description="The chance that alarms; 0.5 is a forecast at the limit."
    )
