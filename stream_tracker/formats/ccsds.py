"""What the CCSDS messages share: KVN lines, time systems and frames. Functions raise `ValueError` with the cause."""

import math
import re
from collections.abc import Iterator

import erfa
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.earth_orientation import earth_orientation
from stream_tracker.astro.frames import gcrf_to_itrf, teme_to_gcrf
from stream_tracker.astro.time import J2000_JD, TT_MINUS_TAI, parse_utc, tai_minus_utc, utc_from_time
from stream_tracker.compiled import Array
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.values import parse_number

# EME2000 lies 0.02 arcsec from the ICRF, which is 5 m at GEO.
_INERTIAL = re.compile(r"EME2000|J2000|GCRF\d?|ICRF\d?|ICRS")
_TT_MINUS_SYSTEM = {"TT": 0.0, "TDT": 0.0, "TAI": TT_MINUS_TAI, "GPS": TT_MINUS_TAI + 19}
_UNIT = re.compile(r"\[[^\[\]]{0,20}\]$")
STATE_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_KEYWORDS = [
    (row, column, f"C{STATE_AXES[row]}_{STATE_AXES[column]}") for row in range(6) for column in range(row + 1)
]
TIME_SYSTEMS = ("UTC", "TAI", "TT", "TDT", "GPS", "UT1", "TDB")


def is_kvn_with(source: Source, messages: str) -> bool:
    return re.search(rf"(?im)^[ \t]*CCSDS_(?:{messages})_VERS[ \t]*=", source.head) is not None


def kvn_fields(source: Source) -> Iterator[tuple[int, str, str]]:
    """Line, keyword in capitals, and value; a line with no equals sign is all keyword. Comments are left out."""
    for number, line in source.lines():
        keyword, _, value = line.partition("=")
        keyword = keyword.strip().upper()
        if not keyword.startswith(("COMMENT", "#")):
            yield number, keyword, value.strip()


def ccsds_number(text: str, name: str) -> float:
    """A value that may be followed by its unit in brackets."""
    return parse_number(_UNIT.sub("", text), name)


def time_in_system(text: str, system: str) -> float:
    time = parse_utc(text)
    if system == "UTC":
        return time
    reading = time - tai_minus_utc(utc_from_time(time)[0]) - TT_MINUS_TAI
    if system in _TT_MINUS_SYSTEM:
        return reading + _TT_MINUS_SYSTEM[system]
    if system == "UT1":
        return reading - float(earth_orientation(np.array([time]))[0][0])
    if system == "TDB":
        return reading - float(erfa.dtdb(J2000_JD, reading / DAY, 0.0, 0.0, 0.0, 0.0))
    raise ValueError(f"TIME_SYSTEM {quoted(system)} cannot be used; give one of {', '.join(TIME_SYSTEMS)}")


def is_earth_fixed(frame: str) -> bool:
    return frame.startswith("ITRF")


def rotation_to_gcrf(frame: str, time: float) -> Array | None:
    """None for a frame that has the GCRF's axes already."""
    frame = frame.removesuffix("_EARTH")
    if _INERTIAL.fullmatch(frame):
        return None
    if frame in ("TEME", "TEMEOFDATE"):
        return teme_to_gcrf(time)
    if frame in ("MOD", "TOD"):
        return (erfa.pmat06 if frame == "MOD" else erfa.pnm06a)(J2000_JD, time / DAY).T
    if is_earth_fixed(frame):
        return gcrf_to_itrf(time).T
    raise ValueError(f"the frame {quoted(frame)} cannot be used; give EME2000, ICRF, GCRF, MOD, TOD, TEME or ITRF")


def rotated(rotation: Array, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    if not abs(dec_rad) <= math.pi / 2 or not -math.pi <= ra_rad <= 2 * math.pi:
        raise ValueError(f"the angles {math.degrees(ra_rad):g} and {math.degrees(dec_rad):g} deg are out of range")
    ra, dec = erfa.c2s(rotation @ erfa.s2c(ra_rad, dec_rad))
    return float(ra) % math.tau, float(dec)
