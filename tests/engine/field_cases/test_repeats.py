import pytest

from tests.support.buses import STOPS, trip
from tests.support.trials import closing, shifted


@pytest.mark.parametrize("later_s", [0, 20])
def test_a_bus_that_reports_each_stop_twice_never_leads_itself(trial, later_s):
    a = trip("A", "08:00")
    result = trial.run(a, shifted(a, later_s), trip("B", "08:10")[:12])
    assert result.messages == []
    assert result.names == ["A", "B"]
    assert result.stops("A") == list(STOPS)
    assert result.bus("B").headway_s == 600
    assert result.counts.dropped["repeat"] >= 19


@pytest.mark.parametrize("records_later", [0, 3, 8])
def test_records_sent_again_change_no_message(trial, records_later):
    rows = trial.feed.rows(trip("A", "08:00"), closing())
    places = [*enumerate(rows), *enumerate(rows, records_later)]
    result, clean = trial.send([row for _, row in sorted(places, key=lambda p: p[0])]), trial.send(rows)
    assert result.raised == [("A", "B")]
    assert result.messages == clean.messages
    assert result.counts.dropped == {"repeat": len(rows)}
