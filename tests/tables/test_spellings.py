from contextlib import suppress
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from unbunch.tables.spellings import read_duration_s, read_number, read_service_date, read_time, settle_time
from unbunch.times import epoch_s

NEW_YORK = ZoneInfo("America/New_York")
DATES = {
    "%Y-%m-%d": None,
    "%Y/%m/%d": None,
    "%Y%m%d": None,
    "%d.%m.%Y": None,
    "%d %b %Y": None,
    "%d-%b-%y": None,
    "%A, %B %d, %Y": None,
    "%d/%m/%Y": "day-first",
    "%d-%m-%Y": "day-first",
    "%m/%d/%y": "month-first",
}
CLOCKS = ["T%H:%M:%S", " %H:%M:%S.000", " %I:%M:%S %p", ", %H:%M:%SZ", " %H.%M.%S", " %H:%M:%S UTC"]


def instant(cell, day=None, zone=NEW_YORK):
    return settle_time(read_time(cell, None), day, zone)


@given(
    st.dates(date(2000, 1, 1), date(2068, 1, 1)),
    st.times(),
    st.sampled_from(list(DATES)),
    st.sampled_from(CLOCKS),
)
def test_any_moment_in_any_spelling_is_read_back(day, clock, date_form, clock_form):
    moment = datetime.combine(day, clock.replace(microsecond=0), UTC)
    order = DATES[date_form]
    assert date.fromisoformat(read_service_date(day.strftime(date_form), order)) == day
    assert settle_time(read_time(moment.strftime(date_form + clock_form), order), None, UTC) == moment


@pytest.mark.parametrize(
    "cell",
    [
        "2024-06-05T08:30:00-0400",
        "2024-06-05 12:30:00+00",
        "2024-06-05 18:00:00 +05:30",
        "5 June 2024 8:30 am",
        "05/Jun/2024:12:30:00 +0000",
        "Wed, 05 Jun 2024 12:30:00 GMT",
        "20240605T083000",
        "20240605083000",
        "2024-06-04 32:30:00",
        "1717590600",
        "1,717,590,600",
        "1.7175906e9",
        1717590600000,
        1717590600000000,
        1717590600000000000,
    ],
)
def test_these_are_all_the_same_moment(cell):
    assert epoch_s(instant(cell)) == 1717590600


def test_an_offset_with_seconds_becomes_one_that_json_can_hold():
    assert instant("2024-06-05T08:30:00-04:00:10").isoformat() == "2024-06-05T12:30:10+00:00"


def test_a_clock_time_counts_from_noon_less_twelve_hours_when_the_clocks_change():
    assert instant("08:00", "2024-11-03").isoformat() == "2024-11-03T08:00:00-05:00"
    assert instant("25:10:00", "2024-11-02").isoformat() == "2024-11-03T01:10:00-04:00"
    assert instant("26:10:00", "2024-11-02").isoformat() == "2024-11-03T01:10:00-05:00"


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("05/06/2024 08:30", "--date-order"),
        ("2024-11-03 01:30:00", "clocks changed"),
        ("08:30", "needs a date"),
        ("2024-06-05", "expected a time"),
        ("2024-06-05 08:30 IST", "expected a time"),
        ("2024-02-30 08:30", "no such date"),
        (-5, "out of range"),
    ],
)
def test_a_time_is_never_guessed(cell, cause):
    with pytest.raises(ValueError, match=cause):
        instant(cell)


@given(
    st.integers(-(10**9), 10**9),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]),
)
def test_any_number_in_any_locale_is_read_back(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert read_number(text) == hundredths / 100


@pytest.mark.parametrize(
    "cell", ["1140", "1,140", "1.140", "1140.000", "1140 s", "19 min", "0:19:00", "1.14e3"]
)
def test_these_are_all_the_same_headway(cell):
    assert read_duration_s(cell) == 1140


def test_three_decimals_are_not_thousands_where_that_makes_no_sense():
    assert (read_duration_s("600.000"), read_number("1.125"), read_number("1,125")) == (600, 1.125, 1.125)


@given(st.text("0123456789-/.:, +TZapmeJun", max_size=30) | st.text() | st.integers() | st.floats())
def test_any_cell_gives_a_value_or_a_reason(cell):
    with suppress(ValueError, OverflowError):
        assert (moment := instant(cell, "2024-06-05")) is None or abs(epoch_s(moment)) < 1e11
    with suppress(ValueError):
        assert (day := read_service_date(cell, "day-first")) is None or date.fromisoformat(day)
    with suppress(ValueError, OverflowError):
        assert (seconds := read_duration_s(cell)) is None or abs(seconds) < float("inf")
