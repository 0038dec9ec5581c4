"""What the commands' own tables of the settings file have in common."""

from pydantic import BaseModel, ConfigDict


class CommandSettings(BaseModel):
    """These tables hold passwords, keys and tokens, so an error never quotes a value."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )
