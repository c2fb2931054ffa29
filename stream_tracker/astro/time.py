"""The one time scale used inside: seconds of TT since J2000.0. UTC exists only at the edges."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import astropy_iers_data

from stream_tracker.astro.constants import DAY

TT_MINUS_TAI = 32.184
J2000_JD = 2451545.0
J2000_MJD = 51544.5
FIRST_YEAR, LAST_YEAR = 1972, 2099

_ORDINAL_OF_MJD_ZERO = date(1858, 11, 17).toordinal()
# Most times have this one form, and share their minute with the last.
_USUAL_MINUTE = re.compile(r"(\d{4})-(\d\d)-(\d\d)T([01]\d|2[0-3]):([0-5]\d):", re.ASCII)
_USUAL_SECONDS, _MINUTE_LENGTH = re.compile(r"([0-5]\d(?:\.\d{1,9})?)Z?", re.ASCII), len("2024-03-01T21:30:")
_USUAL_LINE = re.compile(r"^.{17}([0-5]\d(?:\.\d{1,9})?)Z?$", re.ASCII | re.MULTILINE)
_ISO = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


@cache
def _leap_seconds() -> tuple[list[int], list[int], list[float]]:
    """For each step of UTC: its MJD, TAI - UTC from then on, and its time."""
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text("ascii").splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    days, offsets = [int(float(row[0])) for row in rows], [int(row[4]) for row in rows]
    times = [(day - J2000_MJD) * DAY + offset + TT_MINUS_TAI for day, offset in zip(days, offsets, strict=True)]
    return days, offsets, times


def tai_minus_utc(mjd: int) -> int:
    """Leap seconds in force on a UTC day."""
    days, offsets, _ = _leap_seconds()
    return offsets[max(bisect_right(days, mjd) - 1, 0)]


def time_from_utc(mjd: int, seconds_of_day: float) -> float:
    """The time of a UTC day and a count of seconds into it, which may reach into a leap second."""
    return (mjd - J2000_MJD) * DAY + tai_minus_utc(mjd) + (seconds_of_day + TT_MINUS_TAI)


def time_from_datetime(moment: datetime) -> float:
    """The time of a `datetime`; one without a zone is taken as UTC."""
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC)
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
    return time_from_utc(moment.toordinal() - _ORDINAL_OF_MJD_ZERO, seconds)


@lru_cache(maxsize=4096)
def _mjd(year: str, month: str | None, day: str | None, day_of_year: str | None) -> int:
    if not FIRST_YEAR <= int(year) <= LAST_YEAR:
        raise ValueError(f"the year must be between {FIRST_YEAR} and {LAST_YEAR}")
    if month and day:
        return date(int(year), int(month), int(day)).toordinal() - _ORDINAL_OF_MJD_ZERO
    when = date(int(year), 1, 1) + timedelta(int(day_of_year or 0) - 1)
    if when.year != int(year):
        raise ValueError(f"{year} has no day {day_of_year}")
    return when.toordinal() - _ORDINAL_OF_MJD_ZERO


@lru_cache(maxsize=4096)
def _minute_start(text: str) -> tuple[int, int] | None:
    """The MJD, and the seconds into it, if the text is a usable one of the form `2024-03-01T21:30:`."""
    if match := _USUAL_MINUTE.fullmatch(text):
        year, month, day, hour, minute = match.groups()
        with suppress(ValueError):
            return _mjd(year, month, day, None), 3600 * int(hour) + 60 * int(minute)
    return None


def parse_usual_utc(texts: Sequence[str]) -> list[float] | None:
    """`parse_utc` of many, if all are of the form `2024-03-01T21:30:05.2`, with or without Z."""
    joined = "\n".join(texts) + "\n"
    minutes: list[Any] = list(map(_minute_parts, map(itemgetter(slice(_MINUTE_LENGTH)), texts)))
    if not (all(minutes) and len(seconds := _USUAL_LINE.findall(joined)) == len(texts) == joined.count("\n")):
        return None
    return [day + (minute + float(text) + TT_MINUS_TAI) for (day, minute), text in zip(minutes, seconds, strict=True)]


@lru_cache(maxsize=4096)
def _minute_parts(text: str) -> tuple[float, int] | None:
    """The two terms of `time_from_utc` that a minute fixes."""
    start = _minute_start(text)
    return start and ((start[0] - J2000_MJD) * DAY + tai_minus_utc(start[0]), start[1])


def parse_utc(text: str) -> float:
    """The time of an ISO 8601 date and time, by calendar or day of year. No zone means UTC."""
    usual = _USUAL_SECONDS.fullmatch(text, _MINUTE_LENGTH)
    if usual and (minute_start := _minute_start(text[:_MINUTE_LENGTH])):
        return time_from_utc(minute_start[0], minute_start[1] + float(usual[1]))
    match = _ISO.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text[:40]!r} is not an ISO 8601 time such as 2024-03-01T21:30:05.2Z")
    year, month, day, day_of_year, hour, minute, second, sign, zone_hours, zone_minutes = match.groups()
    try:
        mjd = _mjd(year, month, day, day_of_year)
    except ValueError as error:
        raise ValueError(f"{text[:40]!r} is not a usable date: {error}") from None
    minutes, seconds = int(hour) * 60 + int(minute), float(second.replace(",", ".")) if second else 0.0
    if sign:
        days, minutes = divmod(minutes - int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0)), 1440)
        mjd += days
    leap = seconds >= 60 and minutes == 1439 and tai_minus_utc(mjd + 1) > tai_minus_utc(mjd)
    if int(hour) > 23 or int(minute) > 59 or seconds >= 60 + leap or int(zone_hours or 0) > 14:
        raise ValueError(f"{text[:40]!r} is not a time of that day")
    return time_from_utc(mjd, minutes * 60 + seconds)


def utc_from_time(time: float) -> tuple[int, float]:
    """The UTC day as an MJD, and the seconds into it, rounded to a microsecond."""
    days, offsets, times = _leap_seconds()
    step = max(bisect_right(times, time + 5e-7) - 1, 0)
    whole = math.floor(time)
    microseconds = (whole + 43200 - offsets[step]) * 10**6 + round((time - whole - TT_MINUS_TAI) * 1e6)
    elapsed_days, microseconds = divmod(microseconds, 86400 * 10**6)
    mjd = 51544 + elapsed_days
    if step + 1 < len(days) and mjd == days[step + 1]:
        return mjd - 1, DAY + microseconds / 1e6
    return mjd, microseconds / 1e6


@lru_cache(maxsize=256)  # tracklets of one field share their time
def format_utc(time: float, decimals: int = 6) -> str:
    """ISO 8601 UTC, such as 2024-03-01T21:30:05.200000Z. Fewer decimals are cut, not rounded."""
    mjd, seconds = utc_from_time(time)
    minutes = min(int(seconds // 60), 1439)
    return _minute_text(mjd, minutes) + f"{seconds - minutes * 60:09.6f}"[: 3 + decimals if decimals else 2] + "Z"


@lru_cache(maxsize=64)
def _minute_text(mjd: int, minutes: int) -> str:
    return f"{date.fromordinal(mjd + _ORDINAL_OF_MJD_ZERO)}T{minutes // 60:02}:{minutes % 60:02}:"


EARLIEST_TIME = (41317 - J2000_MJD) * DAY  # the start of FIRST_YEAR
LATEST_TIME = (88069 - J2000_MJD) * DAY + 100  # the end of LAST_YEAR
