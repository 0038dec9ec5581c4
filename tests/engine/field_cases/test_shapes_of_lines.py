"""Loops, short turns and branches."""

import pytest

from tests.support.buses import STOPS, at, history, losing, trip
from tests.support.trials import closing, name_of, only

LOOP = (*STOPS[:6], "Y", "S6", *STOPS[6:18])
LASSO = (*STOPS[:12], *STOPS[3:0:-1], "E1", "E2", "E3")
NORTH, SOUTH = ((*STOPS[:10], *(f"{side}{n}" for n in range(1, 9))) for side in ("North", "South"))


@pytest.mark.parametrize(("stops", "gap_s"), [(LOOP, 250), (LASSO, 1090)], ids=["loop", "lasso"])
def test_a_stop_that_a_trip_makes_twice_is_two_places(trial, stops, gap_s):
    """B first comes to the stop just as A comes to it for the second time."""
    a, b = (trip(n, at("08:00") + s, stops, planned_headway_s=gap_s) for n, s in (("A", 0), ("B", gap_s)))
    result = trial.run(a, b, past=history(4, stops=stops))
    assert result.messages == []
    assert result.stops("B") == [stop.stop_id for stop in result.line.stops] == list(stops)
    bunched = trial.run(trip("A", "08:00", stops), closing(stops=stops), past=history(4, stops=stops))
    assert bunched.raised == [("A", "B")]


@only("vehicle_id")
def test_buses_that_circle_all_day_keep_their_headway(trial):
    ring = (*STOPS[:10], "S1")
    laps = [trip(f"L{n}", at("08:00") + n * 630, ring, vehicle_id=f"v{n % 2}", dwell_s=10) for n in range(8)]
    result = trial.run(*laps[:-1], laps[-1][:6], past=history(4, stops=ring))
    assert result.messages == []
    assert result.runs[max(result.runs)][0].headway_s == 630


@pytest.mark.parametrize("first_back", ["08:00:30", "08:13:30", "08:50:30"])
@only(is_warm=False)
def test_the_two_sides_of_a_street_are_told_apart_though_they_share_stop_ids(trial, first_back):
    """Some trips start part of the way along, and the first two meet head on."""
    out = [trip(f"O{n}", at("08:00") + 600 * n)[5 * (n % 2) :] for n in range(4)]
    back = [trip(f"R{n}", at(first_back) + 600 * n, STOPS[::-1], direction_id="1") for n in range(4)]
    result = trial.run(*out, back[0][4:], *back[1:], gap_alarms=False)
    assert result.messages == []
    assert sum(len(line.stops) for line in result.engine.view("7").lines) == 2 * len(STOPS)


def turning_short(**fields):
    back = trip("A2", "08:28", STOPS[12::-1], direction_id="1", vehicle_id="vA", **fields)
    return trip("Z", "07:50"), trip("A", "08:00", **fields)[:13], back[:8], closing()


@only("vehicle_id")
def test_a_short_turn_closes_the_incident_and_the_follower_gets_the_next_bus_ahead(trial):
    result = trial.run(*turning_short())
    assert result.raised == [("A", "B")]
    assert result.reasons in (["trip_ended"], ["paths_split"])
    assert result.of("bunching", "cleared")[0].time.timestamp() < at("08:35")
    assert (result.leader("B"), result.bus("B").headway_s) == ("Z", 660)


@only(where=lambda trial: not trial.has("vehicle_id"))
def test_with_no_vehicle_id_the_block_shows_the_short_turn(trial):
    assert trial.run(*turning_short(block_id="K1")).reasons == ["trip_ended"]
    assert trial.run(*turning_short()).reasons == ["lost_data"]


def forked_history(signed):
    sides = [(NORTH, "North"), (SOUTH, "South")] * 4
    return [
        row
        for n, (stops, sign) in enumerate(sides)
        for row in trip(f"H{n}", at("08:00") + 600 * n, stops, day=-1, headsign=sign if signed else None)
    ]


@pytest.mark.parametrize("signed", [True, False], ids=["headsigns", "no_headsigns"])
@pytest.mark.parametrize(("first", "second"), [(NORTH, SOUTH), (SOUTH, NORTH)], ids=["north", "south"])
@only(is_warm=True)
def test_a_pair_that_is_close_at_the_last_shared_stop_has_no_forecast_past_it(trial, first, second, signed):
    a = trip("A", "08:00", first, headsign=first[-1][:-1] if signed else None)
    b = trip("B", "08:10", second, delays=losing(-60, 3, 10), headsign=second[-1][:-1] if signed else None)
    result = trial.run(a, b, past=forked_history(signed))
    targets = {stop for event, f in result.forecasts if name_of(event) == "B" for stop in f.target_stop_ids}
    assert "S10" in targets
    assert targets <= set(STOPS[:10])
    assert result.reasons == ["paths_split"] * len(result.raised)
    assert result.of("gap") == []


@only(is_warm=True)
def test_two_buses_for_one_branch_are_forecast_along_it(trial):
    a, b = trip("A", "08:00", SOUTH, headsign="South"), closing(stops=SOUTH, headsign="South")
    result = trial.run(a, b, past=forked_history(signed=True))
    assert next(f for event, f in result.forecasts if event.stop_id == "S9").target_stop_ids[-1] == "South8"
    assert (result.raised, result.reasons) == ([("A", "B")], ["trip_ended"])


@only(is_warm=False)
def test_a_branch_that_is_not_known_yet_clears_the_incident_once_it_shows(trial):
    result = trial.run(trip("A", "08:00", NORTH), trip("B", "08:01", SOUTH))
    assert (result.raised, result.reasons) == ([("A", "B")], ["paths_split"])
