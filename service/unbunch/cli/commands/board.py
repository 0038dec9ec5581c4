from pathlib import Path
from typing import Annotated

import typer

from unbunch.cli.board_flags import HttpHostOption, HttpPortOption, OpenOption, announce, load_board
from unbunch.cli.config import ConfigOption
from unbunch.cli.kafka_flags import BootstrapOption, TopicPrefixOption, load_kafka
from unbunch.cli.terminal import say
from unbunch.errors import InputError
from unbunch.stream.settings import KafkaSettings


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
) -> None:
    """Serve the dispatcher's page: which bus to call, and what to say."""
    from unbunch.board.live import Live
    from unbunch.board.server import Server
    from unbunch.stream.logs import log_as_json

    kafka = load_kafka(config, bootstrap, topic_prefix)
    log_as_json("info")
    if export is not None:
        return _export(kafka, export)
    settings = load_board(config, http_host, http_port)
    server, live = Server(settings), Live(kafka, settings)
    live.start()
    announce(server.address, open_page)
    return server.run(live)


def _export(kafka: KafkaSettings, path: Path) -> None:
    from unbunch.board.export import as_csv
    from unbunch.board.live import Live
    from unbunch.board.settings import BoardSettings
    from unbunch.stream.broker import Topics, describe_topic

    topic = Topics(kafka).responses.name
    if describe_topic(kafka, topic) is None:
        raise InputError(f"there is no topic {topic}, so no board has run here. Check --topic-prefix")
    responses, stories = Live(kafka, BoardSettings()).history()
    try:
        path.write_bytes(as_csv(responses, stories))
    except OSError as error:
        raise InputError(f"can't write to {path}: {error.strerror}") from None
    say(f"Wrote {len(responses):,} response{'' if len(responses) == 1 else 's'} to {path}")
