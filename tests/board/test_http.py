"""The JSON routes and their guards, on a board that the test starts on loopback."""

import socket

import httpx
import pytest

from tests.support.board import Served
from tests.support.service import SIMULATED_DAY, run
from unbunch.errors import InputError
from unbunch.settings import BoardSettings

TOKEN = "a-token-only-for-tests"
REPLAY = ("replay", SIMULATED_DAY, "--board", "--routes", "1", "--method", "threshold")
MUTE = {"route_id": "1", "minutes": 5}


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    served = Served(tmp_path_factory.mktemp("board") / "log", *REPLAY, "--from", "07:00", "--speed", "0.001")
    try:
        served.wait_until(lambda: served.queue()["playback"]["state"] == "playing")
        yield served
    finally:
        served.kill()


def test_it_listens_on_loopback_and_lets_the_page_load_nothing_from_elsewhere(board):
    reply = board.http.get("/")
    assert board.url.startswith("http://127.0.0.1:")
    assert "Act now" in reply.text
    assert "default-src 'none'" in reply.headers["content-security-policy"]
    assert "frame-ancestors 'none'" in reply.headers["content-security-policy"]
    assert board.http.get("healthz").text == "ok\n"


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("other.test", 403), ("127.0.0.1.other.test", 403), ("[", 403)],
)
def test_with_no_token_it_answers_only_to_loopback_names(board, host, status):
    assert board.http.get("api/queue", headers={"Host": host}).status_code == status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_another_site_can_not_post(board, headers, status):
    reply = board.http.post("api/mutes", json=MUTE, headers=headers)
    assert (reply.status_code, board.queue()["routes"][0]["muted_for_s"]) == (status, None)
    assert "access-control-allow-origin" not in reply.headers


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        (
            "responses",
            {"route_id": "1", "item_id": "x", "response": "declined", "reason": " "},
            400,
            "reason",
        ),
        ("responses", {"route_id": "1", "item_id": "x", "response": "maybe"}, 400, "response"),
        ("responses", {"route_id": "1", "item_id": "x", "response": "done"}, 404, "no such alarm"),
        ("responses", {"route_id": "1", "item_id": "x" * 9000, "response": "done"}, 413, "limit"),
        ("mutes", {"route_id": "1", "minutes": 100_000}, 400, "minutes"),
        ("mutes", {"route_id": "nowhere", "minutes": 5}, 404, "route"),
        ("playback", {"speed": -1}, 400, "speed"),
        ("playback", [], 400, "object"),
    ],
)
def test_a_bad_post_is_refused_with_its_cause(board, path, body, status, cause):
    reply = board.http.post(f"api/{path}", json=body)
    assert reply.status_code == status
    assert cause in reply.json()["error"]


@pytest.mark.parametrize(
    ("path", "status"), [("queue?limit=-1", 400), ("queue?limit=²", 400), ("route", 404)]
)
def test_a_bad_query_is_refused(board, path, status):
    assert board.http.get(f"api/{path}").status_code == status


def test_every_json_route_needs_the_token_and_it_reaches_no_log(serve_board):
    board = serve_board(*REPLAY, board_token=TOKEN)
    with httpx.Client(base_url=board.url, timeout=60, trust_env=False) as stranger:
        for headers in [{}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Authorization": b"Bearer \xe9"}]:
            for path in ["queue", "route?id=1", "responses.csv", f"queue?token={TOKEN}"]:
                assert stranger.get(f"api/{path}", headers=headers).status_code == 401
            for path in ["responses", "mutes", "playback"]:
                assert stranger.post(f"api/{path}", json=MUTE, headers=headers).status_code == 401
        assert stranger.get("api.js").status_code == 200, "the page must load, to ask for the token"
    assert board.http.get("api/queue", headers={"Host": "board.test"}).status_code == 200
    board.stop()
    assert TOKEN not in board.output


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "board.test", "localhost.test"])
def test_off_loopback_it_needs_a_token(host):
    with pytest.raises(InputError, match="UNBUNCH_BOARD_TOKEN"):
        BoardSettings(http_host=host).token()
    assert BoardSettings(http_host=host, board_token=TOKEN).token() == TOKEN


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_may_be_as_an_editor_or_powershell_saves_it(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{TOKEN}\r\n".encode(encoding))
    assert BoardSettings(board_token_file=tmp_path / "token").token() == TOKEN


@pytest.mark.parametrize("given", [{"board_token": "secret"}, {"board_token_file": "secret"}])
def test_a_bad_token_is_refused_without_being_quoted(given):
    with pytest.raises(InputError) as raised:
        BoardSettings(**given).token()
    assert "secret" not in str(raised.value)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run("board", "--bootstrap", f"127.0.0.1:{port}", "--http-port", port)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert f"can't listen on 127.0.0.1:{port}" in done.stderr
