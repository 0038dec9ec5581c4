import json
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from unbunch.cli.config import ConfigOption
from unbunch.cli.kafka_flags import BootstrapOption, TopicPrefixOption, load_kafka
from unbunch.cli.terminal import print_alert, printable, say
from unbunch.stream.settings import KafkaSettings

if TYPE_CHECKING:
    from unbunch.stream.broker import Record

_CHECK_EVERY_S = 10.0


def command(
    bootstrap: BootstrapOption = None,
    topic_prefix: TopicPrefixOption = None,
    config: ConfigOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Each message whole, one a line.")] = False,
    from_beginning: Annotated[
        bool, typer.Option("--from-beginning", help="Start with the oldest that Kafka holds.")
    ] = False,
    idle_exit: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Stop when none has come for this long.")
    ] = None,
    routes: Annotated[str, typer.Option(metavar="R,R", help="Only these routes.", show_default=False)] = "",
    rejected: Annotated[
        bool, typer.Option("--rejected", help="Print the rejected events instead, as JSON.")
    ] = False,
    status: Annotated[
        bool, typer.Option("--status", help="Print the status topic instead, as JSON.")
    ] = False,
) -> None:
    """Print committed alerts as they come."""
    if rejected and status:
        raise typer.BadParameter("give --rejected or --status, not both")
    kafka = load_kafka(config, bootstrap, topic_prefix)
    topic = kafka.rejected_topic if rejected else kafka.status_topic if status else kafka.alerts_topic
    keys = {route.strip().encode() for route in routes.split(",") if route.strip()}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for record in _follow(kafka, kafka.named(topic), from_beginning, idle_exit):
            if not keys or record.key in keys:
                _show(record, as_json or rejected or status)


def _follow(
    kafka: KafkaSettings, topic: str, from_beginning: bool, idle_s: float | None
) -> Iterator["Record"]:
    from unbunch.stream.broker import BrokerError, Reader, describe_topic

    heard_at = time.monotonic()

    def is_idle() -> bool:
        return idle_s is not None and time.monotonic() - heard_at >= idle_s

    if describe_topic(kafka, topic) is None:
        say(f"Waiting for topic {topic}, which unbunch serve creates.", err=True)
        from_beginning = True
        while describe_topic(kafka, topic) is None:
            if is_idle():
                return
            time.sleep(0.5)
    with Reader(kafka, [topic], "beginning" if from_beginning else "end") as reader:
        say(f"Watching {topic}.", err=True)
        heard_at = checked_at = time.monotonic()
        while True:
            if records := reader.poll(0.25):
                yield from records
                heard_at = checked_at = time.monotonic()
            elif is_idle():
                reader.check()  # Silence from a dead broker must not pass for the end of the alerts.
                if reader.caught_up:
                    return
            elif time.monotonic() - checked_at > _CHECK_EVERY_S:
                try:
                    reader.check()
                except BrokerError as error:
                    say(f"No contact with Kafka, and still trying: {error}", err=True)
                checked_at = time.monotonic()


def _show(record: "Record", as_json: bool) -> None:
    try:
        message = json.loads(record.value or b"")
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        say(f"Skipped offset {record.offset} of partition {record.partition}: not a JSON object.", err=True)
    elif as_json:
        # The record's own bytes where they are safe, so that the output matches alerts.jsonl.
        text = (record.value or b"").decode(errors="replace")
        typer.echo(record.value if printable(text) == text else json.dumps(message))
    else:
        print_alert(message)
