"""Fetches one URL again and again, within limits. Nothing that it says or raises can hold a key."""

import logging
import math
import os
import random
import ssl
import time
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from urllib.parse import quote

import httpx

from unbunch.errors import InputError
from unbunch.plumbing.packing import check_size
from unbunch.settings import IngestSettings
from unbunch.settings.ingest import KEY_MARK

LONGEST_BACKOFF_S = 120.0

_LONGEST_RETRY_AFTER_S = 3600.0
_MOST_REDIRECTS = 5
_NEEDS_A_PERSON = {
    400: "Check the URL",
    401: "Check the API key and where it goes",
    403: "Check the API key and where it goes",
    404: "Check the URL",
    410: "Check the URL",
}


class FetchError(InputError):
    def __init__(self, message: str, may_pass: bool = True, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.may_pass = may_pass
        self.retry_after_s = retry_after_s


class Fetcher:
    def __init__(
        self, what: str, url: str, settings: IngestSettings, most_bytes: int, timeout_s: float
    ) -> None:
        # The libraries log each URL, and at their debug level each header.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.WARNING)
        self._url, self._settings, self._most_bytes, self._timeout_s = url, settings, most_bytes, timeout_s
        origin = _origin(url)
        if origin is None:
            raise InputError(f"the URL of {what} can't be read: expected one like https://HOST/PATH")
        self.name = f"{what} at {origin}"
        """With the host alone: some agencies put the key in the path."""
        self._key_origin = _origin(settings.positions or "")
        self._validators: dict[str, bytes] = {}
        self._client = httpx.Client(
            headers={"User-Agent": f"unbunch/{version('unbunch')}", "Accept-Encoding": "gzip"},
            timeout=min(timeout_s, settings.request_timeout_s),
        )

    def fetch(self) -> bytes | None:
        """The body, still packed if the server packed it, or None if it has not changed."""
        key = self._key()
        deadline = time.monotonic() + self._timeout_s
        try:
            url = httpx.URL(self._url.replace(KEY_MARK, quote(key, safe="")))
            for _ in range(_MOST_REDIRECTS + 1):
                with self._client.stream("GET", url, headers=self._headers(url, key)) as reply:
                    if reply.next_request is None:
                        return self._body(reply, deadline)
                    url = reply.next_request.url
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise FetchError(f"{self.name} {self._cause(error)}") from None
        raise FetchError(f"{self.name} redirects more than {_MOST_REDIRECTS} times", may_pass=False)

    def forget(self) -> None:
        """After a body that could not be used, so that the server does not answer that it is unchanged."""
        self._validators = {}

    def close(self) -> None:
        self._client.close()

    def _key(self) -> str:
        """Read each time, so that a rotated file takes effect without a restart."""
        given, path = self._settings.api_key, self._settings.api_key_file
        try:
            key = path.read_text("utf-8-sig") if path else given.get_secret_value() if given else ""
        except (OSError, UnicodeError) as error:
            # The path is left out: the key may have been put there by mistake.
            cause = getattr(error, "strerror", "it is not text")
            raise FetchError(f"can't read api_key_file: {cause}", may_pass=False) from None
        key = key.strip()
        if not (key.isascii() and key.isprintable()):
            raise FetchError("the API key must be one line of ASCII text", may_pass=False)
        return key

    def _headers(self, url: httpx.URL, key: str) -> dict[bytes, bytes]:
        headers = {name.encode(): value for name, value in self._validators.items()}
        origin, own = _origin(str(url)), self._key_origin or ""
        # The key goes to the feed's own server, and to no other that a redirect or the GTFS's URL names.
        if self._settings.api_key_header and origin in (own, own.replace("http://", "https://")):
            headers[self._settings.api_key_header.encode()] = key.encode()
        return headers

    def _body(self, reply: httpx.Response, deadline: float) -> bytes | None:
        status = reply.status_code
        if status == httpx.codes.NOT_MODIFIED:
            return None
        if status != httpx.codes.OK:
            said = f"{self.name} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            if status in _NEEDS_A_PERSON:
                raise FetchError(f"{said}. {_NEEDS_A_PERSON[status]}", may_pass=False)
            raise FetchError(said, retry_after_s=retry_after_s(reply.headers.get("Retry-After", "")))
        length = reply.headers.get("Content-Length", "")
        if length.isdecimal():
            check_size(self.name, int(length), self._most_bytes)
        body = bytearray()
        # Raw, since the library would unpack a reply of any size.
        for chunk in reply.iter_raw():
            body += chunk
            check_size(self.name, len(body), self._most_bytes)
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("")
        asked_by = {b"etag": "If-None-Match", b"last-modified": "If-Modified-Since"}
        sent = {name.lower(): value for name, value in reply.headers.raw}
        if b"etag" in sent or sent.get(b"last-modified") == sent.get(b"date"):
            # A date to the second can't show a change later in that second.
            sent.pop(b"last-modified", None)
        self._validators = {header: sent[name] for name, header in asked_by.items() if name in sent}
        return bytes(body)

    def _cause(self, error: BaseException) -> str:
        """In words of our own: the library's may quote the URL or a header."""
        if isinstance(error, httpx.TimeoutException):
            return f"took more than {self._timeout_s:g} s to answer"
        inner: BaseException | None = error
        while inner is not None and not isinstance(inner, OSError):
            inner = inner.__cause__ or inner.__context__
        if isinstance(inner, ssl.SSLCertVerificationError):
            return f"has a certificate that can't be trusted ({inner.verify_message}); see SSL_CERT_FILE"
        if isinstance(inner, ssl.SSLError):
            return f"failed to agree on TLS ({inner.reason})"
        if isinstance(error, httpx.ConnectError):
            number = inner.errno if inner else None
            return f"can't be reached: {os.strerror(number) if number and number > 0 else 'no such host'}"
        return "sent a reply that was cut short or is not HTTP"


def backoff_s(poll_s: float, failures: int, asked_s: float = 0.0) -> float:
    """Doubles from the second failure in a row, with jitter, and is never less than the server asks."""
    doubled_s = min(poll_s * 2 ** min(failures - 1, 20), max(LONGEST_BACKOFF_S, poll_s))
    return max(doubled_s * random.uniform(1, 1.2), asked_s)


def retry_after_s(header: str) -> float:
    """The header holds seconds or a date."""
    try:
        wait_s = float(header)
    except ValueError:
        try:
            wait_s = parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return 0.0 if math.isnan(wait_s) else min(max(wait_s, 0.0), _LONGEST_RETRY_AFTER_S)


def _origin(url: str) -> str | None:
    try:
        parsed = httpx.URL(url.replace(KEY_MARK, "key"))
        is_whole = parsed.host and 0 < (parsed.port or 80) < 2**16
    except (httpx.InvalidURL, UnicodeError):
        return None
    return f"{parsed.scheme}://{parsed.netloc.decode()}" if is_whole else None
