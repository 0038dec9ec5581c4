"""The dispatcher's page."""

from unbunch.board.export import Stories
from unbunch.board.responses import Record, Response
from unbunch.board.server import Server
from unbunch.board.state import Banner, Board, Playback, PlaybackChange, Source

__all__ = [
    "Banner",
    "Board",
    "Playback",
    "PlaybackChange",
    "Record",
    "Response",
    "Server",
    "Source",
    "Stories",
]
