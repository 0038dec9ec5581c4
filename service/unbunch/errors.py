"""The error that a user can put right."""

from pydantic import ValidationError


class InputError(ValueError):
    """Bad input, settings or stored state. The command prints the message and exits with status 2."""


def explain(error: ValidationError) -> str:
    """A validation error on one line: each field with what is wrong, and never the value."""
    faults = []
    for fault in error.errors(include_url=False, include_input=False)[:5]:
        field = ".".join(str(part) for part in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        faults.append(f"{field}: {cause}" if field else cause)
    return "; ".join(faults)
