"""Numbers, dates and times as people and spreadsheets write them. Each reader raises ValueError."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

from unbunch.settings.input import DateOrder, TimeNumbers
from unbunch.times import parse_clock_s, parse_date, parse_time, service_time

Cell = str | int | float

NEEDS_ZONE = "a time with no offset needs a time zone (--timezone)"
NEEDS_DATE_ORDER = "the day or the month could be first (--date-order day-first or month-first)"
NEEDS_UNIT = "could be minutes:seconds or hours:minutes; write seconds, or as 0:10:00 or 10 min"
SPREADSHEET_EPOCH = date(1899, 12, 30)
SPREADSHEET_DAYS = range(25569, 73051)
"""The years 1970 to 2099."""

_LONGEST = 64
_DAY_S = 86400
_BLANKS = {"na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "\\n", "-", "--", "\u2013", "\u2014"}
_FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(
    ["0", "false", "f", "no", "n"], False
)
_MONTHS = (  # noqa: SIM905
    "january february march april may june july august september october november december"
).split()
_NOT_A_DATE = "expected a date such as 2024-06-05"
_NOT_A_TIME = "expected a time such as 2024-06-05T08:30:00-03:00, or epoch seconds"

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '\u2019])\d{3}(?:(?P=mark)\d{3})*(?P<rest>[.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*\d) ?(s|secs?|seconds?|mins?|minutes?)\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)")
_DAY_NAME_YEAR = re.compile(
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<name>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)"
)
_NAME_DAY_YEAR = re.compile(
    r"(?P<name>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)"
)
_YEAR_NAME_DAY = re.compile(r"(?P<year>\d{4})[-/ ](?P<name>[a-z]{3,9})[-/ ](?P<day>\d\d?)")
_STAMP = re.compile(
    r"(?:(?P<date>.*?\d\.?)(?:t|[ ,_:]+(?:at )?))??"
    r"(?P<hours>\d\d?)(?P<mark>[:.])(?P<minutes>[0-5]\d)(?:(?P=mark)(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<east>\d\d?):?(?P<east_minutes>[0-5]\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})([0-2]\d[0-5]\d(?:[0-5]\d)?)")


@dataclass(frozen=True, slots=True)
class TimeOfDay:
    """A time of day that still needs its date, its zone or both. It may be past 24:00."""

    seconds: float
    day: date | None = None
    zone: tzinfo | None = None


def read_text(cell: Cell) -> str:
    """An id or a name. A number gives its digits."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def read_flag(cell: Cell) -> bool | None:
    text = _plain(read_text(cell)).removesuffix(".0")
    if text not in _BLANKS and text not in _FLAGS:
        raise ValueError("expected 1 or 0, true or false, or yes or no")
    return _FLAGS.get(text)


def read_number(cell: Cell, thousands: bool = False) -> float | None:
    """A number with a decimal point or comma. `thousands` says which 1,140 and 1.140 are."""
    if isinstance(cell, str):
        text = _plain(cell)
        if text in _BLANKS:
            return None
        if grouped := _GROUPED.fullmatch(text):
            mark, rest = grouped["mark"], grouped["rest"] or ""
            could_be_decimal = mark in ".," and not rest and text.count(mark) == 1
            if (thousands or not could_be_decimal) and not rest.startswith(mark):
                text = text.replace(mark, "")
        text = text.replace(",", ".")
        if not _PLAIN_NUMBER.fullmatch(text):
            raise ValueError("expected a number")
        cell = float(text)
    if not math.isfinite(cell):
        raise ValueError("expected a finite number")
    return float(cell)


def read_duration_s(cell: Cell) -> float | None:
    """A headway: seconds, a number with its unit, or hours:minutes:seconds."""
    if not isinstance(cell, str):
        return read_number(cell)
    text = _plain(cell)
    if text.count(":") == 2 and (clock_s := parse_clock_s(text)) is not None:
        return float(clock_s)
    if text.count(":") == 1 and parse_clock_s(text) is not None:
        raise ValueError(NEEDS_UNIT)
    if (unit := _WITH_UNIT.fullmatch(text)) and unit[2].startswith("min"):
        return 60 * (read_number(unit[1]) or 0.0)
    text = unit[1] if unit else text
    # No buses are planned 1.14 s apart, nor 60,000 s.
    return read_number(text, thousands=len(text) == len("1,140"))


def read_service_date(cell: Cell, order: DateOrder | None) -> str | None:
    """The date as 2024-06-05, but GTFS's 20240605 stays as it is. A time of day after it is dropped."""
    text = _plain(read_text(cell))
    if text in _BLANKS:
        return None
    text = date_part(text).removesuffix(".0")
    day = _read_date(text, order).isoformat()
    parse_date(day)
    return text if len(text) == len("20240605") and text.isdigit() else day


def date_part(text: str) -> str:
    text = _plain(text[:_LONGEST])
    stamp = _STAMP.fullmatch(text)
    return _WEEKDAY.sub("", stamp["date"] if stamp and stamp["date"] else text)


def orders_that_fit(text: str) -> set[DateOrder] | None:
    """For a date such as 05/06/2024, the orders in which it is a date. None if the order doesn't matter."""
    parts = _YEAR_LAST.fullmatch(date_part(text))
    if not parts or int(parts[1]) == int(parts[3]):
        return None
    # Where dates are written with points, the day comes first.
    month_may_lead = int(parts[1]) <= 12 and (parts[2] != "." or int(parts[3]) > 12)
    fits: dict[DateOrder, bool] = {"day-first": int(parts[3]) <= 12, "month-first": month_may_lead}
    return {order for order, fit in fits.items() if fit} or None


