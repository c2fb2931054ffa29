"""Two-line elements, with or without a line for the name."""

import re
from collections.abc import Iterator

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.input.catalogs.checks import known_object, mean_elements
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.values import parse_number
from stream_tracker.formats.tle_numbers import checksum, from_alpha5
from stream_tracker.messages.exchange import KnownObject

_LINE = re.compile(r"(?m)^[ \t]*([12]) [ \w]{4}\d.{30}")
_POWER = re.compile(r"([ +-])([ \d]{5})([ +-]\d)", re.ASCII)
_FIRST_YEAR_OF_1900S = 57


def recognises(source: Source) -> bool:
    return _LINE.search(source.head) is not None


def read(source: Source) -> Iterator[KnownObject]:
    name: str | None = None
    first: tuple[int, str] | None = None
    for number, written in source.lines():
        line = written.replace("\xa0", " ").strip()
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
                yield _entry(name, first[1], line)
            except ValueError as error:
                source.reject(first[0], str(error), f"{first[1]}\n{line}")
            first = name = None
    if first:
        source.reject(first[0], "line 2 of this TLE is missing", first[1])


def _entry(name: str | None, first: str, second: str) -> KnownObject:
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
    year += 1900 if year >= _FIRST_YEAR_OF_1900S else 2000
    drag = _POWER.fullmatch(first[53:61])
    if drag is None:
        raise ValueError("columns 54-61 of line 1 are not a drag term")
    elements = mean_elements(
        parse_utc(f"{year}-{int(day):03}T00:00") + day % 1 * DAY,
        parse_number(second[52:63], "the mean motion"),
        parse_number("0." + second[26:33].replace(" ", "0"), "the eccentricity"),
        *(parse_number(second[start : start + 8], "an angle") for start in (8, 17, 34, 43)),
        bstar=float(f"{drag[1]}0.{drag[2].replace(' ', '0')}e{drag[3].strip()}"),
    )
    return known_object(name, from_alpha5(first[2:7]), elements)
