"""The Minor Planet Center's 80 columns, with the second lines of roving observers and of those in orbit.

Find_Orb's finer forms of the time and the angles are read too.

Those are `K240314:230000125` to the millisecond, `K240314.958333333`, a JD, an MJD as `M060383.9`, and decimal or
packed angles. A right ascension with three digits before its first point or space is in degrees. Each sigma is widened
by the object's motion within the rounding of its time.
"""

import math
import re

import msgspec

from stream_tracker.astro.constants import AU, DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.readers.fixed_width import packed_angle, packed_time
from stream_tracker.formats.input.readers.mail import as_written
from stream_tracker.formats.input.site_names import orbiting_site, roving_site
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.times import parse_time
from stream_tracker.formats.text.values import parse_angle, parse_number
from stream_tracker.observations.tracklet import Image

_DATES = r"\d{4} [ \d]\d [ \d]\d\.\d|[JK]\d{6}[.:]\d|(?:M0|24)\d{5}\.\d"
_START = re.compile(rf"(?m)^[^\n,;|<=]{{15}}(?:{_DATES})", re.ASCII)
_HEADER = re.compile(r"(?i)(?:COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2)\b|#")
_DATE = re.compile(_DATES)
_UNUSABLE = {"R": "radar", "r": "radar", "O": "an offset from a planet", "X": "withdrawn", "x": "withdrawn"}
_SECOND_LINES = ("s", "v")


def recognises(source: Source) -> bool:
    return _START.search(as_written(source.head)) is not None


def read(collector: Collector) -> None:
    source = collector.source
    waiting: tuple[int, str] | None = None
    for number, written in source.lines():
        line = as_written(written)
        first, waiting = waiting, None
        is_record = _START.match(line) is not None
        if first and not (is_record and line[14] == first[1][14].lower() and line[15:32] == first[1][15:32]):
            source.reject(first[0], "its second line, with the observer's position, is missing", first[1])
            first = None
        try:
            if not is_record:
                if not _HEADER.match(line) and _DATE.search(line):
                    raise ValueError("its columns are shifted: the date belongs in columns 16-32")
            elif first:
                _read_position(collector, *first, line)
            elif line[14] in _SECOND_LINES:
                raise ValueError("it is a second line, and its first is missing")
            elif line[14].lower() in _SECOND_LINES:
                waiting = number, line
            else:
                _read_position(collector, number, line, None)
        except ValueError as error:
            source.reject_error(first[0] if first else number, error, f"{first[1]}\n{line}" if first else line)
    if waiting:
        source.reject(waiting[0], "its second line, with the observer's position, is missing", waiting[1])


def _read_position(collector: Collector, number: int, line: str, second_line: str | None) -> None:
    if line[14] in _UNUSABLE:
        raise ValueError(f"column 15 marks it as {_UNUSABLE[line[14]]}, which cannot be used")
    if len(line.rstrip()) < 80 or line[44] not in "+-":
        raise ValueError("the line must have the sign of declination in column 45, and the site in columns 78-80")
    time, step_s = _time(line[15:32].rstrip())
    ra, dec = _angle(line[32:44], "right ascension"), _angle(line[44:56], "declination")
    # Three digits before the first point or space are degrees.
    ra *= 1 if re.match(r"\d{3}[. ]", line[32:44]) else 15
    image = Image(time, math.radians(ra), math.radians(dec), magnitude=collector.optional(line[65:70], "the magnitude"))
    code = line[77:80]
    if second_line is None:
        site = collector.site_name(code, is_mpc_code=True)
    elif line[14] == "V":
        longitude, latitude, height = _numbers(second_line[34:44], second_line[45:55], second_line[56:61])
        site = collector.add_site(roving_site(code, latitude, longitude, height))
    elif second_line[32:33] in ("1", "2"):
        unit = 1.0 if second_line[32] == "1" else AU
        x, y, z = _numbers(second_line[34:46], second_line[46:58], second_line[58:70])
        image = msgspec.structs.replace(image, observer_gcrf_km=(x * unit, y * unit, z * unit))
        site = collector.add_site(orbiting_site(code))
    else:
        raise ValueError("column 33 of the second line must be 1 for km, or 2 for au")
    # Five decimals of a day are 0.86 s, in which a geostationary object moves 13 arcsec.
    rounding_s = step_s / math.sqrt(12)
    collector.add_loose_image(Row(number, image, rounding_s), site, " ".join(line[:12].split()) or None)


def _time(text: str) -> tuple[float, float]:
    """And the step of its last digit, in seconds."""
    if not re.fullmatch(r".{10}\.\d+|.{7}\.\d+|.{7}:\d{6,}", text, re.ASCII):
        raise ValueError(f"the date is {quoted(text)}, and must be such as 2024 03 14.958333")
    day, _, decimals = text.replace(":", ".").partition(".")
    if day[0] in "JK":
        day = f"{19 if day[0] == 'J' else 20}{day[1:3]} {day[3:5]} {day[5:]}"
    if ":" in text:
        return packed_time(day[:4], day[5:7], day[8:], decimals), 10.0 ** (6 - len(decimals))
    step_s = DAY * 10.0 ** -len(decimals)
    if " " not in day:
        return parse_time(text.removeprefix("M"), str), step_s
    midnight = parse_utc(f"{day[:4]}-{day[5:7]}-{day[8:]}".replace(" ", "0") + "T00:00")
    return midnight + round(float("0." + decimals) * DAY, 6), step_s


def _angle(text: str, name: str) -> float:
    if packed := re.fullmatch(r"([+-]?)(\d{7,} *)", text, re.ASCII):
        return packed_angle(packed[1], packed[2], (2, 2, 2), name)
    return parse_angle(text, name)[0]


def _numbers(*fields: str) -> list[float]:
    return [parse_number(field.replace(" ", ""), "the observer's position") for field in fields]
