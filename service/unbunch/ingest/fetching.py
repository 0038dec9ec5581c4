"""Fetches one URL again and again, within limits. Nothing that it says or raises can hold a key."""

import logging
import math
import os
import random
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote
from urllib.request import getproxies

import httpx
from pydantic import SecretStr

from unbunch.errors import InputError
from unbunch.plumbing.packing import check_size
from unbunch.settings import IngestSettings
from unbunch.settings.ingest import KEY_MARK

LONGEST_BACKOFF_S = 120.0

_LONGEST_RETRY_AFTER_S = 3600.0
_MOST_REDIRECTS = 5
_LOOK_EVERY_S = 0.2
_NEEDS_A_PERSON = {
    400: "Check the URL",
    401: "Check the API key and where it goes",
    403: "Check the API key and where it goes",
    404: "Check the URL",
    410: "Check the URL",
}

Reply = TypeVar("Reply")


class FetchError(InputError):
    def __init__(self, message: str, may_pass: bool = True, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.may_pass = may_pass
        self.retry_after_s = retry_after_s


class Stopped(Exception):
    """The process was told to stop during a request."""


class Fetcher:
    def __init__(
        self,
        what: str,
        url: str,
        settings: IngestSettings,
        most_bytes: int,
        timeout_s: float,
        accept: str = "*/*",
        stop: threading.Event | None = None,
    ) -> None:
        self._url, self._settings, self._most_bytes, self._timeout_s = url, settings, most_bytes, timeout_s
        origin = origin_of(url)
        if origin is None:
            raise InputError(f"the URL of {what} can't be read: expected one like https://HOST/PATH")
        self.name = f"{what} at {origin}"
        """With the host alone: some agencies put the key in the path."""
        feeds = [feed for feed in (settings.positions, settings.trip_updates) if feed]
        self._key_origins = [origin_of(feed) for feed in feeds or [url]]
        self._validators: dict[str, bytes] = {}
        self._accept, self._stop = accept, stop or threading.Event()
        self._quiet_s = min(timeout_s, settings.request_timeout_s)
        self._not_before = 0.0
        self._client = new_client(self._quiet_s, accept)

    def fetch(self) -> bytes | None:
        """The body, still packed if the server packed it, or None if it has not changed.

        It first waits as long as the server has asked.
        """
        self._pause(self._not_before - time.monotonic())
        client, key = self._client, self._key()
        try:
            body, self._validators = within(self._timeout_s, self._stop, lambda: self._ask(client, key))
        except TimeoutError:
            client.close()
            self._client = new_client(self._quiet_s, self._accept)
            raise FetchError(f"{self.name} took more than {self._timeout_s:g} s to answer") from None
        return body

    def _pause(self, wait_s: float) -> None:
        if self._stop.wait(wait_s):
            raise Stopped

    def forget(self) -> None:
        """After a body that could not be used, so that the server does not answer that it is unchanged."""
        self._validators = {}

    def close(self) -> None:
        self._client.close()

    def _ask(self, client: httpx.Client, key: str) -> tuple[bytes | None, dict[str, bytes]]:
        try:
            url = first = httpx.URL(self._url.replace(KEY_MARK, quote(key, safe="")))
            for _ in range(_MOST_REDIRECTS + 1):
                if first.userinfo and not url.userinfo and _is_at(url, origin_of(str(first))):
                    url = url.copy_with(userinfo=first.userinfo)
                with client.stream("GET", url, headers=self._headers(url, key)) as reply:
                    if reply.next_request is None:
                        return self._body(reply)
                    url = reply.next_request.url
                self._pause(retry_after_s(reply.headers.get("Retry-After", "")))
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise FetchError(f"{self.name} {cause_of(error, self._url, self._quiet_s)}") from None
        raise FetchError(f"{self.name} redirects more than {_MOST_REDIRECTS} times", may_pass=False)

    def _key(self) -> str:
        return read_key("api_key", self._settings.api_key, self._settings.api_key_file)

    def _headers(self, url: httpx.URL, key: str) -> dict[bytes, bytes]:
        headers = {name.encode(): value for name, value in self._validators.items()}
        # The key goes to the feed's own server, and to no other that a redirect or the GTFS's URL names.
        if self._settings.api_key_header and any(_is_at(url, origin) for origin in self._key_origins):
            headers[self._settings.api_key_header.encode()] = key.encode()
        return headers

    def _body(self, reply: httpx.Response) -> tuple[bytes | None, dict[str, bytes]]:
        """With the headers that ask whether it has changed since."""
        status = reply.status_code
        if status == httpx.codes.NOT_MODIFIED:
            return None, self._validators
        if status != httpx.codes.OK:
            said = f"{self.name} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            asked_s = retry_after_s(reply.headers.get("Retry-After", ""))
            self._not_before = time.monotonic() + asked_s
            # Some servers answer 403 to a client that asks too often.
            if status in _NEEDS_A_PERSON and not asked_s:
                raise FetchError(f"{said}. {_NEEDS_A_PERSON[status]}", may_pass=False)
            raise FetchError(said, retry_after_s=asked_s)
        length = reply.headers.get("Content-Length", "")
        if length.isdecimal():
            check_size(self.name, int(length), self._most_bytes)
        body = bytearray()
        # Raw, since the library would unpack a reply of any size.
        for chunk in reply.iter_raw():
            body += chunk
            check_size(self.name, len(body), self._most_bytes)
        asked_by = {b"etag": "If-None-Match", b"last-modified": "If-Modified-Since"}
        sent = {name.lower(): value for name, value in reply.headers.raw}
        if b"etag" in sent or sent.get(b"last-modified") == sent.get(b"date"):
            # A date to the second can't show a change later in that second.
            sent.pop(b"last-modified", None)
        return bytes(body), {header: sent[name] for name, header in asked_by.items() if name in sent}


def new_client(quiet_s: float, accept: str = "*/*") -> httpx.Client:
    # The libraries log each URL, and at their debug level each header.
    for library in ("httpx", "httpcore"):
        logging.getLogger(library).setLevel(logging.WARNING)
    agent = f"unbunch/{version('unbunch')}"
    try:
        return httpx.Client(
            headers={"User-Agent": agent, "Accept": accept, "Accept-Encoding": "gzip"},
            timeout=quiet_s,
        )
    except OSError as error:
        cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"can't read certificates from SSL_CERT_FILE or SSL_CERT_DIR: {cause}") from None
    except (ValueError, ImportError, httpx.InvalidURL):
        # The value is left out: it may hold a login.
        raise InputError(
            "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY can't be used: "
            "expected a proxy such as http://HOST:PORT"
        ) from None


