from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli import flags
from unbunch.plumbing import printable, say
from unbunch.plumbing.signals import stop_on_signals


def command(
    data: Annotated[Path, typer.Option(metavar="DIR", help="The store's folder. It is made if need be.")],
    bootstrap: flags.BootstrapOption = None,
    topic_prefix: flags.TopicPrefixOption = None,
    config: flags.ConfigOption = None,
    keep_days: flags.KeepDaysOption = None,
    idle_exit: flags.IdleExitOption = None,
    metrics_port: flags.MetricsPortOption = None,
    timezone: flags.TimezoneOption = None,
    mapped: flags.MapOption = None,
) -> None:
    """Copy events, notices, messages and answers from Kafka into a lasting record."""
    stop = stop_on_signals()
    settings, service = flags.load_settings(config, timezone=timezone), flags.load_service(config)
    kafka = flags.load_kafka(config, bootstrap, topic_prefix)
    kafka.addresses()
    record = flags.load_record(config, keep_days=keep_days, metrics_port=metrics_port)
    translate = flags.load_translate(config, mapped, settings)

    from unbunch.kafka.events import engine_input, input_parser
    from unbunch.plumbing.logs import log_as_json
    from unbunch.record import Store
    from unbunch.record.archiving import Archive
    from unbunch.serve.health import watched

    log_as_json(service.log_level)
    with Store(data, "archive") as store:
        source = partial(engine_input, settings, kafka, service, translate)
        archive = Archive(kafka, store, record.keep_days, source, input_parser(settings, service, translate))
        with watched(record.metrics_host, record.metrics_port, archive.registry, archive.pulse):
            archive.run(stop, idle_exit)
    copied = "{log:,} events and notices, {messages:,} messages and {answers:,} answers".format(
        **{str(table): count for table, count in archive.copied.items()}
    )
    say(printable(f"Copied {copied} to {store.path}"))
