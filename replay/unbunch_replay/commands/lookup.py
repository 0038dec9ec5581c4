"""unbunch lookup: what happened at this stop?"""

from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli.flags import (
    FILES_HELP,
    ConfigOption,
    DataOption,
    InputFlags,
    MethodOption,
    NoticesOption,
    TimezoneOption,
    load_settings,
    with_input_flags,
)
from unbunch.plumbing import prepare_outputs, printable, say, write_whole
from unbunch_replay.history_flags import read_with_notices, require_one_source


@with_input_flags
def command(
    flags: InputFlags,
    stop: Annotated[str, typer.Option("--stop", metavar="STOP", help="Its id or its name.")],
    at: Annotated[str, typer.Option("--at", metavar="TIME", help="Such as 2024-06-05T07:40, in local time.")],
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help=FILES_HELP)] = None,
    data: DataOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it whole, with every message.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page, with a diagram.")
    ] = None,
    notices: NoticesOption = None,
    timezone: TimezoneOption = None,
    config: ConfigOption = None,
    method: MethodOption = None,
) -> None:
    """Say which buses came to a stop within 20 minutes of a time, and what was said and done about them."""
    from unbunch.record import STORE_FILE, Store, Telling
    from unbunch_replay.lookup.gathering import in_history, in_store

    require_one_source(files, data, notices, flags)
    settings, outputs = load_settings(config, method=method, timezone=timezone), [out] if out else []
    if data:
        prepare_outputs(outputs, [data / STORE_FILE, config])
        with Store(data) as store:
            found = in_store(store, stop, at, settings, flags.route_ids())
    else:
        history = read_with_notices(files or [], notices, flags, settings, config, outputs, None)
        found = in_history(history, stop, at)
    if as_json:
        typer.echo(found.answer.model_dump_json(indent=1).encode())
    else:
        say("\n".join(map(printable, Telling(found.answer).lines())))
    if out:
        from unbunch_replay.lookup.page import page

        write_whole(out, page(found).encode(errors="backslashreplace"))
        say("\n" + printable(f"Wrote {out}"), err=as_json)
