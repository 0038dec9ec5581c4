from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from tests.support.taps import fare_taps
from unbunch.events import StopEvent
from unbunch_replay.simulator.builtin import built_in_lines, make_line
from unbunch_replay.simulator.day import run_day
from unbunch_replay.simulator.export import stop_events


@pytest.mark.parametrize("capacity", [15, 80])
def test_every_rider_is_delivered_or_still_waiting(capacity):
    day = run_day(make_line("9", capacity=capacity), seed=3)
    assert day.riders == day.delivered + day.stranded > 1000
    assert sum(call.boardings for call in day.calls) == day.delivered
    load = defaultdict(int)
    for call in day.calls:
        load[call.trip] += call.boardings - call.alightings
        assert 0 <= call.load == load[call.trip] <= capacity
    assert not any(load.values())
    assert (day.left_behind > day.riders / 4) == (capacity == 15)


def test_mean_wait_agrees_with_the_headways():
    line = make_line(
        "9", headway_s=300, rider_every_s=70, capacity=999, peak=0, hours=(6, 22), recovery_share=0.3
    )
    day = run_day(line, seed=5)
    departures = defaultdict(list)
    for call in day.calls:
        departures[line.trips[call.trip].direction, call.stop].append(call.departure_s)
    waits, weights = [], []
    for (way, stop), times in departures.items():
        headways = np.diff(sorted(times))
        waits.append((headways**2).sum() / (2 * headways.sum()))
        weights.append(line.directions[way].riders_per_h[0, stop])
    expected = np.average(waits, weights=weights)
    assert expected > 1.2 * 300 / 2
    assert day.wait_s / day.riders == pytest.approx(expected, rel=0.03)


def test_a_late_bus_starts_its_next_trip_late():
    line = built_in_lines()[2]
    day = run_day(line, seed=1)
    trips = defaultdict(list)
    for call in day.calls:
        trips[call.trip].append(call)
    duties = defaultdict(list)
    for number, trip in enumerate(line.trips):
        duties[trip.vehicle].append(number)
    layovers = [
        (trips[after][0].departure_s - trips[before][-1].arrival_s, after)
        for duty in duties.values()
        for before, after in pairwise(duty)
    ]
    assert min(layovers)[0] == pytest.approx(line.turnaround_s)
    late_s = [
        trips[after][0].departure_s - line.trips[after].departure_s
        for layover_s, after in layovers
        if layover_s < line.turnaround_s + 0.01
    ]
    assert max(late_s) > 300


@pytest.mark.parametrize("feed", ["visits", "arrivals", "split"])
def test_the_adviser_hears_every_visit_in_order_of_time(feed):
    heard = []
    day = run_day(make_line("9", hours=(6, 7)), 1, adviser=lambda event: heard.append(event) or [], feed=feed)
    times = [event.known_at_s for event in heard]
    assert times == sorted(times)
    assert len({(event.trip_id, event.stop_id) for event in heard}) == len(day.calls)
    assert any(event.departure_time for event in heard) == (feed != "arrivals")
    if feed == "visits":
        assert heard == [StopEvent.model_validate(row) for row in stop_events(day)]


def test_each_boarding_is_one_tap_while_the_bus_is_at_the_stop():
    day = run_day(make_line("9", hours=(6, 7)), seed=1)
    visits = {(row["trip_id"], row["stop_id"]): row for row in stop_events(day)}
    taps = list(fare_taps(day))
    assert len({tap["transaction_id"] for tap in taps}) == day.delivered > 0
    for tap in taps:
        visit = visits[tap["trip_id_performed"], tap["stop_id"]]
        tap_s = StopEvent.model_validate(visit | {"departure_time": tap["event_timestamp"]}).known_at_s
        assert visit["arrival_time"] <= tap_s <= visit["departure_time"] + 1
