"""The flags of the commands that serve the board. The token has none: a flag shows in the process list."""

import os
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from unbunch.board.settings import BoardSettings
from unbunch.cli.config import load_section
from unbunch.cli.terminal import say

HttpPortOption = Annotated[
    int | None, typer.Option("--http-port", help="The board's port. 8080 if it is free.")
]
HttpHostOption = Annotated[
    str | None,
    typer.Option("--http-host", help="Where it listens. Other than 127.0.0.1 needs UNBUNCH_BOARD_TOKEN."),
]
OpenOption = Annotated[bool, typer.Option("--open", help="Open the board in a browser.")]


def load_board(config: Path | None, http_host: str | None, http_port: int | None) -> BoardSettings:
    """The flags, then UNBUNCH_* variables, then the file's [board] table."""
    settings = load_section(BoardSettings, "board", config, http_host=http_host, http_port=http_port)
    settings.token()
    return settings


def announce(address: str, open_page: bool) -> None:
    say(f"The board is at {address} (Ctrl-C stops it)")
    # With no desktop, Python would start a text browser, which takes the terminal and can't run the page.
    has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys()
    if open_page and has_desktop:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
