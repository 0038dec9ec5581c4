import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from unbunch.errors import InputError

Name = Literal["stop-event", "alert", "status", "rejected", "view"]


def command(
    name: Annotated[Name | None, typer.Argument(help="Which one to print.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write NAME.json here; all, if no name.")
    ] = None,
) -> None:
    """Print the JSON Schema of the input or of an output topic's messages."""
    texts = _schemas()
    if out is None:
        if name is None:
            raise InputError(f"name a schema ({', '.join(texts)}), or give --out for all of them")
        print(texts[name], end="")
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
        for each in [name] if name else texts:
            (out / f"{each}.json").write_text(texts[each], encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"can't write to {out}: {error.strerror}") from None


def _schemas() -> dict[Name, str]:
    from pydantic import TypeAdapter

    from unbunch.events import StopEvent
    from unbunch.messages import Message
    from unbunch.stream.events import Rejected
    from unbunch.stream.status import Status
    from unbunch.view import RouteView

    outputs: dict[Name, Any] = {"alert": Message, "status": Status, "rejected": Rejected, "view": RouteView}
    schemas: dict[Name, dict[str, object]] = {"stop-event": StopEvent.model_json_schema()}
    schemas |= {name: TypeAdapter(kind).json_schema(mode="serialization") for name, kind in outputs.items()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: json.dumps(dialect | schema, indent=2) + "\n" for name, schema in schemas.items()}
