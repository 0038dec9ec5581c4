"""unbunch replay: history through the engine, or onto Kafka."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from unbunch.cli.flags import (
    ConfigOption,
    FilesArgument,
    HttpHostOption,
    HttpPortOption,
    InputFlags,
    MethodOption,
    OpenOption,
    PolicyOption,
    TimezoneOption,
    TopicPrefixOption,
    load_board,
    load_kafka,
    load_settings,
    with_input_flags,
)
from unbunch.errors import InputError
from unbunch.events import StopEvent
from unbunch.plumbing import Progress, print_alert, printable, say, unwinding_on_sigterm, writing
from unbunch_replay.history_flags import BAD_ROWS_FILE, read_listing_bad_rows

if TYPE_CHECKING:
    from unbunch_replay.player import Replay
    from unbunch_replay.summary import RouteResult

_SUMMARY_FILE = "summary.json"


def _option(flag: str, explained: str, **more: Any) -> Any:
    return typer.Option(flag, help=explained, **more)


@with_input_flags
def command(
    files: FilesArgument,
    flags: InputFlags,
    out: Annotated[Path | None, _option("--out", "A folder for alerts.jsonl and summary.json.")] = None,
    forecasts: Annotated[bool, _option("--forecasts", "Also write forecasts.csv there.")] = False,
    jobs: Annotated[int, _option("--jobs", "Cores to use with --out.", min=1, max=256)] = 1,
    method: MethodOption = None,
    policy: PolicyOption = None,
    timezone: TimezoneOption = None,
    config: ConfigOption = None,
    warm_start: Annotated[Path | None, _option("--warm-start", "Start from this saved learning.")] = None,
    save_learned: Annotated[Path | None, _option("--save-learned", "Save what was learned here.")] = None,
    bad_rows: Annotated[Path | None, _option("--bad-rows", "List bad rows here, not under --out.")] = None,
    speed: Annotated[
        float | None,
        _option("--speed", "Times real time, skipping nights; 0 is flat out. Unset: 0, or 5 with --board."),
    ] = None,
    board: Annotated[bool, _option("--board", "Play on the dispatcher's page, with no broker.")] = False,
    start: Annotated[
        str | None, _option("--from", "Where the board starts: 07:40, or 2024-06-05T07:40.", metavar="TIME")
    ] = None,
    http_port: HttpPortOption = None,
    http_host: HttpHostOption = None,
    open_page: OpenOption = False,
    bootstrap: Annotated[
        str | None, _option("--bootstrap", "Send the events to this Kafka.", metavar="HOST:PORT")
    ] = None,
    topic_prefix: TopicPrefixOption = None,
    shift_to_now: Annotated[bool, _option("--shift-to-now", "Send the events as if they began now.")] = False,
    force: Annotated[bool, _option("--force", "Send even if the topic holds events.")] = False,
) -> None:
    """Play past stop events: print the alarms, show them on --board, write them to --out, or feed Kafka."""
    from unbunch.stored import read_warm_start, write_warm_start
    from unbunch_replay.player import ALERTS_FILE, FORECASTS_FILE, Replay
    from unbunch_replay.summary import (
        describe_playing,
        describe_warm_start,
        line,
        summarise,
    )

    if board:
        _refuse("has no effect with --board", out=out, bootstrap=bootstrap, save_learned=save_learned)
    else:
        _refuse("needs --board", http_port=http_port, http_host=http_host, open=open_page, **{"from": start})
    if bootstrap:
        _refuse(
            "has no effect with --bootstrap, where the service makes the alarms",
            out=out,
            forecasts=forecasts,
            warm_start=warm_start,
            save_learned=save_learned,
        )
        if method or policy:
            say("unbunch: with --bootstrap, the service's own --method and --policy apply", err=True)
    else:
        _refuse("needs --bootstrap", topic_prefix=topic_prefix, shift_to_now=shift_to_now, force=force)
    if out:
        _refuse("has no effect with --out, which is written as fast as it goes", speed=speed)
    else:
        _refuse("needs --out", forecasts=forecasts)

    settings = load_settings(config, method=method, policy=policy, timezone=timezone)
    kafka = load_kafka(config, bootstrap, topic_prefix) if bootstrap else None
    page = load_board(config, http_host, http_port) if board else None
    learned = read_warm_start(warm_start, settings) if warm_start else {}
    bad_rows = bad_rows or (out / BAD_ROWS_FILE if out else None)
    outputs = [path for path in (save_learned, bad_rows) if path]
    if out:
        outputs += [out / name for name in (ALERTS_FILE, FORECASTS_FILE, _SUMMARY_FILE)]
    events, report, lines = read_listing_bad_rows(files, flags, settings, config, outputs, bad_rows)
    settings = settings.model_copy(update={"timezone": report.timezone})

    if page is not None:
        from unbunch_replay.board_player import play_on_board

        say("\n".join(map(printable, lines)))
        play_on_board(Replay(events, settings, learned), page, speed, start, open_page)
        return
    if kafka is not None:
        from unbunch_replay.publish import publish

        with Progress("Sending", len(events)) as progress:
            counted = _counted(events, progress)
            sent = publish(counted, kafka, speed=speed or 0, shift_to_now=shift_to_now, force=force)
        lines.append(line("Sent", f"{sent:,} events to {bootstrap}"))
    else:
        replay = Replay(events, settings, learned, keep_learned=save_learned is not None)
        results = _write(replay, out, forecasts, jobs) if out else _print(replay, speed or 0)
        summary = summarise(report, results, settings.method)
        lines += describe_playing(summary)
        if warm_start:
            lines += describe_warm_start(warm_start, learned, results, settings)
        if out:
            with writing(out):
                (out / _SUMMARY_FILE).write_text(json.dumps(summary, indent=1) + "\n", "utf-8")
            lines.append(line("Wrote", str(out)))
        if save_learned:
            # Routes that did not run in these files keep what they knew.
            fresh = {route_id: result.learned for route_id, result in results.items() if result.learned}
            write_warm_start(save_learned, learned | fresh)
            lines.append(line("Wrote", str(save_learned)))
    say("\n".join(map(printable, lines)))


def _refuse(why: str, **flags: object) -> None:
    for name, value in flags.items():
        if value:
            raise InputError(f"--{name.replace('_', '-')} {why}")


def _counted(events: Iterable[StopEvent], progress: Progress) -> Iterator[StopEvent]:
    for event in events:
        yield event
        progress.advance()


def _write(replay: "Replay", out: Path, forecasts: bool, jobs: int) -> dict[str, "RouteResult"]:
    from unbunch_replay.player import FORECASTS_FILE, play_into

    with unwinding_on_sigterm(), writing(out), Progress("Replaying", len(replay.events)) as progress:
        results = play_into(replay, out, forecasts, jobs, progress.advance)
        if not forecasts:
            # An earlier run's forecasts would be taken for this one's.
            (out / FORECASTS_FILE).unlink(missing_ok=True)
    return results


def _print(replay: "Replay", speed: float) -> dict[str, "RouteResult"]:
    from unbunch_replay.player import play_in_order

    events: Iterable[StopEvent] = replay.events
    if speed:
        from unbunch_replay.publish import paced

        events = paced(events, speed)
    results = play_in_order(replay, lambda message: print_alert(message.model_dump(mode="json")), events)
    say("")
    return results
