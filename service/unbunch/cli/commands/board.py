from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli.flags import (
    BootstrapOption,
    ConfigOption,
    DataOption,
    HttpHostOption,
    HttpPortOption,
    OpenOption,
    TopicPrefixOption,
    load_board,
    load_kafka,
)
from unbunch.errors import InputError
from unbunch.plumbing.terminal import say


def command(
    bootstrap: BootstrapOption = None,
    topic_prefix: TopicPrefixOption = None,
    config: ConfigOption = None,
    http_port: HttpPortOption = None,
    http_host: HttpHostOption = None,
    open_page: OpenOption = False,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write every response with its incident's outcome, and exit."),
    ] = None,
    data: DataOption = None,
) -> None:
    """Serve the dispatcher's page: which bus to call, and what to say."""
    from unbunch.board.live import KafkaSource, export_responses
    from unbunch.board.server import Server
    from unbunch.board.stored import export_stored
    from unbunch.plumbing.logs import log_as_json

    if data and (bootstrap or export is None):
        raise InputError(
            "--data goes with --export alone. For its board, use unbunch live or unbunch replay --board"
        )
    kafka = load_kafka(config, bootstrap, topic_prefix)
    log_as_json("info")
    if export is not None:
        responses = export_stored(data, export) if data else export_responses(kafka, export)
        return say(f"Wrote {responses:,} response{'' if responses == 1 else 's'} to {export}")
    settings = load_board(config, http_host, http_port)
    server, live = Server(settings), KafkaSource(kafka, settings)
    live.start()
    return server.run(live, open_page)
