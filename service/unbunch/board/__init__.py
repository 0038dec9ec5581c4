"""The dispatcher's page."""

from unbunch.board.responses import Record, Response, Responses
from unbunch.board.route import BoardRoute
from unbunch.board.server import Server
from unbunch.board.source import Source
from unbunch.board.state import Banner, Board, Playback, PlaybackChange
from unbunch.board.stories import Stories

__all__ = [
    "Banner",
    "Board",
    "BoardRoute",
    "Playback",
    "PlaybackChange",
    "Record",
    "Response",
    "Responses",
    "Server",
    "Source",
    "Stories",
]
