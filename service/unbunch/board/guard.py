"""Who may ask the board for what.

With a token, every route under /api/ needs it as a bearer, which a browser never adds by itself: so no other
site can borrow it. With none, the board answers only to loopback names, which stops a site that points its
own name at 127.0.0.1. Either way, a post must be JSON from the board's own page or from outside a browser.
"""

from hmac import compare_digest
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from unbunch.settings.board import is_loopback

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if refusal := self._refusal(scope["method"], scope["path"], Headers(scope=scope)):
            status, why = refusal
            app = JSONResponse(
                {"error": why}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else {}
            )
        await app(scope, receive, send_with_headers)

    def _refusal(self, method: str, path: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if self._token is None:
            if not is_loopback(_name_in(host)):
                return 403, "with no token set, the board answers only at localhost or 127.0.0.1"
        elif path.startswith("/api/"):
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not compare_digest(given.encode(), self._token.encode()):
                return 401, "the board's token is missing or wrong"
        if method in ("GET", "HEAD"):
            return None
        # A proxy may rewrite Host. It can only stand before a board with a token, which is guard enough.
        is_foreign = self._token is None and headers.get("origin", f"//{host}").partition("//")[2] != host
        if is_foreign or headers.get("sec-fetch-site", "same-origin") != "same-origin":
            return 403, "another site may not post to the board"
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return 415, "send JSON, with Content-Type: application/json"
        return None


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
