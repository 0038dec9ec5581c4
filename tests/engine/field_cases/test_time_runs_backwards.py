from tests.support.buses import LINK_S, at, known_s, trip
from tests.support.trials import changed, closing, only


def mistimed(rows, clock):
    return changed(rows, [9], arrival_time=at(clock), departure_time=at(clock) + 20)


def learned_times(result):
    return {
        round(link["usual_s"])
        for (start, _), link in result.links().items()
        if link["timed"] and start != "S1"
    }


def test_a_stop_timed_before_an_earlier_one_teaches_no_link_time(trial):
    a, b = trip("A", "08:00"), trip("B", "08:10")
    wrong = trial.feed.rows(mistimed(b, "08:13")[8:9])
    rows = trial.feed.rows(a, b[:8], b[9:])
    cut = sum(known_s(row) < at("08:26") for row in rows)
    result = trial.send(rows[:cut] + wrong + rows[cut:])
    assert result.messages == []
    assert {"time_backwards", "out_of_order"} & result.counts.repaired.keys()
    assert learned_times(result) <= {LINK_S, 2 * LINK_S}
    assert result.names == ["A", "B"]


def test_sorted_by_time_it_does_not_put_the_bus_beside_its_leader(trial):
    """A reaches stop 9 at 08:16, when B is between stops 4 and 5."""
    result = trial.run(trip("A", "08:00"), mistimed(trip("B", "08:10"), "08:16:30"))
    assert result.messages == []
    assert result.names == ["A", "B"]
    assert result.counts.repaired["time_backwards"] == 1
    assert learned_times(result) <= {LINK_S, 2 * LINK_S}


@only(where=lambda trial: trial.is_warm or trial.has("stop_sequence"))
def test_the_bus_is_still_followed_afterwards(trial):
    assert trial.run(trip("A", "08:00"), mistimed(closing(), "08:12:40")).raised == [("A", "B")]


@only(where=lambda trial: trial.feed.times == "both")
def test_a_departure_before_its_arrival_is_left_out(trial):
    result = trial.run(trip("A", "08:00"), changed(trip("B", "08:10"), [5], departure_time=at("08:09")))
    assert result.messages == []
    assert result.counts.repaired == {"departure_before_arrival": 1}
