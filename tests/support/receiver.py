"""A webhook's receiver on loopback."""

import json
import threading
import time
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import pytest


class Post(NamedTuple):
    at: float
    headers: dict
    body: dict
    status: int


class Receiver:
    """`answer(body)` gives a status, or a status and headers. It may take its time."""

    def __init__(self):
        self.posts, self.answer = [], lambda body: 200
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                body, at = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), time.monotonic()
                answer = receiver.answer(body)
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                receiver.posts.append(Post(at, dict(self.headers), body, status))
                self.send_response(status)
                for name, value in (headers | {"Content-Length": 0}).items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/hooks/s3cret-path"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def taken(self):
        """By route, each message once, in the order in which they were first taken."""
        by_route = defaultdict(list)
        for body in {
            p.headers["Idempotency-Key"]: p.body for p in list(self.posts) if p.status == 200
        }.values():
            by_route[body["route_id"]].append(body)
        return dict(by_route)

    def close(self):
        self._server.shutdown()
        self._server.server_close()


@pytest.fixture
def receiver():
    server = Receiver()
    yield server
    server.close()
