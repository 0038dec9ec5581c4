"""An agency's web server on loopback, and `unbunch ingest` as a real process."""

import threading
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import pytest

from tests.support.broker import wait_until
from tests.support.service import Running, Service


class Reply(NamedTuple):
    body: bytes = b""
    status: int = 200
    headers: dict | None = None


class Agency:
    """Each path gives its replies in turn, and then the last one for ever.

    A reply is bytes, a Reply, or a function that answers through the handler that it is given.
    """

    def __init__(self):
        self.requests = []
        self._replies = {}
        agency = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                replies = agency._replies.get(self.path.partition("?")[0]) or [Reply(status=404)]
                reply = replies.popleft() if len(replies) > 1 else replies[0]
                agency.requests.append((self.path, self.headers))
                if callable(reply):
                    reply(self)
                    return
                body, status, headers = reply if isinstance(reply, Reply) else Reply(reply)
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.origin = f"http://127.0.0.1:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def serve(self, path, *replies):
        """Returns the URL."""
        self._replies[path] = deque(replies)
        return self.origin + path

    def wait_until_served(self, path, client):
        """Until the last reply has been taken and the client has come back for more."""
        client.wait_until(lambda: len(self._replies[path]) == 1, "the replies to be taken")
        asked = self.times_asked(path)
        client.wait_until(lambda: self.times_asked(path) >= asked + 2, "the last reply to be taken")

    def times_asked(self, path):
        return sum(asked.startswith(path) for asked, _ in self.requests)

    def close(self):
        self._server.shutdown()
        self._server.server_close()


@pytest.fixture
def agency():
    server = Agency()
    yield server
    server.close()


class Ingest(Service):
    """Keywords become UNBUNCH_* variables."""

    def __init__(self, log_path, *arguments, **settings):
        settings = {"poll_s": 0.01, "request_timeout_s": 120, "connect_timeout_s": 60} | settings
        Running.__init__(self, log_path, ["ingest", *arguments], settings)

    def ended(self):
        wait_until(lambda: self.process.poll() is not None, "ingest to end")
        return self.process.returncode


@pytest.fixture
def start_ingest(tmp_path):
    started = []

    def start_one(*arguments, **settings):
        started.append(Ingest(tmp_path / f"ingest-{len(started)}.log", *arguments, **settings))
        return started[-1]

    yield start_one
    for ingest in started:
        ingest.kill()
        print(ingest.output[-4000:])
