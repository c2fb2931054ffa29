"""Angles and times whose digits stand together, as in IOD and ISON lines."""

import re

from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.text.values import from_sexagesimal

_DIGITS = re.compile(r"\d+ *", re.ASCII)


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
