import pytest

from unbunch import Settings
from unbunch_replay.simulator.builtin import built_in_lines, make_line
from unbunch_replay.simulator.day import Conditions
from unbunch_replay.simulator.figures import paired_change, trial_figures
from unbunch_replay.simulator.fit import SimulatedRoute
from unbunch_replay.simulator.trial import Totals, Trial, run_trial, warmed_up


def wait(totals):
    return totals.wait_s


def test_the_interval_is_students_for_paired_differences():
    # Differences of -10, -20 and -30 on 100: mean -0.2, standard error 0.1 / √3, and t(2) = 4.303.
    found = paired_change(wait, [Totals(wait_s=s) for s in (90, 80, 70)], [Totals(wait_s=100)] * 3)
    assert found == pytest.approx({"change": -0.2, "low": -0.4484, "high": 0.0484}, abs=1e-4)


def test_one_day_has_no_interval_and_a_baseline_of_zero_no_change():
    assert paired_change(wait, [Totals(wait_s=50)], [Totals(wait_s=100)]) == {
        "change": -0.5,
        "low": None,
        "high": None,
    }
    assert paired_change(wait, [Totals(wait_s=50)] * 2, [Totals()] * 2) is None


@pytest.mark.parametrize(("compliance", "most_bunching", "most_wait"), [(1, 0.5, 0.92), (0.5, 0.85, 0.97)])
def test_the_default_policy_cuts_bunching_and_waiting_on_the_crowded_line(
    compliance, most_bunching, most_wait
):
    routes, trial = (
        [SimulatedRoute(built_in_lines()[:1])],
        Trial(Settings(), ["none", "default"], [101, 102], Conditions(compliance)),
    )
    none, default = trial_figures(routes, trial, run_trial(routes, trial))["policies"].values()
    assert default["bunched_trips"] < most_bunching * none["bunched_trips"]
    assert default["mean_wait_s"] < most_wait * none["mean_wait_s"]
    assert default["rider_time_s"] < none["rider_time_s"]
    assert default["conflicts"] == 0 and default["too_late"] <= 0.01 * default["instructions"]


@pytest.mark.parametrize(
    ("settings", "full_load"),
    [
        ({}, 150),
        ({"routes": {"9": {"advice": {"longest_hold_s": 90}}}}, 150),
        ({"routes": {"9": {"advice": {"full_load": 70}}}}, 70),
        ({"advice": {"full_load": 80}}, 80),
    ],
)
def test_a_bus_is_full_at_its_capacity_unless_the_settings_say_when(settings, full_load):
    route = SimulatedRoute([make_line("9", stops=4, hours=(6, 7), capacity=150)])
    engine = warmed_up([route], "default", Trial(Settings(**settings), ["default"], [1]))
    assert engine.settings.for_route("9").advice.full_load == full_load
