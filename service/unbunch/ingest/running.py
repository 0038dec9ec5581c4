"""What `ingest` does with an archive, and with a live feed."""

import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from unbunch.errors import InputError
from unbunch.events import StopEvent
from unbunch.ingest.archive import Archive, open_archive, with_zone
from unbunch.ingest.event_file import EventFile
from unbunch.ingest.live import Poller
from unbunch.ingest.matcher import Matcher
from unbunch.ingest.sent import REMEMBERED_S, Sent
from unbunch.ingest.sources import LiveFeed, TimetableSource
from unbunch.ingest.topic import EventTopic
from unbunch.kafka import BrokerError
from unbunch.plumbing.files import prepare_outputs
from unbunch.plumbing.logs import log, log_as_json
from unbunch.plumbing.signals import stop_on_signals, unwinding_on_sigterm
from unbunch.plumbing.terminal import Progress, by_reason, printable, say
from unbunch.settings import IngestSettings, InputOptions, KafkaSettings, Settings
from unbunch.settings.ingest import as_path, is_url
from unbunch.tables.report import ReadReport

_ARCHIVE_LOOKS_BACK_S = 86400
_BATCH = 5000


def ingest_live(url: str, gtfs: str, ingest: IngestSettings, destination: Path | KafkaSettings) -> None:
    log_as_json("info")
    with closing(LiveFeed(url, ingest)) as feed, closing(TimetableSource(gtfs, ingest)) as source:
        timetable = source.load()
        log(logging.INFO, "read the GTFS", trips=len(timetable.trips), rows_left_out=timetable.left_out)
        with _open(destination, is_live=True) as output:
            sent = _sent_already(output, lambda text: log(logging.WARNING, text))
            stop = stop_on_signals()
            Poller(ingest, feed, source, Matcher(timetable, ingest.longest_gap_s, sent), output).run(stop)


def ingest_archive(
    positions: str,
    gtfs: str,
    ingest: IngestSettings,
    destination: Path | KafkaSettings,
    settings: Settings,
    options: InputOptions,
) -> None:
    path = as_path(positions, "--positions")
    if isinstance(destination, Path):
        prepare_outputs([destination], [path, None if is_url(gtfs) else as_path(gtfs, "--gtfs")])
    with closing(TimetableSource(gtfs, ingest)) as source:
        timetable = source.load()
    with (
        unwinding_on_sigterm(),
        _open(destination, is_live=False) as output,
        open_archive(path, with_zone(settings, timetable), options) as archive,
    ):
        matcher = Matcher(
            timetable, ingest.longest_gap_s, _sent_already(output, lambda text: say(text, True))
        )
        batch: list[StopEvent] = []
        with Progress("Matching", archive.length) as progress:
            for snapshot in archive.snapshots:
                batch += matcher.take(snapshot)
                progress.advance()
                if len(batch) >= _BATCH:
                    output.write(batch)
                    batch = []
        tally = matcher.tally
        if not tally.events and not tally.sent_before:
            raise InputError(printable(f"no stop visit was found in {path}: {_why_none(matcher, archive)}"))
        output.write(batch)
    say(
        printable(f"Wrote {tally.events:,} stop events to {output.name}, from {tally.positions:,} positions.")
    )
    for heading, counts in [
        ("Not written", {"sent before": tally.sent_before}),
        ("Stops passed with no visit made", tally.lost),
        ("Positions not used", tally.unused),
        ("Worked round", tally.repaired),
        ("Snapshots not used", tally.bad_snapshots + archive.bad_files),
        ("Rows not used", ReadReport(bad_rows=archive.bad_rows).bad_by_reason),
        ("Left out of the GTFS", timetable.left_out),
    ]:
        if any(counts.values()):
            say(printable(f"{heading}: {by_reason(counts)}."))
    if archive.bad_rows and isinstance(destination, Path):
        listing = destination.with_suffix(".bad-rows.csv")
        ReadReport(bad_rows=archive.bad_rows).write_bad_rows(listing)
        say(printable(f"Those rows are listed in {listing}."))
    if doubt := matcher.timetable_doubt():
        say(doubt, err=True)


def _open(destination: Path | KafkaSettings, is_live: bool) -> EventFile | EventTopic:
    if isinstance(destination, Path):
        return EventFile(destination, append=is_live)
    return EventTopic(destination, REMEMBERED_S if is_live else _ARCHIVE_LOOKS_BACK_S)


def _sent_already(output: EventFile | EventTopic, warn: Callable[[str], None]) -> Sent:
    sent = Sent()
    try:
        for event in output.earlier():
            sent.add(event)
    except BrokerError:
        raise
    except InputError as error:
        warn(
            f"can't read back what was sent before, so a visit made just before now may be repeated: {error}"
        )
    return sent


def _why_none(matcher: Matcher, archive: Archive) -> str:
    tally = matcher.tally
    if archive.length < 2:
        return "it holds one moment, and a visit is timed between two. Try `unbunch check` on it."
    unused = f"Not used: {by_reason(tally.unused)}." if tally.unused else ""
    cause = matcher.timetable_doubt() or unused or "No bus passes a stop between two of them."
    return f"{tally.positions:,} positions. {cause}"
