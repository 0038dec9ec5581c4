"""Times as feeds spell them."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

# As seconds this is the year 5138, and as milliseconds 1973, so no real time is ambiguous.
MILLISECONDS_FROM = 1e11
_LATEST_S = 3.2e10
_YEARS = range(1900, 2985)
_MINUTE = timedelta(minutes=1)
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_NUMBER = re.compile(r"\d+(\.\d*)?", re.ASCII)
_EXPECTED = "expected ISO 8601 with an offset, or epoch seconds"


@lru_cache(maxsize=512)
def parse_date(text: str) -> date:
    """A service date, as 2024-06-05 or as GTFS's 20240605."""
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise ValueError("expected a date such as 2024-06-05 or 20240605") from None
    if day.year not in _YEARS:
        raise ValueError("the year is out of range")
    return day


def parse_clock_s(text: str) -> int | None:
    """07:40 or 25:10:30 as seconds into the day."""
    clock = _CLOCK.fullmatch(text)
    if not clock:
        return None
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return hours * 3600 + minutes * 60 + seconds


def date_of(day: int) -> date:
    """The date of a day that is counted from 1970."""
    return date(1970, 1, 1) + timedelta(day)


def service_time(day: date, seconds: float, zone: tzinfo) -> datetime:
    """A GTFS time. It counts from noon less 12 hours, which is not midnight when the clocks change."""
    noon = datetime.combine(day, time(12), zone).astimezone(UTC)
    return with_fixed_offset((noon + timedelta(seconds=seconds - 12 * 3600)).astimezone(zone))


def with_fixed_offset(moment: datetime) -> datetime:
    """Python subtracts two times in one zone by their wall clocks; with fixed offsets it can't."""
    return datetime.fromisoformat(moment.isoformat())


def parse_time(value: object, zone: tzinfo | None, service_date: str | None) -> datetime | float:
    """A time with its offset, or an epoch number as it was sent. `zone` settles local times."""
    if isinstance(value, str):
        value = _parse_text(value.strip(), zone, service_date)
    if isinstance(value, datetime):
        if value.year not in _YEARS:
            raise ValueError("the year is out of range")
        moment = value if value.tzinfo else _localize(value, zone)
        # JSON has no way to write an offset with seconds, so the event would change on its way to Kafka.
        return moment.astimezone(UTC) if (moment.utcoffset() or _MINUTE) % _MINUTE else moment
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(_EXPECTED)
    if not (0 <= value < _LATEST_S or MILLISECONDS_FROM <= value < _LATEST_S * 1000):
        raise ValueError("out of range for epoch seconds or milliseconds")
    return float(value)


def epoch_s(moment: datetime | float) -> float:
    if isinstance(moment, datetime):
        return moment.timestamp()
    return moment / 1000 if moment >= MILLISECONDS_FROM else moment


def _parse_text(text: str, zone: tzinfo | None, service_date: str | None) -> datetime | float:
    if _NUMBER.fullmatch(text):
        return float(text)
    if len(text) > len("2024-06-05"):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(_EXPECTED) from None
    seconds = parse_clock_s(text)
    if seconds is None:
        raise ValueError(_EXPECTED)
    if service_date is None or zone is None:
        raise ValueError("a clock time needs a service_date and a time zone (--timezone)")
    return service_time(parse_date(service_date), seconds, zone)


def _localize(local: datetime, zone: tzinfo | None) -> datetime:
    if zone is None:
        raise ValueError("a time with no offset needs a time zone (--timezone)")
    moment = local.replace(tzinfo=zone, fold=0)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise ValueError("the clocks changed at this local time, so it needs its offset")
    return with_fixed_offset(moment)
