"""Settings of the advice."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Policy = Literal["none", "paper"]


class AdviceSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    least_chance: float = Field(
        default=0.5, gt=0, le=1, description="The chance from which the paper policy holds or skips."
    )
    hold_step_s: int = Field(default=30, ge=1, le=600, description="Holds are multiples of this.")
    longest_hold_s: int = Field(
        default=120, ge=1, le=1800, description="The most that one instruction holds."
    )
    notice_s: float = Field(default=30, ge=0, le=600, description="The notice that a driver needs.")
    skip_notice_s: float = Field(
        default=60, ge=0, le=600, description="The notice that riders need of a skip."
    )
