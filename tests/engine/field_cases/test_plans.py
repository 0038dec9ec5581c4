import json

import pytest

from tests.support.buses import ROUTE, at, history, trip
from tests.support.trials import changed, closing, only


def every(seconds, plans):
    return [trip(f"T{n}", at("08:00") + n * seconds, planned_headway_s=p) for n, p in enumerate(plans)]


@pytest.mark.parametrize(
    ("gap_s", "plans"),
    [
        (600, [600, 3000, 0, 600]),
        (600, [0, 0, -600, 1e300]),
        (600, [600, 600, 60, 10]),
        (200, [200, 200, 1100, 200]),
    ],
    ids=str,
)
def test_even_gaps_raise_nothing_when_a_plan_is_zero_or_out_of_line(trial, gap_s, plans):
    result = trial.run(*every(gap_s, plans))
    assert result.messages == []
    assert result.counts.repaired["wrong_plan"] >= 1


def test_a_plan_that_goes_wrong_within_a_trip_is_not_taken(trial):
    a, b = every(200, [200, 200])
    result = trial.run(a, changed(changed(b, [5, 6], planned_headway_s=1000), [7], planned_headway_s=0))
    assert result.messages == []
    assert result.bus("T1").planned_headway_s == 200


@pytest.mark.parametrize("plan_s", [0, 3000, None])
def test_bunching_is_still_seen_by_the_plan_of_the_bus_ahead(trial, plan_s):
    [alarm] = trial.run(trip("A", "08:00"), closing(planned_headway_s=plan_s)).of("bunching", "raised")
    assert alarm.planned_headway_s == 600


def test_with_no_plan_at_all_two_buses_are_held_to_the_gap_that_they_began_with(trial):
    a = trip("A", "08:00", planned_headway_s=None)
    assert trial.run(a, trip("B", "08:10", planned_headway_s=None)).messages == []
    assert trial.run(a, closing(planned_headway_s=None)).raised == [("A", "B")]


def test_scheduled_times_give_the_plan(trial):
    def scheduled(rows, start):
        times = [row["arrival_time"] for row in trip("", start)]
        return [
            r | {"scheduled_arrival_time": t, "planned_headway_s": None}
            for r, t in zip(rows, times, strict=True)
        ]

    result = trial.run(scheduled(trip("A", "08:06"), "08:00"), scheduled(trip("B", "08:08"), "08:12"))
    assert [alarm.planned_headway_s for alarm in result.of("bunching", "raised")] == [720]


def test_service_planned_less_often_than_every_twenty_minutes_raises_nothing(trial):
    trips = every(60, [1800, 1800])
    assert trial.run(*trips).messages == []
    assert trial.run(*trips, longest_planned_headway_s=1800).raised == [("T0", "T1")]


@pytest.mark.parametrize("link_s", [60, 0])
@only(is_warm=False)
def test_days_with_no_variation_leave_every_number_finite(trial, link_s):
    days = [history(4, day, link_s=link_s, dwell_s=0) for day in (-2, -1)]
    result = trial.run(*days, trip("A", "08:00"), closing(), policy="paper")
    assert result.raised == [("A", "B")]
    json.dumps(result.engine.dump(ROUTE), allow_nan=False)
    json.dumps(
        [[*f.headways_s, *f.spreads_s, *f.probabilities] for _, f in result.forecasts], allow_nan=False
    )
