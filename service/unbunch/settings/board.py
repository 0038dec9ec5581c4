"""The [board] table of the settings file."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, model_validator

from unbunch.errors import InputError
from unbunch.settings.commands import CommandSettings

_TOKEN = re.compile(r"[!-~]{16,512}")


def is_loopback(host: str) -> bool:
    """By its spelling alone: what a name resolves to is up to whoever owns the name."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class BoardSettings(CommandSettings):
    """How the dispatcher's page is served."""

    http_host: str = Field(
        default="127.0.0.1", description="Where it listens. Off loopback it needs a token."
    )
    http_port: int | None = Field(
        default=None, ge=0, lt=2**16, description="Its port; if unset, 8080 or else any that is free."
    )
    board_token: SecretStr | None = Field(default=None, description="What every browser must present.")
    board_token_file: Path | None = Field(default=None, description="A file that holds it.")
    stale_after_s: float = Field(
        default=120, gt=0, le=3600, description="With no event on any route for this long, the page says so."
    )

    def token(self) -> str | None:
        """None only on loopback. No error quotes the token, or a path that may be one by mistake."""
        if self.board_token_file is not None:
            # Here, so that importing the engine does not import the terminal's libraries.
            from unbunch.plumbing.encodings import decode

            try:
                with self.board_token_file.open("rb") as file:
                    token = decode("board_token_file", file.read(2048)).strip()
            except OSError as error:
                raise InputError(f"can't read board_token_file: {error.strerror}") from None
        elif self.board_token is not None:
            token = self.board_token.get_secret_value().strip()
        elif is_loopback(self.http_host):
            return None
        else:
            raise InputError(
                f"on {self.http_host} other machines can reach the board, so it needs a token: set "
                "UNBUNCH_BOARD_TOKEN or UNBUNCH_BOARD_TOKEN_FILE. `openssl rand -hex 16` makes one"
            )
        if not _TOKEN.fullmatch(token):
            raise InputError("the board's token must be 16 to 512 ASCII characters, with no spaces")
        return token

    @model_validator(mode="after")
    def _check_one_token(self) -> Self:
        if self.board_token and self.board_token_file:
            raise ValueError("set board_token or board_token_file, not both")
        return self
