"""Route views on their compacted topic: gzipped JSON, keyed by route_id."""

from pydantic import ValidationError

from unbunch.errors import InputError, explain
from unbunch.stream.broker import Outgoing
from unbunch.stream.packing import pack, unpack
from unbunch.view import RouteView


def view_record(topic: str, view: RouteView) -> Outgoing:
    return Outgoing(topic, view.route_id.encode(), pack(view.model_dump_json().encode()))


def read_view(value: bytes) -> RouteView:
    try:
        return RouteView.model_validate_json(unpack(value))
    except ValidationError as error:
        raise InputError(f"not a route view: {explain(error)}") from None
