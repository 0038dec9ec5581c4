"""What a whole network costs the board, against a desk with one route.

    python -m benchmarks.board FILE --from 07:30 [replay's flags]

It plays the file up to that time on `unbunch replay --board`, and measures CPU time: the board's for one
answer to the page, and Chromium's for one second of showing it. Needs Linux, the test extra and chromium.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

from tests.support.board import Served
from tests.support.browser import chromium

REQUESTS = 60
WATCHED_S = 15


def cpu_s(board):
    fields = Path(f"/proc/{board.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(board, browser, query):
    board.post("playback", paused=True)
    before_s = cpu_s(board)
    replies = [board.http.get(f"api/queue?limit=30&{query}") for _ in range(REQUESTS)]
    answer_ms = (cpu_s(board) - before_s) * 1000 / REQUESTS

    board.post("playback", paused=False, speed=5)
    page = browser.new_page(viewport={"width": 1920, "height": 1080})
    page.goto(f"{board.url}?{query}")
    page.wait_for_selector("#plot svg")
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})
    page.wait_for_timeout(WATCHED_S * 1000)
    metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
    page.close()
    picture = replies[-1].json()
    return {
        "routes": len(picture["routes"]),
        "open cards": sum(picture["counts"].values()),
        "kB sent for an answer": replies[-1].num_bytes_downloaded / 1000,
        "board's CPU ms for an answer": answer_ms,
        "page's CPU ms a second": metrics["TaskDuration"] * 1000 / WATCHED_S,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--from", dest="start", default="07:30")
    arguments, flags = parser.parse_known_args()
    command = ["replay", arguments.file, "--board", "--from", arguments.start, *flags]
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        board = Served(Path(folder) / "log", *command)
        try:
            while board.queue(limit=0)["playback"]["state"] == "seeking":
                time.sleep(2)
            busiest = max(board.queue()["routes"], key=lambda route: route["act"] + route["watch"])
            desk = measure(board, browser, urlencode({"route": busiest["route_id"]}))
            network = measure(board, browser, "")
        finally:
            board.kill()
    print(f"{'':<30}{'one route':>10}{'all':>10}{'ratio':>8}")
    for name, own in desk.items():
        print(f"{name:<30}{own:>10.1f}{network[name]:>10.1f}{network[name] / (own or 1):>8.1f}")


if __name__ == "__main__":
    main()
