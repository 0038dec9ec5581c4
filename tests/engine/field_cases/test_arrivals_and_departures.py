"""Arrivals mixed with departures, layovers, and waiting at the terminal."""

import pytest

from tests.support.buses import LINK_S, ROUTE, STOPS, at, trip
from tests.support.trials import changed, closing, only, pair_of, shifted


def test_an_arrival_is_not_set_against_a_departure(trial):
    """B, a minute behind, comes to stop 14 while A stands there. A reports only leaving, B only coming."""
    a = trip("A", "08:00")
    a = changed(a[:14], [14], arrival_time=None, departure_time=at("08:27:30")) + shifted(a[14:], 70)
    b = changed(closing()[:14], [14], departure_time=None) + shifted(closing()[14:], 70)
    result = trial.run(a, b)
    assert result.raised == [("A", "B")]
    assert {pair_of(alarm) for alarm in result.of("bunching")} == {("A", "B")}


def test_buses_that_never_report_alike_are_still_compared(trial):
    a = trip("A", "08:00", arrival_time=None)
    assert trial.run(a, trip("B", "08:10", departure_time=None)).messages == []
    assert trial.run(a, closing(departure_time=None)).raised == [("A", "B")]


def laying_over(rows, seconds, renumbered):
    """Stop 6 is reported twice, this long apart."""
    rest = [row | {"stop_sequence": row["stop_sequence"] + renumbered} for row in rows[5:]]
    return rows[:6] + shifted(rest, seconds)


@pytest.mark.parametrize(("seconds", "renumbered"), [(300, True), (480, False)])
def test_a_layover_sent_as_a_repeated_stop_is_one_visit_and_no_dwell(trial, seconds, renumbered):
    a, b = (laying_over(trip(n, s), seconds, renumbered) for n, s in (("A", "08:00"), ("B", "08:10")))
    result = trial.run(a, b)
    assert result.messages == []
    assert result.stops("A") == list(STOPS)
    assert result.counts.repaired == {"layover": 2}
    assert max(place["dwell_s"] for place in result.engine.dump(ROUTE)["learned"]["places"]) <= 20
    assert result.links()["S6", "S7"]["usual_s"] <= LINK_S


def test_a_bus_that_skips_its_layover_does_catch_up(trial):
    assert trial.run(laying_over(trip("A", "08:00"), 540, True), trip("B", "08:10")).raised == [("A", "B")]


def from_the_terminal(name, comes, leaves):
    return changed(trip(name, at(leaves) - 20), [1], arrival_time=at(comes))


def test_buses_that_wait_together_at_the_terminal_are_measured_by_their_leaving(trial):
    result = trial.run(from_the_terminal("A", "14:32", "14:43"), from_the_terminal("B", "14:34", "14:53"))
    assert result.messages == []
    assert result.bus("B").headway_s == 600
    assert result.links()["S1", "S2"]["usual_s"] <= LINK_S


def test_buses_that_leave_the_terminal_together_have_one_incident(trial):
    b = from_the_terminal("B", "14:34", "14:43:10")
    leapfrog = [row for n, row in enumerate(b) for row in shifted([row], -25 * (n % 2))]
    result = trial.run(from_the_terminal("A", "14:32", "14:43"), leapfrog)
    assert len(result.raised) == len({alarm.incident_id for alarm in result.of("bunching")}) == 1
    assert len(result.of("bunching", "updated")) <= 4


@only("vehicle_id", where=lambda trial: trial.has("direction_id") or trial.has("stop_sequence"))
def test_buses_that_came_in_bunched_and_leave_on_time_raise_nothing_on_the_way_back(trial):
    back = [
        changed(trip(f"{n}2", s, STOPS[::-1], direction_id="1", vehicle_id=f"v{n}"), [1], arrival_time=at(c))
        for n, c, s in (("A", "08:38:30", "08:45"), ("B", "08:39:30", "08:55"))
    ]
    result = trial.run(trip("A", "08:00"), closing(), *back)
    assert (result.raised, result.reasons) == ([("A", "B")], ["trip_ended"])