def within(timeout_s: float, stop: threading.Event, ask: Callable[[], Reply]) -> Reply:
    """In a thread, since the library's timeouts are for each read, and a reply can trickle in for ever.

    Raises TimeoutError or Stopped.
    """
    answer: Future[Reply] = Future()
    deadline = time.monotonic() + timeout_s

    def run() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, name="request", daemon=True).start()
    while not wait([answer], min(_LOOK_EVERY_S, timeout_s)).done:
        if stop.is_set():
            raise Stopped
        if time.monotonic() > deadline:
            raise TimeoutError
    return answer.result()


def read_key(name: str, given: SecretStr | None, path: Path | None) -> str:
    """Read each time, so that a rotated file takes effect without a restart."""
    try:
        key = path.read_text("utf-8-sig") if path else given.get_secret_value() if given else ""
    except (OSError, UnicodeError) as error:
        # The path is left out: the key may have been put there by mistake.
        cause = getattr(error, "strerror", "it is not text")
        raise FetchError(f"can't read {name}_file: {cause}", may_pass=False) from None
    key = key.strip()
    if not (key.isascii() and key.isprintable()):
        raise FetchError("the API key must be one line of ASCII text", may_pass=False)
    return key


def cause_of(error: BaseException, url: str, quiet_s: float) -> str:
    """In words of our own: the library's may quote the URL or a header."""
    if isinstance(error, httpx.TimeoutException):
        return f"took more than {quiet_s:g} s to answer"
    if isinstance(error, httpx.ProxyError):
        return "can't be reached: the proxy refused; see HTTPS_PROXY"
    inner: BaseException | None = error
    while inner is not None and not isinstance(inner, OSError):
        inner = inner.__cause__ or inner.__context__
    if isinstance(inner, ssl.SSLCertVerificationError):
        return f"has a certificate that can't be trusted ({inner.verify_message}); see SSL_CERT_FILE"
    if isinstance(inner, ssl.SSLError):
        return f"failed to agree on TLS ({inner.reason})"
    if isinstance(error, httpx.ConnectError):
        number = inner.errno if inner else None
        cause = os.strerror(number) if number and number > 0 else "no such host"
        has_proxy = getproxies().keys() & {"all", url.partition(":")[0].lower()}
        return f"can't be reached: {cause}" + ". A proxy is set, and may be the cause" * bool(has_proxy)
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


def _is_at(url: httpx.URL, origin: str | None) -> bool:
    """Whether it is on that server, which may have moved the request to HTTPS."""
    return origin is not None and origin_of(str(url)) in (origin, origin.replace("http://", "https://"))


def origin_of(url: str) -> str | None:
    try:
        parsed = httpx.URL(url.replace(KEY_MARK, "key"))
        is_whole = parsed.host and 0 < (parsed.port or 80) < 2**16
    except (httpx.InvalidURL, UnicodeError):
        return None
    return f"{parsed.scheme}://{parsed.netloc.decode()}" if is_whole else None
