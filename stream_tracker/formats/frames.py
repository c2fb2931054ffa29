"""Frames and time scales by the names that files give them. Functions raise `ValueError` with the cause.

EME2000, J2000 and FK5 are taken as the ICRF, from which they differ by 0.02 arcsec. B1950 is FK4.
"""

import math
import re
from functools import lru_cache

import erfa
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.earth_orientation import earth_orientation
from stream_tracker.astro.frames import gcrf_to_itrf, teme_to_gcrf
from stream_tracker.astro.time import J2000_JD, TT_MINUS_TAI, tai_minus_utc, utc_from_time
from stream_tracker.compiled import Array
from stream_tracker.formats.errors import quoted

TIME_SCALES = ("UTC", "TAI", "TT", "TDT", "GPS", "UT1", "TDB")

_TT_MINUS_SCALE = {"TT": 0.0, "TDT": 0.0, "TAI": TT_MINUS_TAI, "GPS": TT_MINUS_TAI + 19}
_FRAMES = {
    # EME2000 lies 0.02 arcsec from the ICRF, which is 5 m at GEO.
    "ICRF": r"(?:M?EME|ECI|FK5|MEANOF|MEAN)?J?20000?|M?J2000(?:EQ|ECI)|J2K|FK5|[GI]CR[FS]\d?(?:J2000)?",
    "TEME": r"TEME(?:OFDATE)?",
    "MOD": r"MOD|MEANOFDATE|OFDATE|DATE",
    "TOD": r"TOD|TRUEOFDATE|TETE",
    "APPARENT": r"APPARENT|APP|GAPPT|JNOW",
    "CIRF": r"CIR[FS]",
    "ITRF": r"ITR[FS]\w*|ECEF|ECR|ECRECEF",
    "FK4": r"(?:FK4)?B?19500?|FK4",
}
_EQUINOX = re.compile(r"([BJ]?)((?:18|19|20|21)\d\d(?:\.\d{0,12})?)", re.ASCII)


def time_on_scale(as_if_utc: float, scale: str) -> float:
    """The time of a reading on one of `TIME_SCALES`, from the time that the same reading would be in UTC."""
    if scale == "UTC":
        return as_if_utc
    reading = as_if_utc - tai_minus_utc(utc_from_time(as_if_utc)[0]) - TT_MINUS_TAI
    if scale in _TT_MINUS_SCALE:
        return reading + _TT_MINUS_SCALE[scale]
    if scale == "UT1":
        return reading - float(earth_orientation(np.array([as_if_utc]))[0][0])
    if scale == "TDB":
        return reading - float(erfa.dtdb(J2000_JD, reading / DAY, 0.0, 0.0, 0.0, 0.0))
    raise ValueError(f"the time scale {quoted(scale)} cannot be used; give one of {', '.join(TIME_SCALES)}")


@lru_cache(maxsize=256)
def frame_named(name: str) -> str:
    """ICRF, TEME, MOD, TOD, APPARENT, CIRF, ITRF, FK4, or the epoch of a mean equinox, such as J2024.5."""
    name = name.strip().upper()
    plain = re.sub(r"[\W_]+", "", name).removesuffix("EARTH")
    if frame := next((frame for frame, names in _FRAMES.items() if re.fullmatch(names, plain)), None):
        return frame
    if equinox := _EQUINOX.fullmatch(name):
        year = float(equinox[2])
        return {2000.0: "ICRF", 1950.0: "FK4"}.get(year) or f"{equinox[1] or ('B' if year < 1984 else 'J')}{year}"
    raise ValueError(f"the frame {quoted(name)} cannot be used; give EME2000, ICRF, GCRF, MOD, TOD, TEME or ITRF")


def is_earth_fixed(frame: str) -> bool:
    return frame_named(frame) == "ITRF"


def rotation_to_gcrf(frame: str, time: float) -> Array | None:
    """The matrix at a time (`astro.time` seconds), or None for a frame that has the GCRF's axes already."""
    match frame := frame_named(frame):
        case "ICRF":
            return None
        case "TEME":
            return teme_to_gcrf(time)
        case "MOD":
            return erfa.pmat06(J2000_JD, time / DAY).T
        case "TOD" | "APPARENT":
            return erfa.pnm06a(J2000_JD, time / DAY).T
        case "CIRF":
            return erfa.c2i06a(J2000_JD, time / DAY).T
        case "ITRF":
            return gcrf_to_itrf(time).T
        case "FK4":
            raise ValueError("the frame FK4 serves only for angles on the sky; give EME2000")
    return erfa.pmat06(*(erfa.epb2jd if frame[0] == "B" else erfa.epj2jd)(float(frame[1:]))).T


def on_icrf_axes(frame: str, time: float, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    """Right ascension and declination (rad) from those in a named frame."""
    if frame_named(frame) == "FK4":
        ra, dec = erfa.fk45z(*rotated(np.eye(3), ra_rad, dec_rad), erfa.epb(J2000_JD, time / DAY))
        return float(ra), float(dec)
    rotation = rotation_to_gcrf(frame, time)
    return (ra_rad, dec_rad) if rotation is None else rotated(rotation, ra_rad, dec_rad)


def rotated(rotation: Array, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    """The longitude and latitude (rad) of a direction after a rotation."""
    if not abs(dec_rad) <= math.pi / 2 or not -math.pi <= ra_rad <= 2 * math.pi:
        raise ValueError(f"the angles {math.degrees(ra_rad):g} and {math.degrees(dec_rad):g} deg are out of range")
    ra, dec = erfa.c2s(rotation @ erfa.s2c(ra_rad, dec_rad))
    return float(ra) % math.tau, float(dec)
