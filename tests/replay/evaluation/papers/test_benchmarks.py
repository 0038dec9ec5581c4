import numpy as np
import pytest
from sklearn.svm import SVR

from tests.support.buses import STOPS, at, busy_day, history, trip
from tests.support.evaluation import visits_of
from tests.support.methods import with_riders
from unbunch import Settings
from unbunch_replay.evaluation.papers import BENCHMARKS
from unbunch_replay.evaluation.papers.inputs import dwell_inputs, rider_inputs
from unbunch_replay.evaluation.papers.kalman import kalman_step, mean_and_variance
from unbunch_replay.evaluation.papers.regressions import fit_svr

LINE = STOPS[:8]
ROWS = with_riders(busy_day(0, stops=LINE) + busy_day(1, stops=LINE))


def row_of(visits, trip_id, stop_id):
    runs = np.array([run.trip_id == trip_id for run in visits.runs])
    return np.flatnonzero(runs[visits.run] & (visits.stop == visits.stop_ids.index(stop_id)))[-1]


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_benchmark_gives_sound_forecasts_that_a_different_future_does_not_change(name):
    cut_s = at("08:00", 1)
    slower = [
        row | {time: 2 * row[time] - cut_s for time in ("arrival_time", "departure_time")} | {"boardings": 30}
        if row["arrival_time"] > cut_s
        else row
        for row in ROWS
    ]
    visits, others = visits_of(ROWS), visits_of(slower)
    one, other = (BENCHMARKS[name](each, Settings()) for each in (visits, others))
    past, other_past = visits.known_s <= cut_s, others.known_s <= cut_s
    np.testing.assert_allclose(one.headway_s[past], other.headway_s[other_past], atol=1e-6)
    np.testing.assert_allclose(one.probability[past], other.probability[other_past], atol=1e-6)
    cases = (visits.day == 1) & np.isfinite(visits.real_s[:, 2])
    assert ((one.probability[cases, 2] >= 0) & (one.probability[cases, 2] <= 1)).all()
    assert (one.headway_s[cases, 2] != visits.headway_s[cases]).mean() > 0.9
    unchanged_s = np.abs(visits.headway_s - visits.real_s[:, 2])[cases].mean()
    assert np.abs(one.headway_s - visits.real_s)[cases, 2].mean() < 1.2 * unchanged_s


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.parametrize("rows", [history(stops=LINE) + history(day=0, stops=LINE), trip("A", "08:00")[:2]])
def test_a_benchmark_copes_with_no_variation_and_with_next_to_nothing(name, rows):
    forecasts = BENCHMARKS[name](visits_of(rows), Settings())
    assert not forecasts.alarming.any()
    assert forecasts.headway_s[np.isfinite(forecasts.headway_s)] == pytest.approx(600, abs=1)


def test_the_quick_svr_prediction_is_scikit_learns():
    rng = np.random.default_rng(0)
    points, asked = rng.normal(size=(80, 3)), rng.normal(size=(10, 3))
    theirs = SVR(gamma=1 / 6, epsilon=0.2).fit(points, points[:, 0] ** 2).predict(asked)
    assert fit_svr(points, points[:, 0] ** 2)(asked) == pytest.approx(theirs)


def test_each_papers_inputs_are_what_was_known_at_the_visit():
    leader = trip("A", "08:00", dwell_s=30, delays={4: 15, 9: 50}, boardings=4, alightings=1)
    visits = visits_of(history() + leader + trip("B", "08:10", boardings=2, alightings=3))
    row = row_of(visits, "B", "S3")
    assert dwell_inputs(visits)(0)[row].tolist() == [570, 30, 20]
    assert rider_inputs(visits)(0)[row].tolist() == [590, 2, 3, 4, 1, 135]
    # The leader has yet to lose its 50 s into the ninth stop.
    assert rider_inputs(visits)(5)[row, 5] == 120


def test_the_kalman_step_weighs_the_last_bus_against_three_days():
    means_s, variances = mean_and_variance(np.array([[380.0], [420], [400]]))
    assert kalman_step(means_s[0], variances[0], 300, 72.4) == pytest.approx((355.98, 149.27), abs=0.01)


def test_the_kalman_forecast_takes_the_same_time_of_day_and_the_leaders_real_time():
    days = [
        trip(f"D{day}{start}", start, LINE, day=day, delays={3: link_s - 120})
        for day, usual_s in ((-3, 380), (-2, 420), (-1, 400))
        for start, link_s in (("08:00", usual_s), ("12:00", 100))
    ]
    today = [trip("A", "08:00", LINE, delays={3: 180}), trip("B", "08:10", LINE)]
    visits = visits_of([row for rows in days + today for row in rows])
    forecast_s = BENCHMARKS["kalman"](visits, Settings()).headway_s[row_of(visits, "B", "S2"), 0]
    # Noon's buses never vary, and leave an error of about 1. The leader's is then 0.501 x 266.67 = 133.6,
    # so the follower's gain is 400.3 / 666.9 = 0.600, and its link 300 + 60.
    assert forecast_s == pytest.approx(600 + 60, abs=0.2)
