"""A route is judged a day at a time, which changes no figure."""

import random
import tracemalloc

import pytest

from tests.support.buses import Feed, at, busy_day, trip
from tests.support.evaluation import evaluate, table_of
from unbunch import Settings
from unbunch_replay.evaluation.study import Study
from unbunch_replay.hindsight import route
from unbunch_replay.hindsight.period import choose_period


@pytest.fixture
def day_by_day(monkeypatch):
    return lambda: monkeypatch.setattr(route, "_VISITS_AT_ONCE", 1)


def across_the_turn_of_the_day(days):
    """With no service date, the day turns at 03:00, while these buses are bunching."""
    chance = random.Random(3)
    return Feed().rows(
        *(
            trip(
                f"{day}-{number}",
                at("01:00") + 600 * number,
                day=day,
                delays=dict.fromkeys(range(2, 20), chance.choice([0, 0, 60, 90])),
                service_date=None,
            )
            for day in range(days)
            for number in range(24)
        )
    )


def test_a_day_at_a_time_gives_the_same_files_as_all_days_at_once(tmp_path, day_by_day):
    rows, flags = across_the_turn_of_the_day(4), ("--method", "threshold", "--method", "delta-rule")
    whole = evaluate(rows, tmp_path / "whole", *flags)
    day_by_day()
    apart = evaluate(rows, tmp_path / "apart", *flags)
    assert any(row["outcome"] == "not_scored" for row in whole.rows("incidents.csv")), "no pair of two days"
    assert whole.report["methods"]["threshold"]["alarms"]["hits"] > 0
    for name in ("report.json", "report.html", "incidents.csv", "headways.csv"):
        assert (apart.folder / name).read_text("utf-8") == (whole.folder / name).read_text("utf-8")


def test_more_days_of_a_route_cost_under_150_bytes_for_each_added_event(tmp_path, day_by_day):
    day_by_day()
    settings, peaks, sizes = Settings(policy="none"), [], []
    for days in (1, 2, 6):
        events = table_of(Feed().rows(*(busy_day(day, trips=40) for day in range(days))))
        study = Study(events, settings, choose_period(events, settings), ["threshold"])
        tracemalloc.start()
        study.area(events, tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append(len(events))
    assert (peaks[2] - peaks[1]) / (sizes[2] - sizes[1]) < 150
