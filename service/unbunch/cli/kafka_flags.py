"""The flags of every command that talks to Kafka. Security has none: a flag shows in the process list."""

from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli.config import load_section
from unbunch.stream.settings import KafkaSettings

BootstrapOption = Annotated[
    str | None, typer.Option("--bootstrap", metavar="HOST:PORT", help="Kafka brokers, with commas between.")
]
TopicPrefixOption = Annotated[
    str | None, typer.Option("--topic-prefix", help="Put before every topic and the consumer group.")
]


def load_kafka(config: Path | None, bootstrap: str | None, topic_prefix: str | None) -> KafkaSettings:
    """The flags, then UNBUNCH_* variables, then the file's [kafka] table."""
    return load_section(KafkaSettings, "kafka", config, bootstrap=bootstrap, topic_prefix=topic_prefix)
