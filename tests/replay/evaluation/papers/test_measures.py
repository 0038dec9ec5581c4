import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.support.buses import STOPS, trip
from tests.support.evaluation import visits_of
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.evaluation.pairs import JudgedPairs
from unbunch_replay.evaluation.papers import NOTES, paper_measures
from unbunch_replay.evaluation.papers.measures import MOREIRA_MATIAS, SUN, YU, area_under_roc

NAN = float("nan")
# Verdict, alarm, onset, stops ahead.
PAIRS = [
    ("hit", 0, 500, 6),
    ("late", 0, 60, 1),
    ("late", 60, 60, 0),
    ("missed", NAN, 9, NAN),
    ("false", 0, NAN, NAN),
    *[("quiet", NAN, NAN, NAN)] * 5,
    ("born_bunched", 0, 0, 0),
]


@pytest.fixture(scope="module")
def figures():
    """Two like days, the second scored. The headway is 400, 300, 90, 70, 200 from the second stop on."""
    delays = {3: -100, 4: -210, 5: -20, 6: 130}
    rows = [
        row
        for day in (0, 1)
        for row in trip("A", "08:00", STOPS[:6], day=day, link_s=300)
        + trip("B", "08:06:40", STOPS[:6], day=day, link_s=300, delays=delays)
    ]
    visits = visits_of(rows, warm_up_days=1)
    forecasts, cases = Forecasts.blank(visits), np.isfinite(visits.real_s[:, 0])
    forecasts.headway_s[cases, 0] = [330, 130, 70, 80] * 2
    forecasts.probability[cases, 0] = [0.01, 0.4, 0.2, 0.3] * 2
    forecasts.stages_s["day-ahead"] = np.full(len(visits), 400.0)
    verdicts, *columns = zip(*PAIRS, strict=True)
    ones = np.ones(len(PAIRS), np.intp)
    pairs = JudgedPairs(ones, ones > 0, np.array(verdicts), *map(np.array, columns), np.array(verdicts), ones)
    measures = list(paper_measures("any", visits, forecasts, pairs))
    assert {each.paper for each in measures} == NOTES.keys()
    assert all(each.stops_ahead in (None, 1) and not each.sums[0].any() for each in measures)
    return {(each.paper, each.name): each.value(each.sums[1]) for each in measures}


@pytest.mark.parametrize(
    ("paper", "name", "value"),
    [
        (MOREIRA_MATIAS, "Next-stop MAE", (30 + 40 + 0 + 120) / 4),
        (MOREIRA_MATIAS, "Next-stop MAE after the day-ahead stage", (100 + 310 + 330 + 200) / 4),
        (MOREIRA_MATIAS, "Accuracy", 7 / 10),
        (MOREIRA_MATIAS, "Accuracy weighted 10 to 1", 25 / 46),
        (MOREIRA_MATIAS, "Precision", 2 / 3),
        (MOREIRA_MATIAS, "Recall", 2 / 4),
        (MOREIRA_MATIAS, "Stops ahead", 3.5),
        # Less the 20 s dwell only the 70 is within 60 s, and the forecasts of 70 and 80 say so.
        (SUN, "Sensitivity by the forecast headway", 1),
        (SUN, "Specificity by the forecast headway", 2 / 3),
        (SUN, "AUC", 1 / 3),
        # Catching it takes two false alarms: not worth one miss, but worth three.
        (SUN, "Sensitivity when neutral", 0),
        (SUN, "Accuracy when neutral", 3 / 4),
        (SUN, "Sensitivity when averse", 1),
        (SUN, "Specificity when averse", 1 / 3),
        (YU, "RMSE", 65),
        (YU, "MAPE", 190 / 660),
        # Under 100 s: 90 and 70 really, and 70 and 80 by the forecast.
        (YU, "Sensitivity", 1 / 2),
        (YU, "Specificity", 1 / 2),
    ],
)
def test_a_measure_has_the_value_worked_out_on_paper(figures, paper, name, value):
    assert figures[paper, name] == pytest.approx(value)


def test_the_area_under_the_curve_is_scikit_learns():
    rng = np.random.default_rng(0)
    scores = rng.integers(0, 10, 500)
    labels = rng.random(500) < scores / 12
    counts = np.array([np.bincount(scores[labels == label], minlength=10) for label in (False, True)])
    assert area_under_roc(counts) == pytest.approx(roc_auc_score(labels, scores))
