"""What the CCSDS messages share: KVN lines, numbers and times. Functions raise `ValueError` with the cause."""

import re
from collections.abc import Iterator

from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.frames import time_on_scale
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.units import conversion
from stream_tracker.formats.text.values import parse_number

_UNIT = re.compile(r"\[([^\[\]]{0,20})\]$")
_FORTRAN_POWER = re.compile(r"(?<=[\d.])[Dd](?=[+-]?\d)")
STATE_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_KEYWORDS = [
    (row, column, f"C{STATE_AXES[row]}_{STATE_AXES[column]}") for row in range(6) for column in range(row + 1)
]


def is_kvn_with(source: Source, messages: str) -> bool:
    return re.search(rf"(?im)^[ \t]*CCSDS_(?:{messages})_VERS[ \t]*=", source.head) is not None


def kvn_fields(source: Source) -> Iterator[tuple[int, str, str]]:
    """Line, keyword in capitals, and value; a line with no equals sign is all keyword. Comments are left out."""
    for number, line in source.lines():
        keyword, _, value = line.partition("=")
        keyword = keyword.strip().upper()
        if not keyword.startswith(("COMMENT", "#")):
            yield number, keyword, value.strip()


def stated_unit(text: str) -> str | None:
    """What follows a value in brackets."""
    unit = _UNIT.search(text) if text.endswith("]") else None
    return unit[1].strip() if unit and unit[1].strip().lower() not in ("", "n/a") else None


def ccsds_number(text: str, name: str, unit: str | None = None) -> float:
    """A value in `unit`, which is the standard's. If another follows it in brackets, it is converted."""
    try:
        return parse_number(text, name)
    except ValueError:
        written = stated_unit(text)
        # Some writers put [km] after every part of a state.
        is_usual = not written or not unit or (written == "km" and unit.startswith("km"))
        factor = 1.0 if is_usual else conversion(written or "", unit or "", name)
        return factor * parse_number(_FORTRAN_POWER.sub("e", _UNIT.sub("", text)), name)


def time_in_system(text: str, system: str) -> float:
    """`astro.time` seconds."""
    return time_on_scale(parse_utc(text), system)
