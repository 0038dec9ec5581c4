from contextlib import closing
from typing import Annotated

import typer

from unbunch.cli import flags
from unbunch.errors import InputError
from unbunch.plumbing.signals import stop_on_signals
from unbunch.plumbing.terminal import by_reason, say


def command(
    bootstrap: flags.BootstrapOption = None,
    url: Annotated[
        str | None, typer.Option(help="The webhook. If it holds a secret, set UNBUNCH_RELAY_URL instead.")
    ] = None,
    topic_prefix: flags.TopicPrefixOption = None,
    config: flags.ConfigOption = None,
    from_beginning: Annotated[
        bool, typer.Option("--from-beginning", help="The first time, start with the oldest that Kafka holds.")
    ] = False,
    lapsed: Annotated[bool, typer.Option("--lapsed", help="Also send messages that have expired.")] = False,
    form: Annotated[str | None, typer.Option("--format", help="json, slack or teams.")] = None,
    routes: Annotated[str | None, typer.Option(metavar="R,R", help="Only these routes.")] = None,
    types: Annotated[
        str | None, typer.Option(metavar="T,T", help="Only these of bunching, gap, missing_trip and action.")
    ] = None,
    priority: Annotated[
        str | None, typer.Option(help="act leaves out alarms that are only to watch.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="Ends its consumer group's name. Each webhook needs its own.")
    ] = None,
    idle_exit: flags.IdleExitOption = None,
    metrics_port: flags.MetricsPortOption = None,
) -> None:
    """Post each alarm and instruction to a webhook: a dispatch system, Slack or Teams."""
    stop = stop_on_signals()
    kafka = flags.load_kafka(config, bootstrap, topic_prefix)
    kafka.addresses()
    try:
        settings = flags.load_relay(
            config,
            relay_url=url,
            relay_lapsed=lapsed or None,
            relay_format=form,
            relay_routes=routes,
            relay_types=types,
            relay_priority=priority,
            relay_name=name,
            metrics_port=metrics_port,
        )
    except InputError as error:
        # Its settings begin with relay_, to keep their variables apart, and its flags need not.
        raise InputError(str(error).replace("--relay-", "--")) from None

    from prometheus_client import CollectorRegistry

    from unbunch.plumbing.logs import log_as_json
    from unbunch.relay.delivery import Relay
    from unbunch.relay.sources import TopicMessages
    from unbunch.serve.health import watched

    log_as_json("info")
    registry = CollectorRegistry()
    relay = Relay(settings, stop, registry)
    with (
        watched(settings.metrics_host, settings.metrics_port, registry, relay.pulse),
        closing(TopicMessages(kafka, settings.relay_name, from_beginning)) as messages,
    ):
        relay.run(messages, idle_exit)
    counts = {result.replace("_", " "): count for result, count in relay.counts.items() if count}
    say(f"Messages: {by_reason(counts) or 'none came'}.")
