import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import logit

from tests.support.buses import Feed, busy_day
from unbunch.engine.forecast.adaptive import alarm_model
from unbunch.engine.forecast.adaptive.shipped import shipped_weights
from unbunch_replay.pretrain.fitting import fit_alarm, gains, rewards

DEFAULT_COST = alarm_model.MISS_COSTS.index(1)


def test_a_late_alarm_earns_nothing_and_a_false_one_costs_less_when_misses_are_dear():
    earned = rewards(np.array([60, 500, np.nan], dtype=np.float32))
    assert earned[:, DEFAULT_COST] == pytest.approx([0, 1, -0.55])
    assert earned[2, -1] == pytest.approx(-0.55 / 4)


def test_the_gain_of_alarming_is_the_reward_now_less_that_of_waiting():
    logits, earned = logit(np.array([0.5, 0.2]))[:, None, None], np.array([1.0, 2.0])[:, None, None]
    # The expected reward is p1 + (1 - p1) p2 2, and each p moves by p (1 - p) with its log-odds.
    assert gains(logits, earned).ravel() == pytest.approx([0.25 * (1 - 0.4), 0.5 * 0.16 * 2])


def test_the_alarm_model_learns_to_wait_for_news_that_comes_in_time():
    """At its first step every pair looks alike. The second shows whether it will bunch."""
    stories = []
    for number in range(2000):
        will_bunch = number % 2
        rows = np.zeros((2, alarm_model.ALARM_SIZES[0]), dtype=np.float32)
        rows[1, 0] = 2 if will_bunch else -2
        stories.append((rows, np.array([1000, 900] if will_bunch else [np.nan] * 2, dtype=np.float32)))
    net = fit_alarm(stories, np.random.default_rng(0), epochs=60)
    assert [list(net(rows)[:, 1 + DEFAULT_COST] > 0) for rows, _ in stories[:2]] == [
        [False, False],
        [False, True],
    ]


def test_the_command_writes_weights_like_the_shipped_ones(tmp_path):
    rows = Feed().rows(*(busy_day(day) for day in range(4)))
    with (tmp_path / "days.csv").open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    command = ["-m", "unbunch_replay.pretrain", "days.csv", "--credit", "simulated", "--out", "weights.json"]
    subprocess.run([sys.executable, *command], cwd=tmp_path, check=True)
    written, shipped = json.loads((tmp_path / "weights.json").read_text()), shipped_weights().to_plain("")
    assert written["fitted_on"] == "simulated"
    for name in ("stops", "alarm"):
        assert tuple(written[name]["sizes"]) == shipped[name]["sizes"]
        assert len(written[name]["weights"]) == len(shipped[name]["weights"])
