"""Alarms and forecasts that are made up, against buses whose story is known."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from tests.support.buses import STOPS, Feed, at, busy_day, losing, trip
from tests.support.evaluation import visits_of
from unbunch_replay.evaluation.accuracy import forecast_figures, forecast_sums
from unbunch_replay.evaluation.alarms import Scores, gap_figures
from unbunch_replay.evaluation.forecasts import Forecasts
from unbunch_replay.evaluation.gaps import GapJudge
from unbunch_replay.evaluation.pairs import Alarm, Judge, JudgedPairs
from unbunch_replay.evaluation.statistics import Resampler, ratio

ONE_DAY = Resampler(np.array([True]))
# B is 100 s behind A at stop 12, at 08:32, and under 150 s for the first time.
SLOW_LEADER = trip("A", "08:00", delays=losing(50, 3, 12)), trip("B", "08:10")


def arrivals(*trips):
    return visits_of(Feed().rows(*trips))


def alarm(visits, leader, follower, clock, **more):
    runs = map({run.trip: number for number, run in enumerate(visits.runs)}.get, (leader, follower))
    return Alarm(at(clock), 0, *runs, **more)


def scores(visits, alarms, delay_s=0):
    return Scores(JudgedPairs.of(visits, Judge(visits).judge(alarms)), delay_s, ONE_DAY)


@pytest.mark.parametrize(
    ("clock", "delay_s", "verdict"),
    [
        ("08:30", 0, "hit"),
        ("08:30:01", 0, "late"),
        ("08:29", 60, "hit"),
        ("08:29", 61, "late"),
        ("08:40", 0, "late"),
    ],
)
def test_a_hit_needs_two_minutes_of_notice_after_the_delay(clock, delay_s, verdict):
    visits = arrivals(*SLOW_LEADER)
    alarms = [alarm(visits, "A", "B", clock)]
    [case], summary = Judge(visits).judge(alarms), scores(visits, alarms, delay_s).summary()
    assert (case.verdict(delay_s), case.outcome.onset_stop_id) == (verdict, "S12")
    assert (summary["hits"], summary["late"], summary["false"]) == (verdict == "hit", verdict == "late", 0)


def test_only_a_pairs_first_alarm_counts_and_each_priority_has_its_own_precision():
    visits = arrivals(*SLOW_LEADER, trip("C", "08:20"), trip("D", "08:21"), trip("E", "08:31"))
    found = scores(
        visits,
        [
            alarm(visits, "A", "B", "08:26", priority="act"),
            alarm(visits, "C", "D", "08:27", priority="act"),
            alarm(visits, "B", "C", "08:28", priority="watch"),
            alarm(visits, "B", "A", "08:40", priority="watch"),
            alarm(visits, "ghost", "E", "08:41", priority="watch"),
        ],
    )
    expected = {"onsets": 1, "hits": 1, "false": 2, "born_bunched": 1, "raised": 4, "repeats": 1}
    expected |= {"precision": 0.3333, "recall": 1, "f1": 0.5, "median_lead_s": 360, "mean_stops_ahead": 3}
    assert found.summary().items() >= expected.items()
    assert [found.by_priority()[name]["precision"] for name in ("act", "watch")] == [1, 0]
    assert {point["lead_s"]: point["recall"] for point in found.by_lead()}.items() >= {360: 1, 480: 0}.items()


def test_infrequent_service_is_not_scored():
    visits = arrivals([row | {"planned_headway_s": 1260} for rows in SLOW_LEADER for row in rows])
    summary = scores(visits, [alarm(visits, "A", "B", "08:20")]).summary()
    assert (summary["onsets"], summary["false"], summary["precision"]) == (0, 0, None)


def test_buses_that_arrive_apart_and_leave_together_bunch_as_they_leave():
    leader = trip("A", "08:00", delays={6: 500})
    leader[4]["departure_time"] += 500
    [case] = Judge(visits_of(Feed("both").rows(leader, trip("B", "08:10")))).judge([])
    assert (case.outcome.onset_stop_id, case.outcome.onset_s) == ("S5", at("08:18:20"))


def every_ten_minutes(skip=(), stops=lambda n: STOPS, **fields):
    return [trip(f"T{n}", at("07:00") + 600 * n, stops(n), **fields) for n in range(19) if n not in skip]


def gap_case(trips, follower, stop_id, clock):
    visits = arrivals(*trips)
    judge = GapJudge(visits)
    [case] = judge.judge([alarm(visits, "T0", follower, clock, stop_id=stop_id, priority="act")])
    return case, gap_figures(judge.sums([case]), ONE_DAY)


def test_a_gap_alarm_is_right_when_the_wait_is_long_for_that_stop_whatever_the_plan_says():
    case, figures = gap_case(every_ten_minutes(skip=[9], planned_headway_s=1200), "T10", "S3", "08:41")
    assert (case.verdict, case.gap_s, case.usual_s) == ("long", 1200, 600)
    assert (figures["precision"], figures["act_precision"], figures["mean_notice_s"]) == (1, 1, 180)


def test_gap_recall_counts_the_trips_behind_a_long_gap():
    assert gap_case(every_ten_minutes(skip=[4, 13]), "T5", "S3", "07:51")[1]["recall"] == 0.5


def test_a_gap_alarm_is_false_on_a_branch_that_always_waits_that_long():
    trips = every_ten_minutes(stops=lambda n: STOPS[:10] if n % 2 else STOPS)
    case, figures = gap_case(trips, "T10", "S15", "09:05")
    assert (case.verdict, case.gap_s, case.usual_s, figures["precision"]) == ("not_long", 1200, 1200, 0)


def test_a_gap_alarm_is_false_when_a_bus_passed_unrecorded_or_none_was_coming():
    holed = [
        [row for row in rows if (row["trip_id"], row["stop_id"]) != ("T9", "S3")]
        for rows in every_ten_minutes()
    ]
    for follower, clock, verdict in (("T10", "08:41", "bus_unrecorded"), ("T18", "10:30", "no_bus_came")):
        case, figures = gap_case(holed, follower, "S3", clock)
        assert (case.verdict, figures["precision"], figures["precision_if_long_is"]["1.5"]) == (verdict, 0, 0)


def test_a_gap_with_too_little_service_around_it_is_not_judged():
    case, figures = gap_case(every_ten_minutes(skip=range(3, 18)), "T18", "S3", "08:00")
    assert (case.verdict, figures["raised"], figures["judged"]) == ("too_few_buses", 1, 0)


def test_forecast_figures_agree_with_scikit_learn_and_a_missing_forecast_is_unchanged():
    visits, chance = arrivals(busy_day(trips=60)), np.random.default_rng(1)
    forecasts = Forecasts.blank(visits)
    forecasts.headway_s[:, 4] = visits.real_s[:, 4] + chance.normal(0, 60, len(visits))
    forecasts.probability[:, 4] = 1 / (1 + np.exp((forecasts.headway_s[:, 4] - 150) / 40))
    forecasts.headway_s[::10] = forecasts.probability[::10] = np.nan
    [figures] = forecast_figures(forecast_sums(visits, forecasts), ONE_DAY)["horizons"]

    cases = (visits.headway_s >= 150) & (visits.headway_s <= 1800) & np.isfinite(visits.real_s[:, 4])
    real_s, said_s, said = (
        each[cases, 4] for each in (visits.real_s, forecasts.headway_s, forecasts.probability)
    )
    said_s, said = np.where(np.isnan(said_s), visits.headway_s[cases], said_s), np.nan_to_num(said)
    bunched = real_s < 150
    assert (figures["stops_ahead"], figures["cases"], figures["bunched"]) == (5, cases.sum(), bunched.sum())
    assert figures["coverage"] == pytest.approx(0.9, abs=0.1)
    assert figures["mae_s"] == pytest.approx(np.abs(said_s - real_s).mean(), abs=1e-3)
    assert figures["auc"] == pytest.approx(roc_auc_score(bunched, said), abs=0.01)
    assert figures["average_precision"] == pytest.approx(average_precision_score(bunched, said), abs=0.01)
    assert figures["brier_skill"] == pytest.approx(
        1 - np.mean((said - bunched) ** 2) / bunched.var(), abs=1e-3
    )
    assert (figures["roc"][0], figures["roc"][-1]) == ([0, 0], [1, 1])


def test_an_interval_from_five_days_covers_the_truth_about_95_times_in_100():
    chance, resampler, covered = np.random.default_rng(2), Resampler(np.ones(5, bool), draws=100), 0
    for _ in range(300):
        cases = chance.poisson(150, 5)
        hits = chance.binomial(cases, chance.normal(0.6, 0.05, 5))
        estimate = resampler.share(np.column_stack([hits, cases]).astype(float), ratio(0, 1))
        covered += estimate["low"] <= 0.6 <= estimate["high"]
    assert 0.91 <= covered / 300 <= 0.98


def test_two_days_with_cases_give_a_figure_but_no_interval():
    sums = np.array([[9.0, 9.0], [1, 2], [2, 4], [0, 0]])
    estimate = Resampler(np.array([False, True, True, True])).share(sums, ratio(0, 1))
    assert estimate == {"value": 0.5, "low": None, "high": None}


def test_three_right_alarms_in_three_days_are_not_called_certain():
    assert Resampler(np.ones(3, bool)).share(np.ones((3, 2)), ratio(0, 1))["low"] is None
