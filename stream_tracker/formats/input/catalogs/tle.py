"""Two-line elements, with or without a line for the name.

Numbers may be Alpha-5, and a checksum is verified where there is one. The drag term may be blank, or have an exponent
of two digits. Lines that have lost their runs of spaces are read if their checksums hold.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.input.catalogs.checks import known_object, mean_elements
from stream_tracker.formats.input.readers.mail import as_written
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.values import parse_number
from stream_tracker.formats.tle_numbers import checksum, from_alpha5
from stream_tracker.messages.exchange import KnownObject

_LINE = re.compile(r"(?m)^[ \t]*([12]) [ \w]{4}\d.{30}")
_POWER = re.compile(r"([ +-])([ \d]{5})([ +-]\d)", re.ASCII)
# An exponent of two digits takes the place of the sign, or of a digit; or it moves the rest of the line.
_ODD_POWER = re.compile(r"([+-]?)\.?(\d{1,6})(?:[Ee]?([+-]\d\d?))?", re.ASCII)
# The fields of lines that are not in their columns, as after a mail or a web page.
_LOOSE_FIRST = re.compile(
    r"1 (\w{1,5}?)([UCS]?) (?:(\d\d ?\d{1,3} ?[A-Z]{1,3}) )?(\d\d) ?(\d{1,3}\.\d{1,8}) ?([+-]?\d?\.\d{1,8}) "
    r"(\S{1,9}) (\S{1,9}) (\d) \d{1,5}",
    re.ASCII,
)
_LOOSE_SECOND = re.compile(
    r"2 (\w{1,5}) ([\d.]{1,8}) ([\d.]{1,8}) (\d{7}) ([\d.]{1,8}) ([\d.]{1,8}) (\d\d?\.\d{8})[\d ]{1,7}"
)
_ANGLE = r"(?:\d\d\d| \d\d|  \d)\.\d{4}"
# Two lines just as the public catalogue writes them, which need none of the care that others do.
_EXACT = re.compile(
    r"1 (\d{5}). (.{8}) (\d\d)(\d{3}\.\d{8}) .{19} ([ -])(\d{5})([+-]\d) 0 .{4}(\d)\n"
    rf"2 \1 ({_ANGLE}) ({_ANGLE}) (\d{{7}}) ({_ANGLE}) ({_ANGLE}) "
    r"([ \d]\d\.\d{8}).{5}(\d)",
    re.ASCII,
)
_FIRST_YEAR_OF_1900S = 57


def recognises(source: Source) -> bool:
    return _LINE.search(as_written(source.head)) is not None


def read(source: Source) -> Iterator[KnownObject]:
    name: str | None = None
    first: tuple[int, str] | None = None
    for number, written in source.lines():
        line = as_written(written).strip()
        if not line:
            continue
        kind = line[0] if _LINE.match(line) else None
        if first and kind != "2":
            source.reject(first[0], "line 2 of this TLE is missing", first[1])
            first = name = None
        if kind == "1":
            first = number, line
        elif kind is None:
            name = None if line.startswith("#") else line.removeprefix("0 ")
        elif first is None:
            source.reject(number, "line 1 of this TLE is missing", line)
            name = None
        else:
            try:
                yield _exact_entry(name, first[1], line) or _entry(name, first[1], line)
            except ValueError as error:
                source.reject(first[0], str(error), f"{first[1]}\n{line}")
            first = name = None
    if first:
        source.reject(first[0], "line 2 of this TLE is missing", first[1])


def _exact_entry(name: str | None, first: str, second: str) -> KnownObject | None:
    """A catalogue has tens of thousands."""
    if (fields := _EXACT.fullmatch(f"{first}\n{second}")) is None:
        return None
    number, launch, year, day, sign, drag, power, check, tilt, node, shape, perigee, anomaly, motion, other = (
        fields.groups()
    )
    if (check, other) != (checksum(first), checksum(second)):
        return None
    angles = float(tilt), float(node), float(perigee), float(anomaly)
    bstar = float(f"{sign}0.{drag}e{power}")
    elements = mean_elements(_epoch(int(year), float(day)), float(motion), float(f"0.{shape}"), *angles, bstar=bstar)
    return known_object(name, int(number), elements, launch)


@lru_cache(maxsize=1024)
def _midnight(year: int, day: int) -> float:
    return parse_utc(f"{year + (1900 if year >= _FIRST_YEAR_OF_1900S else 2000)}-{day:03}T00:00")


def _epoch(year: int, day: float) -> float:
    return _midnight(year, int(day)) + day % 1 * DAY


def _entry(name: str | None, first: str, second: str) -> KnownObject:
    first, second = _first_in_columns(first), _second_in_columns(second)
    for line in (first, second):
        if len(line) < 63:
            raise ValueError(f"line {line[0]} is cut short")
        if line[68:69].strip() not in ("", checksum(line)):
            raise ValueError(f"the checksum of line {line[0]} is wrong")
    if from_alpha5(first[2:7]) != from_alpha5(second[2:7]):
        raise ValueError("its two lines are of different objects")
    if first[62] == "4":
        raise ValueError("its elements are for SGP4-XP, not SGP4")
    year, day = int(parse_number(first[18:20], "the year")), parse_number(first[20:32], "the day")
    elements = mean_elements(
        _epoch(year, day),
        parse_number(second[52:63], "the mean motion"),
        parse_number("0." + second[26:33].replace(" ", "0"), "the eccentricity"),
        *(parse_number(second[start : start + 8], "an angle") for start in (8, 17, 34, 43)),
        bstar=_drag_term(first[53:61]),
    )
    return known_object(name, from_alpha5(first[2:7]), elements, first[9:17])


def _drag_term(text: str) -> float:
    """Digits after an assumed decimal point, and a power of ten. A blank one is zero."""
    if power := _POWER.fullmatch(text):
        return float(f"{power[1]}0.{power[2].replace(' ', '0')}e{power[3].strip()}")
    if not text.strip(" 0.+-"):
        return 0.0
    if (power := _ODD_POWER.fullmatch(text.strip())) is None or not power[3]:
        raise ValueError("columns 54-61 of line 1 are not a drag term")
    return float(f"{power[1]}0.{power[2]}e{power[3]}")


def _first_in_columns(line: str) -> str:
    if line[23:24] + line[61:62] == ". " and len(line) > 62 and line[62] != " ":
        return line
    if (fields := _LOOSE_FIRST.fullmatch(" ".join(line.split()))) is None:
        return line
    number, kind, launch, year, day, _, _, drag, theory = fields.groups("")
    _check_loose(line)
    drag = drag if len(drag) < 9 else ""  # a sign and an exponent of two digits: far too small to matter
    return f"1 {number:>5}{kind:1} {launch:8} {year}{float(day):012.8f} {'':19} {drag:>8} {theory}"


def _second_in_columns(line: str) -> str:
    if line[11:12] + line[54:55] == ".." or (fields := _LOOSE_SECOND.fullmatch(" ".join(line.split()))) is None:
        return line
    _check_loose(line)
    return "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}".format(*fields.groups())


def _check_loose(line: str) -> None:
    """Spaces count for nothing in a checksum, so it still shows that no digit was lost."""
    if line[-1] != checksum("".join(line[:-1].split())):
        raise ValueError(f"line {line[0]} is not in its columns, and its checksum is wrong")
