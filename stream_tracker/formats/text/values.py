"""Numbers and angles as people write them. Each function raises `ValueError` with the cause."""

import math
import re

from stream_tracker.formats.errors import quoted

# Typeset and full-width signs, and spaces that do not break.
_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009", "---.   ")
_ABSENT = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_PART = r"(\d{1,3}(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?) ?{_PART}(?: ?([hd°º:]) ?| +|$)(?:{_PART}(?: ?[m'\u2032\u2019:] ?| +|$)"
    rf"""(?:{_PART} ?(?:s|"|''|\u2033|\u201d)?)?)?""",
    re.ASCII | re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '\u2019]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '\u2019]\d{3})+(?:,\d*)?"),
}


def is_absent(text: str) -> bool:
    """Whether a cell says, in one of the usual ways, that it has no value."""
    return text.strip().lower() in _ABSENT


def parse_number(text: str, name: str, decimal_mark: str | None = None) -> float:
    """A finite number. Thousands may be grouped where the `decimal_mark` is known."""
    plain = text.translate(_SIGNS).strip().removeprefix("'")
    if decimal_mark and _GROUPED[decimal_mark].fullmatch(plain):
        plain = re.sub(rf"[^\d+\-{decimal_mark}]", "", plain)
    try:
        if "_" not in plain and math.isfinite(number := float(plain.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f"{name} is {quoted(text)}, which is not a number" if plain else f"{name} is empty")


def decimal_mark_of(*cells: str) -> str | None:
    """The mark that these numbers use, which must be too small to have thousands."""
    text = "".join(cells)
    return "," if "," in text else "." if "." in text else None


def parse_angle(text: str, name: str) -> tuple[float, str]:
    """A decimal or sexagesimal angle, and its form: `decimal`, `sexagesimal`, or `hours` or `deg` if it is marked."""
    try:
        return parse_number(text, name), "decimal"
    except ValueError:
        match = _SEXAGESIMAL.fullmatch(text.translate(_SIGNS).strip().removeprefix("'")[:80])
        if match is None:
            raise
    sign, whole, mark, minutes, seconds = match.groups()
    parts = [float(part.replace(",", ".")) for part in (whole, minutes, seconds) if part]
    if any(part % 1 for part in parts[:-1]):
        raise ValueError(f"{name} is {quoted(text)}, where only the last part may have decimals")
    form = "sexagesimal" if mark in (None, ":") else "hours" if mark in "hH" else "deg"
    return from_sexagesimal(sign, parts, name), form


def from_sexagesimal(sign: str, parts: list[float], name: str) -> float:
    """The sign stands apart, because -00 has none as a number. Rounding may leave a last part of exactly 60."""
    if any(part >= 60 for part in parts[1:-1]) or (len(parts) > 1 and parts[-1] > 60):
        raise ValueError(f"{name} has minutes or seconds past 60")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if sign == "-" else size
