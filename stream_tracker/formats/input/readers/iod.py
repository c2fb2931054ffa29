"""IOD, the format of amateur observers (Lewis 1998): one position a line, in fixed columns.

All seven angle formats and all epoch codes are read. "Of date" is the mean equator and equinox, 1950 is FK4, and
azimuth and elevation are taken as free of refraction. The stated uncertainty of position is the sigma, widened by the
object's motion within the stated uncertainty of time. Station reports (C, O) and the prose of a mail are skipped. Lines
that a mail program has indented, quoted or stripped of their runs of spaces are read too.
"""

import re

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.readers import uk
from stream_tracker.formats.input.readers.fixed_width import AngleFormat, packed_time, sky_angles
from stream_tracker.formats.input.readers.mail import as_written
from stream_tracker.formats.text.sources import Source
from stream_tracker.observations.tracklet import Image

_ANGLE_FORMATS = {
    "1": AngleFormat((2, 2, 2), (2, 2, 2), 1),  # HHMMSSs+DDMMSS
    "2": AngleFormat((2, 2), (2, 2), 60),  # HHMMmmm+DDMMmm
    "3": AngleFormat((2, 2), (2,), 3600),  # HHMMmmm+DDdddd
    "4": AngleFormat((3, 2, 2), (2, 2, 2), 1),  # DDDMMSS+DDMMSS
    "5": AngleFormat((3, 2), (2, 2), 60),  # DDDMMmm+DDMMmm
    "6": AngleFormat((3,), (2,), 3600),  # DDDdddd+DDdddd
    "7": AngleFormat((2, 2, 2), (2,), 3600),  # HHMMSSs+DDdddd
}
_START = re.compile(r"(?m)^[^\n,;|<=]{15} \w{4} [A-Za-z ] (?:19|20)\d{6}")
_MAGNITUDE = re.compile(r"[+-]\d\d[\d ]", re.ASCII)
_IN_COLUMNS = re.compile(r".{23}[\d ]{17} [\d ]{2} \d[\d ] [\d ]{7}[+-][\d ]{6} [\d ]{2} [A-Z ][ +-]", re.ASCII)
# The same fields, parted by one space each. Of two pairs of digits before the angles, the first may be missing.
_COLLAPSED = re.compile(
    r"(?m)^ ?(?:([^\n,;|<=]{1,16}?) )??(\w{4})(?: ([A-Za-z]))? ((?:19|20)\d{6,15})(?: (\d\d))??"
    r"(?: ([1-7]\d?) (\d{2,7}) ?([+-]\d{2,6})(?: (\d\d))?(?: ([A-Z]))?(?: ?([+-]\d{2,3}))?(?= |$)|(?= [A-Z]| ?$))",
    re.ASCII,
)


def recognises(source: Source) -> bool:
    head = as_written(source.head)
    return bool(_START.search(head)) or any(line[6] for line in _COLLAPSED.finditer(re.sub(r"[ \t]+", " ", head)))


def read(collector: Collector) -> None:
    others = uk.Report(collector)  # a digest of mails has reports in every format
    for number, written in collector.source.lines():
        line = _in_columns(as_written(written))
        try:
            if _START.match(line):
                if line[21].upper() not in "CO":
                    _read_position(collector, number, line)
            elif not others.read(number, line) and line.lstrip()[:1] != "#" and re.search(r"\d{8}|^\s*\d{5} ", line):
                raise ValueError("it is not an IOD line: the site belongs in columns 17-20, and the date in 24-31")
        except ValueError as error:
            collector.source.reject_error(number, error, written)


def _in_columns(line: str) -> str:
    """With its fields back in place, if it was indented or its spaces were collapsed."""
    if not (_START.match(line) and _IN_COLUMNS.match(line.ljust(80))) and (
        found := _COLLAPSED.match(" ".join(line.split()))
    ):
        label, site, status, time, time_code, codes, first, second, code, kind, magnitude = found.groups("")
        if first or status in ("C", "O"):
            line = f"{label[:15]:15} {site} {status:1} {time:17} {time_code:2} {codes:2} {first:7}{second:7} "
            line += f"{code:2} {kind:1}{magnitude}"
    return line.ljust(80)


def _read_position(collector: Collector, number: int, line: str) -> None:
    if line[47:61].isspace():
        raise ValueError("it reports no position")
    if not re.fullmatch(r"\d{4,} *", line[31:40], re.ASCII):
        raise ValueError(f"the time is {quoted(line[31:40])}, and must be given at least to the minute")
    angle_format = _ANGLE_FORMATS.get(line[44])
    if angle_format is None or line[54] not in "+-":
        raise ValueError("column 45 must hold an angle format from 1 to 7, and column 55 a sign")
    time = packed_time(line[23:27], line[27:29], line[29:31], line[31:40])
    site = collector.site_name(line[16:20])
    angles = sky_angles(collector, site, time, angle_format, line[45], line[47:54], line[54:61])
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
