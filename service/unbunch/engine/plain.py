"""Dataclasses to and from plain data: dicts, lists, text and numbers, which JSON keeps exactly."""

from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

T = TypeVar("T")


def to_plain(kind: type[T], value: T) -> Any:
    return _adapter(kind).dump_python(value, mode="json")  # type: ignore[arg-type]


def from_plain(kind: type[T], data: Any) -> T:
    """Raises pydantic's ValidationError, a ValueError, if the data is not of that kind."""
    value: T = _adapter(kind).validate_python(data)  # type: ignore[arg-type]
    return value


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
