"""`evaluate` judges in hindsight. Replay's summary and the live metrics judge as the buses run."""

import json

import pytest

from tests.support.buses import Feed, at, busy_day, losing, trip
from tests.support.evaluation import evaluate, write_rows
from tests.support.in_process import unbunch
from tests.support.trials import changed


def both_scores(path, folder):
    unbunch("replay", path, "--out", folder / "replay", "--method", "threshold")
    live = json.loads((folder / "replay" / "summary.json").read_text())["outcomes"]
    report = evaluate(path, folder, "--method", "threshold", "--warm-up", "0").report
    hindsight = report["methods"]["threshold"]["alarms"]
    return (live["onsets"], live["hit"], live["false"]), tuple(
        hindsight[n] for n in ("onsets", "hits", "false")
    )


@pytest.mark.parametrize(
    ("leader", "follower", "onsets"),
    [
        (trip("A", "14:00"), trip("B", "14:03", delays={2: -60}), 0),
        (trip("A", "14:00"), trip("B", "14:02", delays={2: 300, 9: -110, 10: -110, 11: -110}), 1),
        (
            trip("A", "14:00"),
            changed(trip("B", "14:10", delays=losing(-60, 3, 9)), (1, 2), planned_headway_s=800),
            1,
        ),
        (trip("A", "14:00", delays={20: 800}), trip("B", at("14:10")), 1),
    ],
    ids=[
        "bunched by the second stop",
        "close only at the first",
        "a plan that changes",
        "a late last report",
    ],
)
def test_they_agree(tmp_path, leader, follower, onsets):
    def scores(name, *trips):
        return both_scores(
            write_rows(tmp_path / f"{name}.csv", Feed("both").rows(busy_day(), *trips)), tmp_path / name
        )

    (before, _), (live, hindsight) = scores("before"), scores("after", leader, follower)
    assert live == hindsight
    assert live[0] == before[0] + onsets


def test_they_agree_on_real_buses_with_departures_and_a_timetable(shared_data, tmp_path):
    live, hindsight = both_scores(shared_data / "boston.csv.gz", tmp_path)
    assert live == pytest.approx(hindsight, abs=1) and live[1] > 100
