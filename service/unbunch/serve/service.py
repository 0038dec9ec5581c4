"""Runs the stages, each on a thread of its own, until told to stop or one of them can't go on."""

import gc
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from logging import INFO, WARNING
from typing import Any

from unbunch.engine import Engine
from unbunch.errors import InputError
from unbunch.events import StopEvent
from unbunch.kafka.events import EventParser, Translate, engine_input, input_parser
from unbunch.plumbing.logs import log
from unbunch.serve.forecasting import Forecasting
from unbunch.serve.health import Check, start_http
from unbunch.serve.loop import Context, Loop, Stage
from unbunch.serve.merging import Merging
from unbunch.serve.metrics import Metrics
from unbunch.serve.partition import EngineSetup
from unbunch.serve.rekeying import Rekeying
from unbunch.settings import KafkaSettings, ServiceSettings, Settings

# Docker kills a container 10 s after asking it to stop.
STOP_WITHIN_S = 8.0


def serve(
    settings: Settings,
    kafka: KafkaSettings,
    service: ServiceSettings,
    stop: threading.Event,
    warm_start: Mapping[str, dict[str, Any]] | None = None,
    translate: Translate | None = None,
) -> None:
    instance = service.instance_id or f"{socket.gethostname()[:60]}-{secrets.token_hex(4)}"
    context = Context(kafka, service, instance, Metrics(settings.method, settings.desks))
    loops = context.loops

    def stages() -> Iterator[Callable[[], Stage]]:
        topic, parser = engine_input(settings, kafka, service, translate)
        if service.rekey_from:
            yield partial(
                Rekeying,
                context,
                EventParser(settings, service.max_event_bytes, translate),
                service.rekey_from,
            )
        if topic == context.topics.by_area:
            yield partial(
                Merging, context, EngineSetup(settings, input_parser(settings, service, translate), {})
            )
        yield partial(Forecasting, context, topic, EngineSetup(settings, parser, warm_start or {}))

    def unready() -> str | None:
        causes = [loop.unready for loop in loops] or ["connecting to Kafka"]
        return "stopping" if stop.is_set() else next(filter(None, [*context.problems(), *causes]), None)

    def unhealthy() -> str | None:
        return next(filter(None, (loop.unhealthy for loop in loops)), None)

    context.metrics.deaf.set_function(lambda: bool(context.problems()))
    context.metrics.ready.set_function(lambda: unready() is None)
    with start_http(
        service.http_host, service.http_port, context.metrics.registry, unhealthy, unready
    ) as http:
        log(
            INFO,
            "starting",
            instance=instance,
            bootstrap=kafka.bootstrap,
            topic=context.topics.events.name,
            method=settings.method,
            http_port=http.server_address[1],
        )
        warm_up(settings)
        try:
            run_together(lambda: [Loop(context, stage, stop).run for stage in [*stages()]], unhealthy, stop)
        finally:
            http.shutdown()


def warm_up(settings: Settings) -> None:
    # A method loads its libraries at its first event, which takes seconds: not while an alert waits.
    Engine(settings).process(StopEvent(route_id="-", stop_id="-", trip_id="a", arrival_time=time.time()))
    # The libraries' objects never die, and walking them would lengthen every pause to collect garbage.
    gc.freeze()
    # Snapshots make many short-lived objects, which would set off full collections that hold up alerts.
    gc.set_threshold(50_000, 20, 20)


def run_together(
    make_loops: Callable[[], list[Callable[[], object]]], unhealthy: Check, stop: threading.Event
) -> None:
    failures: list[BaseException] = []
    late_failures: list[BaseException] = []
    threads: list[threading.Thread] = []

    def begin(work: Callable[[], object]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                (late_failures if stop.is_set() else failures).append(error)
                stop.set()

        thread = threading.Thread(target=run, name="loop", daemon=True)
        thread.start()
        threads.append(thread)

    def begin_loops() -> None:
        for loop in make_loops():
            begin(loop)

    # Choosing the stages asks the broker, which must not keep a stop waiting.
    begin(begin_loops)
    # A signal's handler sets `stop` on this thread, and would deadlock if this thread held its lock.
    while not stop.is_set():
        time.sleep(0.1)
        if stuck := unhealthy():
            # Compose restarts a container that exits, but not one that is only unhealthy.
            raise InputError(f"stopping, to be restarted: {stuck}")
    deadline = time.monotonic() + STOP_WITHIN_S
    for thread in threads:
        thread.join(max(0.0, deadline - time.monotonic()))
    if failures:
        raise failures[0]
    if late_failures or any(thread.is_alive() for thread in threads):
        log(
            WARNING,
            "stopped without a last commit; the next start carries on from the one before",
            causes=late_failures,
        )
    else:
        log(INFO, "stopped")
