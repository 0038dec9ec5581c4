"""Polls the feed until it is told to stop."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from queue import SimpleQueue

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from unbunch.errors import InputError
from unbunch.ingest.fetching import FetchError, backoff_s
from unbunch.ingest.matcher import Matcher
from unbunch.ingest.outbox import Outbox, Output
from unbunch.ingest.realtime import NotRealtime
from unbunch.ingest.sources import LiveFeed, TimetableSource
from unbunch.plumbing.logs import log
from unbunch.serve.health import start_http
from unbunch.settings import IngestSettings
from unbunch.tables.gtfs.timetable import Timetable

SILENT_AFTER_S = 300.0

_REPORT_EVERY_S = 300.0
_GTFS_WHEN_OUT_OF_DATE_S = 300.0
_FIRST_TRIES = 3


class Poller(Collector):
    def __init__(
        self,
        settings: IngestSettings,
        feed: LiveFeed,
        source: TimetableSource,
        matcher: Matcher,
        output: Output,
    ) -> None:
        self._settings, self._feed, self._source, self._matcher = settings, feed, source, matcher
        self._output = output
        self._outbox = Outbox(output)
        self._timetables: SimpleQueue[Timetable] = SimpleQueue()
        self._polls = Counter({"new": 0, "unchanged": 0, "failed": 0})
        self._failures = 0
        self._problem: str | None = "no reply from the feed yet"
        self._doubt: str | None = None
        self._looped_at = self._advanced_at = self._reported_at = time.monotonic()
        self._wait_s = 0.0

    def run(self, stop: threading.Event) -> None:
        settings = self._settings
        if settings.metrics_port is not None:
            registry = CollectorRegistry()
            ProcessCollector(registry=registry)
            registry.register(self)
            server = start_http(
                settings.metrics_host, settings.metrics_port, registry, self._unhealthy, self._unready
            )
            log(
                logging.INFO,
                "starting to serve metrics and health checks",
                http_port=server.server_address[1],
            )
        threading.Thread(target=self._watch_timetable, args=[stop], name="gtfs", daemon=True).start()
        log(logging.INFO, f"polling {self._feed.name}", every_s=settings.poll_s, to=self._output.name)
        try:
            while not stop.is_set():
                self._looped_at = time.monotonic()
                self._wait_s = self._poll()
                if time.monotonic() - self._reported_at >= _REPORT_EVERY_S:
                    self._report("totals so far")
                stop.wait(self._looped_at + self._wait_s - time.monotonic())
        finally:
            stop.set()
            self._outbox.close()
        self._report("stopped")

    def _poll(self) -> float:
        """Returns the time from this poll to the next."""
        matcher = self._matcher
        try:
            snapshot = self._feed.poll()
        except InputError as error:
            return self._fail(error)
        if self._failures:
            log(logging.INFO, "the feed answers again", failed_polls=self._failures)
        self._failures, self._problem = 0, None
        self._polls["new" if snapshot else "unchanged"] += 1
        while not self._timetables.empty():
            matcher.offer(self._timetables.get())
        if snapshot is None:
            self._outbox.put([])
            return self._settings.poll_s
        timetable, before_s, events = matcher.timetable, matcher.now_s, matcher.tally.events
        self._outbox.put(matcher.take(snapshot))
        if matcher.now_s != before_s:
            self._advanced_at = time.monotonic()
        if self._polls["new"] == 1:
            log(logging.INFO, "the feed answers", vehicles=len(snapshot.positions))
        if matcher.tally.events and not events:
            log(logging.INFO, "the first stop events are on their way", events=matcher.tally.events)
        if matcher.timetable is not timetable:
            log(logging.INFO, "the new GTFS is in use", trips=len(matcher.timetable.trips))
        doubt, had_doubt = matcher.timetable_doubt(), self._doubt is not None
        self._doubt = doubt
        if doubt and not had_doubt:
            log(logging.WARNING, f"{doubt} A new one at the same path or URL is taken without a restart.")
        return self._settings.poll_s

    def _fail(self, error: InputError) -> float:
        self._failures += 1
        self._polls["failed"] += 1
        self._problem = str(error)
        # A feed that has never worked is probably set up wrongly. One that has is waited for.
        if not self._polls["new"]:
            if isinstance(error, NotRealtime):
                is_hopeless = self._failures >= _FIRST_TRIES
            else:
                is_hopeless = not (isinstance(error, FetchError) and error.may_pass)
            if is_hopeless:
                raise error
        asked_s = error.retry_after_s if isinstance(error, FetchError) else 0.0
        wait_s = backoff_s(self._settings.poll_s, self._failures, asked_s)
        log(logging.WARNING, str(error), failed_polls=self._failures, next_try_in_s=round(wait_s, 1))
        return wait_s + time.monotonic() - self._looped_at

    def _watch_timetable(self, stop: threading.Event) -> None:
        """In a thread, since a large GTFS takes longer to read than the gap between polls."""
        asked_at, has_failed = time.monotonic(), False
        while not stop.wait(self._settings.poll_s):
            every_s = self._settings.gtfs_every_s
            if self._doubt or has_failed:
                every_s = min(every_s, _GTFS_WHEN_OUT_OF_DATE_S)
            if self._source.is_remote and time.monotonic() - asked_at < every_s:
                continue
            asked_at, has_failed = time.monotonic(), False
            try:
                if timetable := self._source.load_if_changed():
                    log(logging.INFO, "read a new GTFS; it takes over once it fits the feed as well")
                    self._timetables.put(timetable)
            except InputError as error:
                has_failed = True
                log(logging.WARNING, f"keeping the GTFS in use: {error}")

    def _report(self, message: str) -> None:
        self._reported_at = time.monotonic()
        log(logging.INFO, message, polls=self._polls, **vars(self._matcher.tally))
        for problem in filter(None, (self._doubt, self._silence())):
            log(logging.WARNING, problem)

    def _silence(self) -> str | None:
        silent_s = time.monotonic() - self._advanced_at
        return f"the feed's time has stood still for {silent_s:.0f} s" if silent_s > SILENT_AFTER_S else None

    def _unhealthy(self) -> str | None:
        overdue_s = time.monotonic() - self._looped_at - self._wait_s - 2 * self._settings.request_timeout_s
        return "polling is stuck" if overdue_s > 60 else None

    def _unready(self) -> str | None:
        return self._problem or self._outbox.problem or self._silence()

    def collect(self) -> Iterator[Metric]:
        tally, now_s = self._matcher.tally, self._matcher.now_s
        for name, meaning, label, counts in [
            ("polls", "Requests for the feed.", "result", self._polls),
            ("bad_snapshots", "Replies that were passed over.", "reason", tally.bad_snapshots),
            ("unused_positions", "Positions that could not be used.", "reason", tally.unused),
            ("repairs", "Faults of the feed that were worked round.", "reason", tally.repaired),
            ("lost_visits", "Stops passed with no visit made.", "reason", tally.lost),
        ]:
            family = CounterMetricFamily(f"unbunch_ingest_{name}", meaning, labels=[label])
            for reason, count in dict(counts).items():
                family.add_metric([reason], count)
            yield family
        for name, meaning, count in [
            ("positions", "Positions read.", tally.positions),
            ("events", "Stop events made.", tally.events),
            ("dropped_events", "Stop events given up while the broker was away.", self._outbox.dropped),
        ]:
            yield CounterMetricFamily(f"unbunch_ingest_{name}", meaning, count)
        for name, meaning, value in [
            ("waiting_events", "Stop events not yet written.", self._outbox.waiting),
            ("feed_age_seconds", "The age of the newest reply.", time.time() - (now_s or math.nan)),
            ("gtfs_out_of_date", "1 while the feed's trips don't fit the GTFS.", self._doubt is not None),
        ]:
            yield GaugeMetricFamily(f"unbunch_ingest_{name}", meaning, value)
