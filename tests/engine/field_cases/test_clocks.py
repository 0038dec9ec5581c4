"""Midnight, clock changes, milliseconds, wrong clocks, days sent twice and breaks in service."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.buses import DAY_S, ROUTE, at, known_s, trip
from tests.support.trials import closing, only, shifted
from unbunch import StopEvent

TIMES = ("arrival_time", "departure_time")
NEW_YORK = ZoneInfo("America/New_York")
WRONG_BY_S = {"hour_fast": 3600, "hour_slow": -3600, "2099": 75 * 365 * DAY_S, "1970": -at("07:00")}


def spelled(rows, spell):
    return [row | {name: spell(row[name]) for name in TIMES if name in row} for row in rows]


@only("service_date")
def test_a_pair_survives_midnight_on_the_day_befores_service(trial):
    def as_gtfs(time_s):
        minutes, seconds = divmod(int(time_s - at("00:00")), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    rows = spelled(trial.feed.rows(trip("A", "23:45"), closing("B", "23:55")), as_gtfs)
    read = [StopEvent.model_validate(row, context={"timezone": ZoneInfo("UTC")}) for row in rows]
    [alarm] = trial.send([event.model_dump() for event in read]).of("bunching", "raised")
    assert alarm.service_date == "2024-06-05"
    assert at("23:55") < alarm.time.timestamp() < at("24:10")


def test_a_pair_survives_midnight_when_the_follower_is_on_the_next_days_service(trial):
    assert trial.run(trip("A", "23:55"), closing("B", "00:05", day=1)).raised == [("A", "B")]


@pytest.mark.parametrize("start", ["2024-11-03T01:55-04:00", "2025-03-09T01:55-05:00"])
def test_headways_hold_when_the_clocks_change(trial, start):
    def run(follower):
        rows = trial.feed.rows(trip("A", start_s), follower)
        return trial.send(spelled(rows, lambda s: datetime.fromtimestamp(s, NEW_YORK).isoformat()))

    start_s = datetime.fromisoformat(start).timestamp()
    even = run(trip("B", start_s + 600)[:3])
    assert (even.messages, even.counts.dropped, even.bus("B").headway_s) == ([], {}, 600)
    [alarm] = run(closing("B", start_s + 600)).of("bunching", "raised")
    assert alarm.time.isoformat() == alarm.time.astimezone(NEW_YORK).isoformat()


def test_milliseconds_among_seconds_change_no_message(trial):
    rows = trial.feed.rows(trip("A", "08:00"), closing())
    mixed = [spelled([row], lambda s: s * 1000)[0] if n % 3 == 0 else row for n, row in enumerate(rows)]
    result = trial.send(mixed)
    assert result.raised == [("A", "B")]
    assert result.messages == trial.send(rows).messages
    assert result.counts.repaired == {"milliseconds": len(rows[::3])}


def with_wrong_clocks(trial, right, wrong, by_s):
    """The rows in their true order, with the times of `wrong` out by `by_s`."""
    timed = [(known_s(row), row) for row in trial.feed.rows(*right)]
    timed += [(known_s(row), shifted([row], by_s)[0]) for row in trial.feed.rows(*wrong)]
    return [row for _, row in sorted(timed, key=lambda entry: entry[0])]


@pytest.mark.parametrize("error", WRONG_BY_S)
def test_one_wrong_clock_is_set_aside_and_changes_no_message(trial, error):
    right, wrong = [trip("A", "08:00"), closing()], trip("W", "08:20:30")[:9]
    result = trial.send(with_wrong_clocks(trial, right, [wrong], WRONG_BY_S[error]))
    assert result.raised == [("A", "B")]
    assert result.messages == trial.run(*right).messages
    assert result.counts.dropped == {"wrong_clock": len(trial.feed.rows(wrong))}


@pytest.mark.parametrize("error", WRONG_BY_S)
def test_two_buses_take_the_clock_back_from_a_wrong_one_that_came_first(trial, error):
    """W reports between any two events of the others."""
    wrong = trip("W", "07:45:05", [f"S{n}" for n in range(1, 200)], link_s=15, dwell_s=5)
    result = trial.send(
        with_wrong_clocks(trial, [trip("A", "08:00"), closing("B", "08:10:30")], [wrong], WRONG_BY_S[error])
    )
    assert result.raised == [("A", "B")]
    assert abs(result.engine.clock_s(ROUTE) - at("08:39")) < 60


def test_two_wrong_clocks_do_not_outvote_a_busy_route(trial):
    right = [trip(f"T{n}", at("08:00") + 250 * n, planned_headway_s=250) for n in range(6)]
    wrong = [trip(name, start)[:5] for name, start in (("V", "08:25:01"), ("W", "08:25:02"))]
    result = trial.send(with_wrong_clocks(trial, right, wrong, WRONG_BY_S["1970"]))
    assert (result.notices, len(result.stops("T0"))) == ([], 20)


def test_a_lone_bus_moves_the_clock_only_by_advancing(trial):
    morning, afternoon = trip("A", "08:00"), trip("B", "15:00")
    assert trial.run(morning, afternoon[:2]).engine.clock_s(ROUTE) < at("09:00")
    result = trial.run(morning, afternoon[:8])
    assert result.engine.clock_s(ROUTE) >= at("15:14")
    assert (len(result.stops("B")), result.counts.dropped) == (8, {})


def test_a_second_bus_moves_the_clock_at_once(trial):
    result = trial.run(trip("A", "08:00"), trip("B", "15:00")[:1], trip("C", "15:05")[:1])
    assert result.engine.clock_s(ROUTE) >= at("15:05")


@pytest.mark.parametrize("again", ["yesterday", "today"])
def test_a_day_sent_twice_raises_no_second_alarm_and_the_route_carries_on(trial, again):
    days = {
        "yesterday": trial.feed.rows(trip("A", "08:00"), closing()),
        "today": trial.feed.rows(trip("A", "08:00", day=1), closing(day=1)),
    }
    cut = len(days["today"]) * 3 // 4
    so_far, rest = days["yesterday"] + days["today"][:cut], days["today"][cut:]
    result = trial.send(so_far + [row for row in days[again] if row in so_far] + rest)
    assert result.raised == [("A", "B")] * 2
    assert result.messages == trial.send(so_far + rest).messages
    assert len(result.notices) == 1
    assert "the feed went back" in result.notices[0]
    assert "feed_went_back" in result.counts.dropped


def test_a_day_that_was_joined_late_and_then_sent_whole_raises_no_second_alarm(trial):
    joined = [trip("A", "08:00"), closing()]
    whole = [
        trip("Y", "06:00"),
        trip("Z", "06:10"),
        *(trip(f"X{n}", at("06:20") + 600 * n) for n in range(10)),
    ]
    later = [trip("C", "08:20"), closing("D", "08:30")]
    result = trial.send(trial.feed.rows(*joined) + trial.feed.rows(*whole, *joined, *later))
    assert result.raised == [("A", "B"), ("C", "D")]


def test_an_earlier_day_that_was_never_sent_is_followed(trial):
    later = trial.feed.rows(trip("A", "08:00", day=1), trip("B", "08:10", day=1))
    result = trial.send(later + trial.feed.rows(trip("A", "08:00"), closing()))
    assert result.raised == [("A", "B")]
    assert "the feed went back" in result.notices[0]


@pytest.mark.parametrize("break_s", [6 * 3600, 10 * DAY_S, 400 * DAY_S])
def test_a_break_in_service_is_no_headway_and_the_route_carries_on(trial, break_s):
    before, start_s = [trip("Y", "08:50"), trip("Z", "09:00")], at("09:00") + break_s
    first = trial.run(*before, trip("A", start_s))
    assert (first.messages, first.bus("A").headway_s) == ([], None)
    result = trial.run(*before, trip("A", start_s), closing("B", start_s + 600))
    assert (result.raised, result.of("gap"), result.counts.dropped) == ([("A", "B")], [], {})
