"""Angles and times whose digits stand together, as in IOD, U.K. and ISON lines."""

import math
import re
from typing import NamedTuple

from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.frames import on_icrf_axes
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.sky_conversions import from_horizon
from stream_tracker.formats.text.values import from_sexagesimal

_DIGITS = re.compile(r"\d+ *", re.ASCII)
_FRAMES = {" ": "MOD", "0": "MOD", "1": "B1855", "2": "B1875", "3": "B1900", "4": "FK4", "5": "ICRF", "6": "J2050"}
_FIRST_YEAR_OF_1900S = 72


class AngleFormat(NamedTuple):
    """The widths of the whole parts of the two angles, and the unit of their uncertainty."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    uncertainty_arcsec: float

    @property
    def is_horizontal(self) -> bool:
        return self.first[0] == 3


def sky_angles(
    collector: Collector, site: str, time: float, form: AngleFormat, epoch_code: str, first: str, signed_second: str
) -> tuple[float, float]:
    """Right ascension and declination (rad, ICRF axes) from the digits and codes that amateurs' formats share."""
    one = math.radians(packed_angle("+", first, form.first, "the first angle"))
    other = math.radians(packed_angle(signed_second[0], signed_second[1:], form.second, "the second angle"))
    if form.is_horizontal:
        return from_horizon(collector.known_site(site), time, one, other)
    if epoch_code not in _FRAMES:
        raise ValueError(f"the epoch code is {quoted(epoch_code)}, and must be from 0 to 6")
    return on_icrf_axes(_FRAMES[epoch_code], time, 15 * one, other)


def full_year(two_digits: str) -> str:
    return ("19" if int(two_digits) >= _FIRST_YEAR_OF_1900S else "20") + two_digits


def packed_angle(sign: str, digits: str, widths: tuple[int, ...], name: str) -> float:
    """`widths` are of the whole parts, such as (2, 2, 2) for DDMMSS; what follows is decimals of the last.

    Digits that were left blank at the end count as zeros.
    """
    if not _DIGITS.fullmatch(digits):
        raise ValueError(f"{name} is {quoted(digits)}, and must be digits")
    digits, parts = digits.rstrip().ljust(sum(widths), "0"), []
    for width in widths[:-1]:
        parts.append(float(digits[:width]))
        digits = digits[width:]
    parts.append(float(f"{digits[: widths[-1]]}.{digits[widths[-1] :]}"))
    return from_sexagesimal(sign, parts, name)


def packed_time(year: str, month: str, day: str, clock: str) -> float:
    """`clock` is HHMMSS and any decimals."""
    clock = clock.rstrip().ljust(6, "0")
    return parse_utc(f"{year}-{month}-{day}T{clock[:2]}:{clock[2:4]}:{clock[4:6]}.{clock[6:]}")