def read_time(
    cell: Cell, order: DateOrder | None, numbers: TimeNumbers = "epoch"
) -> datetime | float | TimeOfDay | None:
    """As much of a time as the cell says. `settle_time` supplies the rest."""
    if not isinstance(cell, str):
        return _read_time_number(cell, numbers)
    if len(cell) >= len("2024-06-05T08:30") and cell[4] == "-" and cell[10] in "T " and cell[11:13] < "24":
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    text = _plain(cell)
    if text in _BLANKS:
        return None
    stamp = _STAMP.fullmatch(text)
    if stamp and (stamp["date"] or stamp["mark"] == ":"):
        return _read_stamp(stamp, order)
    if re.fullmatch(r"\d{8}t\d{4}.*", text):
        return _read_compact(text)
    try:
        number = read_number(text)
    except ValueError:
        raise ValueError(_NOT_A_TIME) from None
    return None if number is None else _read_time_number(number, numbers)


def _read_compact(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(_NOT_A_TIME) from None


def settle_time(
    moment: datetime | float | TimeOfDay | None, service_date: str | None, zone: tzinfo | None
) -> datetime | float | None:
    """A time as a stop event holds it."""
    if not isinstance(moment, TimeOfDay):
        return None if moment is None else parse_time(moment, zone, None)
    day = moment.day or (parse_date(service_date) if service_date else None)
    if day is None:
        raise ValueError("a clock time needs a date (--map service_date=COLUMN)")
    zone = moment.zone or zone
    if zone is None:
        raise ValueError(NEEDS_ZONE)
    return parse_time(service_time(day, moment.seconds, zone), None, None)


def _plain(text: str) -> str:
    if len(text) > _LONGEST:
        raise ValueError(f"longer than {_LONGEST} characters")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return " ".join(text.lower().split())


@lru_cache(maxsize=1024)
def _read_date(text: str, order: DateOrder | None) -> date:
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"\d{5}", text) and int(text) in SPREADSHEET_DAYS:
        return SPREADSHEET_EPOCH + timedelta(int(text))
    if re.fullmatch(r"\d{8}", text):
        year, month, day = text[:4], text[4:6], text[6:]
    elif parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = parts[1], parts[3], parts[4]
    elif parts := _YEAR_LAST.fullmatch(text):
        if order is None and (fits := orders_that_fit(text)):
            if parts[2] != ".":
                raise ValueError(NEEDS_DATE_ORDER)
            order = min(fits)
        day, month = (parts[3], parts[1]) if order == "month-first" else (parts[1], parts[3])
        year = parts[4]
    elif (
        parts := _DAY_NAME_YEAR.fullmatch(text)
        or _NAME_DAY_YEAR.fullmatch(text)
        or _YEAR_NAME_DAY.fullmatch(text)
    ):
        months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])]
        year, month, day = parts["year"], str(min(months, default=0)), parts["day"]
    else:
        raise ValueError(_NOT_A_DATE)
    try:
        return date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    except ValueError:
        raise ValueError("there is no such date") from None


def _read_stamp(stamp: re.Match[str], order: DateOrder | None) -> datetime | TimeOfDay:
    hours = int(stamp["hours"])
    if stamp["half"]:
        if hours > 12:
            raise ValueError(_NOT_A_TIME)
        hours = hours % 12 + 12 * (stamp["half"] == "p")
    seconds = hours * 3600 + int(stamp["minutes"]) * 60 + float((stamp["seconds"] or "0").replace(",", "."))
    zone = None
    if stamp["utc"] or stamp["sign"]:
        east = timedelta(hours=int(stamp["east"] or 0), minutes=int(stamp["east_minutes"] or 0))
        if east > timedelta(hours=18):
            raise ValueError("the offset is out of range")
        zone = timezone(-east if stamp["sign"] == "-" else east)
    day = _read_date(stamp["date"], order) if stamp["date"] else None
    if day is None or seconds >= _DAY_S:
        return TimeOfDay(seconds, day, zone)
    return datetime.combine(day, time(), zone) + timedelta(seconds=seconds)


def _read_time_number(number: float, numbers: TimeNumbers) -> datetime | float | TimeOfDay:
    if numbers == "day-seconds":
        if not 0 <= number < 3 * _DAY_S:
            raise ValueError("out of range for seconds after midnight")
        return TimeOfDay(number)
    if numbers == "spreadsheet":
        if not 0 <= number < SPREADSHEET_DAYS.stop:
            raise ValueError("out of range for a spreadsheet's time")
        seconds = round(number * _DAY_S)
        if number < 3:
            return TimeOfDay(seconds)
        return datetime.combine(SPREADSHEET_EPOCH, time()) + timedelta(seconds=seconds)
    if compact := _COMPACT.fullmatch(read_text(number)):
        return _read_compact(f"{compact[1]}T{compact[2]}")
    # Micro- and nanoseconds, as databases and data frames export them.
    for per_second in (1e9, 1e6):
        if 1e8 * per_second <= number < 1e10 * per_second:
            return number / per_second
    return float(number)
