from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli.flags import (
    BootstrapOption,
    ConfigOption,
    MapOption,
    MethodOption,
    PolicyOption,
    TimezoneOption,
    TopicPrefixOption,
    load_kafka,
    load_service,
    load_settings,
    load_translate,
)
from unbunch.plumbing.signals import stop_on_signals


def command(
    bootstrap: BootstrapOption = None,
    topic_prefix: TopicPrefixOption = None,
    config: ConfigOption = None,
    method: MethodOption = None,
    policy: PolicyOption = None,
    timezone: TimezoneOption = None,
    http_port: Annotated[
        int | None, typer.Option(help="For /metrics, /healthz and /readyz. 8000 if it is free.")
    ] = None,
    http_host: Annotated[str | None, typer.Option(help="Where they listen. 127.0.0.1 by default.")] = None,
    instance_id: Annotated[
        str | None, typer.Option(help="A lasting name, unique in the group: a restart resumes at once.")
    ] = None,
    warm_start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What a replay learned, for routes with no state yet.")
    ] = None,
    rekey_from: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Read a topic that is not keyed by route.")
    ] = None,
    mapped: MapOption = None,
    discard_bad_snapshots: Annotated[
        bool, typer.Option("--discard-bad-snapshots", help="Start a route afresh if its state can't be read.")
    ] = False,
) -> None:
    """Read stop events from Kafka, and publish alarms and actions."""
    stop = stop_on_signals()
    settings = load_settings(config, method=method, policy=policy, timezone=timezone)
    kafka = load_kafka(config, bootstrap, topic_prefix)
    kafka.addresses()  # With no broker given, say so before anything starts.
    service = load_service(
        config,
        http_port=http_port,
        http_host=http_host,
        instance_id=instance_id,
        warm_start=warm_start,
        rekey_from=rekey_from,
        discard_bad_snapshots=discard_bad_snapshots or None,
    )

    from unbunch.plumbing.logs import log_as_json
    from unbunch.serve.service import serve
    from unbunch.stored.warm_start import read_warm_start

    translate = load_translate(config, mapped, settings)
    learned = read_warm_start(service.warm_start, settings) if service.warm_start else None
    log_as_json(service.log_level)
    serve(settings, kafka, service, stop, learned, translate)
