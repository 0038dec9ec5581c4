import pytest

from unbunch_replay.evaluation.verdict import give_verdict


def verdict(difference, lead_s=None, onsets=200, own=(0.55, 0.65), days=5):
    alarms = {"onsets": onsets, "hits": 20, "false": 1, "recall": 0.1, "median_lead_s": 600}
    against = {
        "f1_interval": difference,
        "median_lead_s": lead_s and sum(lead_s) / 2,
        "median_lead_s_interval": lead_s,
    }
    methods = {
        "new": {"alarms": alarms | {"f1": 0.6, "f1_interval": own, "against_threshold": against}},
        "threshold": {"alarms": alarms | {"f1": 0.54, "f1_interval": (0.5, 0.58)}},
    }
    figures = {
        "method": "new",
        "methods": methods,
        "scored_days": [""] * days,
        "delay_s": 0,
        "warm_up_days": 2,
    }
    found = give_verdict(figures | {"definitions": {"threshold_share": 0.4}})
    return found["answer"], " ".join([found["headline"], *found["reasons"]])


@pytest.mark.parametrize(
    ("figures", "answer", "words"),
    [
        (
            {"difference": (0.02, 0.1), "lead_s": (120, 360)},
            "better",
            "than today's rule, and 4.0 min earlier",
        ),
        ({"difference": (0.02, 0.1), "lead_s": (-120, 360)}, "better", "more reliably than today's rule. "),
        ({"difference": (0.02, 0.1), "lead_s": (-90, -30)}, "better", "though 1.0 min later"),
        ({"difference": (-0.1, -0.02)}, "worse", "No: new would have warned less reliably"),
        ({"difference": (-0.01, 0.13)}, "no_clear_difference", "Too close to call"),
        (
            {"difference": (-0.01, 0.13), "lead_s": (120, 360)},
            "no_clear_difference",
            "not clearly more reliably",
        ),
        ({"difference": (0.02, 0.1), "onsets": 29}, "too_little_data", "at least 30 such pairs"),
        ({"difference": None, "days": 1}, "too_little_data", "at least 3 scored days"),
        ({"difference": None, "days": 2}, "too_little_data", "Bring about 5 days"),
        ({"difference": None, "days": 2}, "too_little_data", "--warm-up 1, which scores 3"),
        ({"difference": (0.02, 0.1), "onsets": 10}, "too_little_data", "Bring about 17 days"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_show(figures, answer, words):
    found, text = verdict(**figures)
    assert found == answer
    assert words in text
    assert text.startswith("Yes") == (answer == "better")


def test_a_win_says_so_when_the_two_intervals_overlap():
    assert "intervals overlap" in verdict((0.02, 0.1))[1]
    assert "intervals overlap" not in verdict((0.02, 0.1), own=(0.59, 0.61))[1]
