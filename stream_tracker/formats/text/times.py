"""Times as people and formats write them. Each function raises `ValueError` with the cause.

These are ISO 8601 by calendar or day of year, with any zone offset or a leap second; `14.03.2024 22:10:05`; `3/14/2024
10:10:05 PM`; `14-Mar-2024 22:10:05`; a JD; an MJD from 50000; and Unix seconds or milliseconds. A date such as
03/04/2024 is settled by another in the file whose day is past the twelfth, or by `--date-order`.
"""

import math
import re
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import FIRST_YEAR, LAST_YEAR, parse_utc, time_from_utc
from stream_tracker.formats.errors import quoted

_MJD_ZERO = date(1858, 11, 17).toordinal()
_FIRST_MJD, _END_MJD = (date(year, 1, 1).toordinal() - _MJD_ZERO for year in (FIRST_YEAR, LAST_YEAR + 1))
_JD_OF_MJD_ZERO = Decimal("2400000.5")
_UNIX_EPOCH_MJD = 40587
_LAST_SPREADSHEET_DAY = 50_000  # 2036 in a spreadsheet, and 1995 as an MJD
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COUNT = re.compile(r"\d{5,13}(?:[.,]\d{0,30})?", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d(?:[.,]\d*)?)(.*)", re.ASCII)
_WRITTEN = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ] ?(\d{1,4})(?:T|,? +|_)"
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))? ?([ap]m)? ?(?:Z|UTC?|GMT)? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)


def parse_time(text: str, date_order: Callable[[str], str]) -> float:
    """UTC as ISO 8601, a written date and time, or a count of days. `date_order` is asked of one like 01/02/2024."""
    try:
        return parse_utc(text)
    except ValueError:
        plain = " ".join(text[:80].split()).removeprefix("'")
        if compact := _COMPACT.fullmatch(plain):
            return parse_utc("{}-{}-{}T{}:{}:{}{}".format(*compact.groups()))
        if _COUNT.fullmatch(plain):
            return _time_from_count(plain)
        if (written := _WRITTEN.fullmatch(plain)) is None:
            raise
    first, mark, second, third, hour, minute, seconds, half, sign, zone_hours, zone_minutes = written.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and mark != "." and date_order(text) == "mdy"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    if len(year) != 4:
        raise ValueError(f"{quoted(text)} needs a year of four digits")
    if half and int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (half.lower() == "pm"))
    zone = f"{sign}{zone_hours:0>2}:{zone_minutes or '00'}" if sign else ""
    return parse_utc(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute}:{seconds or '00'}{zone}")


def evident_date_order(texts: Iterable[str]) -> str | None:
    """`dmy` or `mdy`, if days past the twelfth show it, and all agree."""
    orders = set()
    for text in texts:
        if match := re.match(r"\s*'?(\d\d?)[-/ ](\d\d?)[-/ ]\d{4}", text, re.ASCII):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                orders.add("dmy" if first > second else "mdy")
    return orders.pop() if len(orders) == 1 else None


def resolution_s(text: str) -> float:
    """The step of the last digit of a time."""
    text = text.strip()[:80]
    decimals = re.search(r"[.,](\d*)(?!.*[.,])", text.partition(":")[2] or text)
    step = 10.0 ** -len(decimals[1]) if decimals else 1.0
    if _COUNT.fullmatch(text):
        whole = len(re.split("[.,]", text)[0])
        return step * (DAY if whole <= 7 else 1.0 if whole <= 10 else 1e-3)
    return 60.0 if text.count(":") == 1 else step


def gps_seconds(text: str) -> float | None:
    """The time of a count of seconds since the start of GPS time, if the text is one."""
    if not re.fullmatch(r"\d{9,10}(?:[.,]\d{0,30})?", text := text.strip(), re.ASCII):
        return None
    return parse_utc("1980-01-06T00:00") + float(text.replace(",", "."))


def zone_offset_s(zone: str) -> float:
    """Local time minus UTC, from `UTC+1`, `-03:30` or a number of hours."""
    match = re.fullmatch(r"(?:UTC?|GMT|Z)? ?(?:([+-]?)(\d\d?(?:\.\d+)?)(?::?([0-5]\d))?)?", zone.replace("\u2212", "-"))
    if match is None or float(match[2] or 0) > 14:
        raise ValueError(f"the time zone is {quoted(zone)}, and must be an offset such as UTC+1")
    return (-1 if match[1] == "-" else 1) * (3600 * float(match[2] or 0) + 60 * int(match[3] or 0))


def _time_from_count(text: str) -> float:
    """A Julian date, a modified one, or Unix seconds or milliseconds: their ranges do not overlap."""
    # A float holds a Julian date only to 40 microseconds.
    count = Decimal(text.replace(",", "."))
    if count < _LAST_SPREADSHEET_DAY:
        raise ValueError(f"{quoted(text)} may be an MJD or a spreadsheet's count of days; write it as a date and time")
    for mjd in (count, count - _JD_OF_MJD_ZERO, *(count / day + _UNIX_EPOCH_MJD for day in (86400, 86400_000))):
        if _FIRST_MJD <= mjd < _END_MJD:
            return time_from_utc(math.floor(mjd), round(float(mjd % 1) * DAY, 6))
    raise ValueError(f"{quoted(text)} is no JD, MJD or Unix time between the years {FIRST_YEAR} and {LAST_YEAR}")
