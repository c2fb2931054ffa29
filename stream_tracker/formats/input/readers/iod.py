"""IOD, the format of amateur observers (Lewis 1998): one position a line, in fixed columns."""

import math
import re
from functools import cache
from typing import NamedTuple

import erfa

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.time import J2000_JD
from stream_tracker.compiled import Array
from stream_tracker.formats.ccsds import rotated
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.forming import Row
from stream_tracker.formats.input.readers.fixed_width import packed_angle, packed_time
from stream_tracker.formats.input.sites import unknown_site_reason
from stream_tracker.formats.input.sky_conversions import from_horizon
from stream_tracker.formats.text.sources import Source
from stream_tracker.observations.tracklet import Image


class _AngleFormat(NamedTuple):
    first: tuple[int, ...]
    second: tuple[int, ...]
    uncertainty_arcsec: float

    @property
    def is_horizontal(self) -> bool:
        return self.first[0] == 3


_ANGLE_FORMATS = {
    "1": _AngleFormat((2, 2, 2), (2, 2, 2), 1),  # HHMMSSs+DDMMSS
    "2": _AngleFormat((2, 2), (2, 2), 60),  # HHMMmmm+DDMMmm
    "3": _AngleFormat((2, 2), (2,), 3600),  # HHMMmmm+DDdddd
    "4": _AngleFormat((3, 2, 2), (2, 2, 2), 1),  # DDDMMSS+DDMMSS
    "5": _AngleFormat((3, 2), (2, 2), 60),  # DDDMMmm+DDMMmm
    "6": _AngleFormat((3,), (2,), 3600),  # DDDdddd+DDdddd
    "7": _AngleFormat((2, 2, 2), (2,), 3600),  # HHMMSSs+DDdddd
}
_EQUINOXES = {"1": erfa.epb2jd(1855), "2": erfa.epb2jd(1875), "3": erfa.epb2jd(1900), "6": erfa.epj2jd(2050)}
_START = re.compile(r"(?m)^[^\n,;|<=]{15} \w{4} [A-Za-z ] (?:19|20)\d{6}")
_MAGNITUDE = re.compile(r"[+-]\d\d[\d ]", re.ASCII)


def recognises(source: Source) -> bool:
    return _START.search(source.head.replace("\xa0", " ")) is not None


def read(collector: Collector) -> None:
    for number, written in collector.source.lines():
        # Mail programs turn spaces into no-break ones.
        line = written.replace("\xa0", " ").ljust(80)
        try:
            if _START.match(line):
                if line[21].upper() not in "CO":
                    _read_position(collector, number, line)
            elif line.lstrip()[:1] != "#" and re.search(r"\d{8}|^\s*\d{5} ", line):
                raise ValueError("it is not an IOD line: the site belongs in columns 17-20, and the date in 24-31")
        except ValueError as error:
            collector.source.reject(number, str(error), written)


def _read_position(collector: Collector, number: int, line: str) -> None:
    if line[47:61].isspace():
        raise ValueError("it reports no position")
    if not re.fullmatch(r"\d{4,} *", line[31:40], re.ASCII):
        raise ValueError(f"the time is {quoted(line[31:40])}, and must be given at least to the minute")
    angle_format = _ANGLE_FORMATS.get(line[44])
    if angle_format is None or line[54] not in "+-":
        raise ValueError("column 45 must hold an angle format from 1 to 7, and column 55 a sign")
    time = packed_time(line[23:27], line[27:29], line[29:31], line[31:40])
    first = math.radians(packed_angle("+", line[47:54], angle_format.first, "the first angle"))
    second = math.radians(packed_angle(line[54], line[55:61], angle_format.second, "the second angle"))
    site = collector.site_name(line[16:20])
    if not angle_format.is_horizontal:
        angles = _on_icrf_axes(line[45], time, 15 * first, second)
    elif site in collector.sites:
        angles = from_horizon(collector.sites[site], time, first, second)
    else:
        raise ValueError(unknown_site_reason(site))
    sigma = _uncertainty(line[62:64]) * angle_format.uncertainty_arcsec * ARCSEC
    magnitude = int(line[66:70].replace(" ", "0")) / 10 if _MAGNITUDE.fullmatch(line[66:70]) else None
    row = Row(number, Image(time, *angles, sigma or None, magnitude), _uncertainty(line[41:43]))
    collector.add_loose_image(row, site, " ".join(line[:15].split()) or None)


def _uncertainty(code: str) -> float:
    """MX stands for M times ten to the power X - 8."""
    if code.isspace():
        return 0.0
    if not re.fullmatch(r"\d\d", code, re.ASCII):
        raise ValueError(f"the uncertainty is {quoted(code)}, and must be two digits")
    return int(code[0]) * 10.0 ** (int(code[1]) - 8)


def _on_icrf_axes(epoch_code: str, time: float, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    if epoch_code == "5" or ra_rad > math.tau or abs(dec_rad) > math.pi / 2:
        return ra_rad, dec_rad
    if epoch_code == "4":
        ra, dec = erfa.fk45z(ra_rad, dec_rad, erfa.epb(J2000_JD, time / DAY))
        return float(ra), float(dec)
    if epoch_code in "0 ":
        return rotated(erfa.pmat06(J2000_JD, time / DAY).T, ra_rad, dec_rad)
    if epoch_code not in _EQUINOXES:
        raise ValueError(f"the epoch code is {quoted(epoch_code)}, and must be from 0 to 6")
    return rotated(_precession(epoch_code), ra_rad, dec_rad)


@cache
def _precession(epoch_code: str) -> Array:
    return erfa.pmat06(*_EQUINOXES[epoch_code]).T
