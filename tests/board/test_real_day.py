"""Every ten minutes of a real day, the page against the events, which are read here with no engine."""

import csv
import gzip
import re
import time
from collections import Counter, defaultdict
from datetime import datetime

from tests.support.evaluation import write_rows
from unbunch import Settings

ROUTE, DAY, DAY_BEFORE = "5", "2012-10-03", "2012-10-02"

_READ_PAGE = """() => {
    const all = (selector, read, root = document) => [...root.querySelectorAll(selector)].map(read);
    const text = (selector, root = document) => root.querySelector(selector)?.textContent ?? "";
    return {
        clock: text("#clock"),
        warnings: text("#banner") + text("#notes"),
        cards: all(".card:not(.ended)", (card) => ({
            id: card.dataset.id, kind: card.dataset.kind, isInstructed: card.matches(".instructed"),
            head: text("h3", card), story: text(".forecast", card), facts: text(".facts", card),
        })),
        tags: all(".tag", (tag) => [text("title", tag), text(".sign", tag).trim()]),
        selected: document.querySelector(".card.selected")?.dataset.id,
        ring: text("#plot .meeting title"),
    };
}"""


class Past:
    """What had happened by a moment."""

    def __init__(self, rows, now_s):
        self.now_s, self.trips, self.stops = now_s, defaultdict(dict), defaultdict(list)
        for row in rows:
            if now_s - 4 * 3600 < row["time_s"] <= now_s:
                self.trips[row["trip_id"]][row["stop_id"]] = row
                self.stops[row["direction_id"], row["stop_id"]].append(row)

    def last(self, trip):
        return [*self.trips[trip].values()][-1]

    def headway_s(self, row):
        others = self.stops[row["direction_id"], row["stop_id"]]
        return min(
            row["time_s"] - o["time_s"] for o in others if o is not row and o["time_s"] <= row["time_s"]
        )


def is_about(words, seconds):
    """A card rounds to the second, the tenth of a minute or the minute."""
    number, unit = re.search(r"([\d.]+) (s|min)", words).groups()
    return abs(float(number) * (60 if unit == "min" else 1) - seconds) <= (30 if seconds >= 600 else 3.5)


def check_tag(title, sign, past, seen):
    trip, stop, figures = re.match(r"Trip (\S+) at (\S+), ([^,]+)", title).groups()
    row = past.last(trip)
    assert stop == row["stop_id"], title
    if not (found := re.fullmatch(r"(\d+):(\d+) / (\d+):(\d+)", figures)):
        seen["no headway"] += 1
        return
    headway_s, plan_s = (60 * int(found[n]) + int(found[n + 1]) for n in (1, 3))
    assert headway_s == past.headway_s(row), title
    share = headway_s / float(row["planned_headway_s"] or plan_s)
    assert sign in (["■"] if share < 0.25 else ["◇"] if share >= Settings().gap_share else ["", "▲"]), title
    seen[sign] += 1


def check_card(card, alarm, past, seen):
    follower, leader = past.trips[alarm["follower_trip_id"]], past.trips[alarm["leader_trip_id"]]
    words = card["head"] + card["story"]
    assert alarm["leader_trip_id"] in words or card["isInstructed"], card
    if found := re.match(r"No bus at (\S+) since", card["story"]):
        last = past.stops[alarm["direction_id"], found[1]][-1]
        assert found[1] not in follower, card
        assert last["time_s"] == leader[found[1]]["time_s"], card
        assert is_about(card["facts"], past.now_s - last["time_s"]), card
    elif card["kind"] == "gap":
        assert is_about(card["facts"], past.headway_s(past.last(alarm["follower_trip_id"]))), card
    else:
        shared = [stop for stop in follower if stop in leader]
        gaps_s = [follower[stop]["time_s"] - leader[stop]["time_s"] for stop in shared]
        assert gaps_s[-1] >= 0, card
        assert is_about(card["facts"], gaps_s[-1]), card
        assert (card["kind"] == "bunched") == (gaps_s[-1] < alarm["planned_headway_s"] / 4), card
        if card["kind"] == "closing" and (found := re.search(r" at (\S+),", card["story"])):
            assert found[1] not in follower, card
        seen["overtaking"] += min(gaps_s) < 0
    seen[card["kind"]] += 1


def until_true(page, check):
    """The page draws in two steps, and may be read between them."""
    deadline = time.monotonic() + 30
    while True:
        try:
            return check(page.evaluate(_READ_PAGE))
        except (AssertionError, LookupError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.03)


def test_every_card_sign_and_ring_agrees_with_the_events(shared_data, tmp_path, serve_board, open_page):
    with gzip.open(shared_data / "geneva.csv.gz", "rt") as file:
        rows = [
            r
            for r in csv.DictReader(file)
            if r["route_id"] == ROUTE and r["service_date"] in (DAY_BEFORE, DAY)
        ]
    board = serve_board("replay", write_rows(tmp_path / "days.csv", rows), "--board", "--speed", "0.001")
    for row in rows:
        row["time_s"] = datetime.fromisoformat(row["arrival_time"]).timestamp()
    rows.sort(key=lambda row: (row["time_s"], int(row["stop_sequence"])))
    start = datetime.fromisoformat(f"{DAY}T03:00+02:00")
    page, seen = open_page(board.url), Counter()
    page.locator("#watch-fold summary").dispatch_event("click")

    def compare(now_s):
        past, counts = Past(rows, now_s), Counter()
        alarms = {item["id"]: item["alarm"] for item in board.queue()["items"]}
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

        def check(shown):
            counts.clear()
            assert shown["clock"] == f"{datetime.fromtimestamp(now_s, start.tzinfo):%T}"
            assert "late" not in shown["warnings"]
            assert {card["id"] for card in shown["cards"]} == alarms.keys()
            for title, sign in shown["tags"]:
                if title.startswith("Trip") and "leaves" not in title:
                    check_tag(title, sign, past, counts)
            for card in shown["cards"]:
                if alarms[card["id"]]:
                    check_card(card, alarms[card["id"]], past, counts)
            return shown["cards"]

        for card in until_true(page, check):
            if card["kind"] == "closing" and (found := re.search(r" at \S+, \d\d:\d\d", card["story"])):
                page.locator(f"[data-id='{card['id']}']").dispatch_event("click")

                def check_ring(shown, wanted=(card["id"], f"Expected to bunch{found[0]}")):
                    assert (shown["selected"], shown["ring"]) == wanted

                until_true(page, check_ring)
                counts["ring"] += 1
        seen.update(counts)

    for minutes in range(0, 21 * 60, 10):
        board.seek(start.timestamp() + 60 * minutes)
        compare(start.timestamp() + 60 * minutes)

    first = board.post("playback", seek_s=start.timestamp() + 15 * 3600)
    assert first["state"] == "seeking"
    board.seek(start.timestamp() + 5 * 3600)
    compare(start.timestamp() + 5 * 3600)

    print(seen)
    assert all(
        seen[each] >= 5 for each in ("■", "◇", "▲", "closing", "bunched", "gap", "overtaking", "ring")
    ), seen
    assert seen["no headway"] < 0.2 * seen[""]
