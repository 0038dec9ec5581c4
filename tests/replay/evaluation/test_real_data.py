"""Evaluation against an independent scorer of replay's output, on real buses."""

import csv
import gzip
import json
import subprocess
import sys

import pytest

from tests.support.evaluation import evaluate, write_rows
from tests.support.in_process import unbunch
from unbunch import Settings


# Few days each, for speed: one line with short trips, and one with branches.
@pytest.mark.parametrize(
    ("city", "route_id", "days", "method"),
    [("chicago", "55", 3, Settings().method), ("geneva", "1", 1, "threshold")],
)
def test_the_figures_agree_with_the_independent_scorer(shared_data, tmp_path, city, route_id, days, method):
    with gzip.open(shared_data / f"{city}.csv.gz", "rt") as file:
        header = next(file)
        rows = list(csv.DictReader([header, *(line for line in file if line.split(",", 2)[1] == route_id)]))
    dates = sorted({row["service_date"] for row in rows})[:days]
    path = write_rows(tmp_path / "events.csv", [row for row in rows if row["service_date"] in dates])
    unbunch("replay", path, "--out", tmp_path, "--forecasts", "--method", method)
    warm_up = "--warm-up", str(days // 2)
    scorer = [sys.executable, shared_data.parent / "tools" / "score.py", path, tmp_path, *warm_up]
    theirs = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)
    ours = evaluate(path, tmp_path, "--method", method, *warm_up).report["methods"][method]

    assert theirs["alarms"]["hits"] >= 10
    for name in ("precision", "recall", "f1"):
        assert ours["alarms"][name] == pytest.approx(theirs["alarms"][name], abs=0.02), name
    for name in ("onsets", "raised", "repeats", "median_lead_s", "mean_stops_ahead"):
        assert ours["alarms"][name] == pytest.approx(theirs["alarms"][name], rel=0.02), name
    for horizon in (each for each in ours["forecasts"]["horizons"] if each["stops_ahead"] in (1, 5, 10)):
        expected = theirs[f"{horizon['stops_ahead']}_ahead"]
        for name in ("cases", "mae_s", "coverage", "average_precision", "brier_skill", "calibration_gap"):
            assert horizon[name] == pytest.approx(expected[name], rel=0.01, abs=0.02), name
