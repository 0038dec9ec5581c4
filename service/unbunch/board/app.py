"""The page's files, and the JSON routes that docs/board.md lists."""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from mimetypes import add_type
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar
from uuid import uuid4

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator
from starlette import responses as http
from starlette import routing
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from unbunch.board.export import as_csv
from unbunch.board.guard import Guard
from unbunch.board.queue import CANCEL
from unbunch.board.responses import Answer, Mute, Record, Response, departure_of
from unbunch.board.route import BoardRoute
from unbunch.board.state import PlaybackChange, Source
from unbunch.errors import InputError, explain
from unbunch.messages import Action, Message, Time
from unbunch.view import LineView

_STATIC = Path(__file__).with_name("static")
_MOST_BODY_BYTES = 8192
_MOST_ITEMS = 5000

Body = TypeVar("Body", bound=BaseModel)
Endpoint = Callable[[Request], Awaitable[http.Response]]


class _Given(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    route_id: str
    by: Annotated[str, StringConstraints(strip_whitespace=True, max_length=80)] | None = None


class _Answered(_Given):
    item_id: str
    action_id: str | None = None
    depart_at: Time | None = None
    response: Answer
    reason: Annotated[str, StringConstraints(strip_whitespace=True, max_length=500)] | None = None

    @model_validator(mode="after")
    def _require_a_reason(self) -> Self:
        if self.response == "declined" and not self.reason:
            raise ValueError("to decline, give a reason")
        return self


class _Muted(_Given):
    minutes: float = Field(ge=0, le=720)


class _Drawing(BaseModel):
    """What the ladder and the diagram are drawn from."""

    route_id: str
    now_s: float
    lines: list[LineView]
    open: list[Message]


def make_app(source: Source, token: str | None) -> ASGIApp:
    # Windows can have .js registered as plain text, and a browser won't run that as a module.
    add_type("text/javascript", ".js")
    api = _Api(source)
    routes = [
        routing.Route("/api/queue", api.queue),
        routing.Route("/api/route", api.route),
        routing.Route("/api/responses.csv", api.export),
        routing.Route("/api/responses", _posted(_Answered, api.respond), methods=["POST"]),
        routing.Route("/api/mutes", _posted(_Muted, api.mute), methods=["POST"]),
        routing.Route("/api/playback", _posted(PlaybackChange, api.control), methods=["POST"]),
        routing.Route("/healthz", lambda _: http.PlainTextResponse("ok\n")),
        routing.Mount("/", StaticFiles(directory=_STATIC, html=True)),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _refuse, InputError: _refuse})
    return Guard(GZipMiddleware(app, compresslevel=1), token)


class _Api:
    """Each method runs on a worker thread."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._board = source.board

    def queue(self, request: Request) -> http.Response:
        limit = request.query_params.get("limit", "50")
        if not (limit.isdecimal() and len(limit) < 9 and int(limit) <= _MOST_ITEMS):
            raise HTTPException(400, f"limit must be a whole number up to {_MOST_ITEMS}")
        with self._board.lock:
            picture = self._board.picture(set(request.query_params.getlist("route")), int(limit))
            picture.notices[:0] = self._source.notices()
            picture.playback = self._source.playback()
        return _json(picture)

    def route(self, request: Request) -> http.Response:
        with self._board.lock:
            route, wall_s = self._find(request.query_params.get("id", "")), self._board.clock()
            self._source.refresh_view(route.id)
            drawing = _Drawing(
                route_id=route.id,
                now_s=route.now_s(wall_s),
                lines=route.view.lines if route.view else [],
                open=[m for m in route.open_messages(wall_s) if not self._board.responses.is_declined(m)],
            )
        return _json(drawing)

    def export(self, _: Request) -> http.Response:
        headers = {"Content-Disposition": 'attachment; filename="responses.csv"'}
        return http.Response(as_csv(*self._source.history()), media_type="text/csv", headers=headers)

    def respond(self, given: _Answered) -> Record:
        """It names the instruction that the dispatcher saw, which may have ended or been replaced since."""
        with self._board.lock:
            route = self._find(given.route_id)
            message = route.latest.get(given.action_id or given.item_id)
        if message is None or given.item_id not in _items_about(message):
            raise HTTPException(404, "there is no such alarm or instruction, or it ended long ago")
        instruction = {}
        if isinstance(message, Action):
            instruction = message.model_dump(include={"action_id", "action", "trip_id", "vehicle_id"})
            instruction["depart_at"] = given.depart_at or departure_of(message)
            if given.item_id.startswith(CANCEL):
                instruction["action"] = "cancel"
        response = Response(
            **self._stamp(given, route),
            **message.model_dump(include={"incident_id", "service_date", "direction_id", "text"}),
            **instruction,
            item_id=given.item_id,
            response=given.response,
            reason=given.reason or None,
        )
        self._source.keep(response)
        return response

    def mute(self, given: _Muted) -> Record:
        stamp = self._stamp(given, self._find(given.route_id))
        mute = Mute(**stamp, until=stamp["time"] + timedelta(minutes=given.minutes))
        self._source.keep(mute)
        return mute

    def control(self, change: PlaybackChange) -> BaseModel:
        with self._board.lock:
            self._source.control(change)
            playback = self._source.playback()
        if playback is None:
            raise HTTPException(404, "this board is live: only a replay can be paused")
        return playback

    def _find(self, route_id: str) -> BoardRoute:
        if (route := self._board.routes.get(route_id)) is None:
            raise HTTPException(404, "nothing has been heard of that route")
        return route

    def _stamp(self, given: _Given, route: BoardRoute) -> dict[str, Any]:
        time = datetime.fromtimestamp(int(self._board.clock()), route.zone)
        return {"id": uuid4().hex, "time": time, "route_id": route.id, "by": given.by or None}


def _items_about(message: Message) -> list[str]:
    if isinstance(message, Action):
        return [message.incident_id or message.action_id, CANCEL + message.action_id]
    return [message.incident_id]


def _posted(model: type[Body], act: Callable[[Body], BaseModel]) -> Endpoint:
    async def endpoint(request: Request) -> http.Response:
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MOST_BODY_BYTES:
                raise HTTPException(413, f"the limit is {_MOST_BODY_BYTES} bytes")
        try:
            given = model.model_validate_json(body)
        except ValidationError as error:
            raise HTTPException(400, explain(error)) from None
        return _json(await run_in_threadpool(act, given))

    return endpoint


def _json(model: BaseModel) -> http.Response:
    return http.Response(model.model_dump_json(), media_type="application/json")


def _refuse(_: Request, error: Exception) -> http.Response:
    if isinstance(error, HTTPException):
        return http.JSONResponse({"error": error.detail}, error.status_code)
    return http.JSONResponse({"error": str(error)}, 503)
