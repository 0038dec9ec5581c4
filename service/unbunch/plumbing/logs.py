"""One JSON object a line on standard error. Values stay text: JSON escapes whatever they hold."""

import json
import logging
import time
from datetime import UTC, datetime

_log = logging.getLogger("unbunch")
_QUIET_S = 30


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    # The client logs each retry as an error, and at its debug level the bytes of a login.
    logging.getLogger("kafka").setLevel(logging.INFO if level == "debug" else logging.CRITICAL)


def log(level: int, message: str, exc_info: bool = False, **fields: object) -> None:
    _log.log(level, message, exc_info=exc_info, extra={"fields": fields})


class SparingLog:
    """For what bad input can repeat without end: each message at most once in 30 s, with a count."""

    def __init__(self) -> None:
        self._recent: dict[str, tuple[float, int]] = {}

    def __call__(self, level: int, message: str, exc_info: bool = False, **fields: object) -> None:
        now = time.monotonic()
        quiet_until, skipped = self._recent.get(message, (now, 0))
        if now < quiet_until:
            self._recent[message] = (quiet_until, skipped + 1)
            return
        self._recent[message] = (now + _QUIET_S, 0)
        log(level, message, exc_info, **fields, **({"not_logged_since_last": skipped} if skipped else {}))
