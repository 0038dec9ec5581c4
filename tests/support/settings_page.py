"""Writes the tables of docs/settings.md from the models: python -m tests.support.settings_page"""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from unbunch import Settings
from unbunch.settings import (
    BoardSettings,
    IngestSettings,
    InputOptions,
    KafkaSettings,
    RecordSettings,
    RelaySettings,
    ServiceSettings,
)

PAGE = Path(__file__).resolve().parents[2] / "docs" / "settings.md"
FIRST_HEADING = "## The top level"
COMMANDS = {
    "input": InputOptions,
    "kafka": KafkaSettings,
    "service": ServiceSettings,
    "ingest": IngestSettings,
    "board": BoardSettings,
    "record": RecordSettings,
    "relay": RelaySettings,
}


def page():
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    sections = {name: type(value) for name, value in defaults.items() if isinstance(value, BaseModel)}
    parts = [f"{FIRST_HEADING}\n\n{_table(Settings)}"]
    parts += [f"## `[{name}]`\n\n{_table(model)}" for name, model in (sections | COMMANDS).items()]
    return PAGE.read_text().partition(FIRST_HEADING)[0] + "\n".join(parts)


def _table(model):
    lines = ["| Setting | Default | Meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            continue
        assert field.description, f"{model.__name__}.{name} has no description"
        default = "" if field.default in (None, "", [], {}) else f"`{json.dumps(field.default)}`"
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
        lines.append(f"| `{name}` | {default} | {field.description}{listed} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
