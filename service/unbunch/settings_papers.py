"""Settings of the papers' methods. The defaults are the papers' own."""

from pydantic import BaseModel, ConfigDict, Field


class DeltaRuleSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    trip_tolerance: float = Field(
        default=0.05, gt=0, le=1, description="The share of the plan that a trip's mean residual must pass."
    )
    trip_rate_growth: float = Field(default=0.3, ge=0, le=10, description="How fast the trip rate grows.")
    trip_rate_max: float = Field(default=0.3, ge=0.01, lt=1, description="The cap on the trip rate.")
    stop_rate_start: float = Field(default=0.1, gt=0, lt=1, description="The stop rate at each day's start.")
    stop_rate_min: float = Field(default=0.005, gt=0, lt=1, description="The floor on the stop rate.")
    stop_rate_max: float = Field(default=0.3, gt=0, lt=1, description="The cap on the stop rate.")
    residual_window: int = Field(default=5, ge=1, le=100, description="The residuals that set the spread.")
    least_spread_s: float = Field(default=5, gt=0, description="The floor on the spread.")
    alarm_score: float | None = Field(
        default=None, gt=0, le=1, description="The score that raises an alarm; unset, it grows with the plan."
    )
