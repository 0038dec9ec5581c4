"""/metrics, /healthz and /readyz."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from logging import INFO
from socket import AF_INET, AF_INET6

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from unbunch.errors import InputError
from unbunch.plumbing.logs import log

DEFAULT_PORT = 8000

_STUCK_S = 300.0

Check = Callable[[], str | None]
"""What is wrong, or None."""


class Pulse:
    """A loop's sign of life. An absent broker leaves it healthy: a restart would not bring that back."""

    def __init__(self, problem: str | None) -> None:
        self.beat(problem)

    def beat(self, problem: str | None) -> None:
        self._problem, self._beaten_at = problem, time.monotonic()

    def unready(self) -> str | None:
        return self._problem

    def unhealthy(self) -> str | None:
        still_s = time.monotonic() - self._beaten_at
        return f"the loop has not turned for {still_s:.0f} s" if still_s > _STUCK_S else None


@contextmanager
def watched(host: str, port: int | None, registry: CollectorRegistry, pulse: Pulse) -> Iterator[None]:
    """With no port, nothing listens."""
    if port is None:
        yield
        return
    ProcessCollector(registry=registry)
    with start_http(host, port, registry, pulse.unhealthy, pulse.unready) as server:
        log(INFO, "starting to serve metrics and health checks", http_port=server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()


def start_http(
    host: str, port: int | None, registry: CollectorRegistry, unhealthy: Check, unready: Check
) -> ThreadingHTTPServer:
    checks = {"/healthz": unhealthy, "/readyz": unready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            kind = "text/plain; charset=utf-8"
            if path == "/metrics":
                status, body, kind = 200, generate_latest(registry), CONTENT_TYPE_LATEST
            elif path in checks:
                problem = checks[path]()
                status, body = 503 if problem else 200, f"{problem or 'ok'}\n".encode()
            else:
                status, body = 404, b"try /metrics, /healthz or /readyz\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_: object, **__: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    class Server(ThreadingHTTPServer):
        address_family = AF_INET6 if ":" in host else AF_INET

        def handle_error(self, *_: object, **__: object) -> None:
            """A scraper that hangs up is not worth a traceback among the JSON lines."""

    # A second instance on one machine should start without being told a port.
    for candidate in [DEFAULT_PORT, 0] if port is None else [port]:
        try:
            server = Server((host, candidate), Handler)
        except OSError as error:
            cause = error.strerror
        else:
            threading.Thread(target=server.serve_forever, args=[0.2], name="http", daemon=True).start()
            return server
    raise InputError(f"can't listen on {host}:{port or DEFAULT_PORT}: {cause}. Choose another port")
