"""The U.K. format of amateur observers (Royal Greenwich Observatory), one position a line, and its short form, RDE.

Angle formats 1 to 6 are read, with the epoch codes and the sigmas of IOD; 7 to 9 are rejected. The site is in columns
8-11, or in the header of an RDE report. The label is the international designator.
"""

import math
import re

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.readers.fixed_width import AngleFormat, full_year, packed_time, sky_angles
from stream_tracker.formats.input.readers.mail import as_written
from stream_tracker.formats.text.sources import Source
from stream_tracker.observations.tracklet import Image

# The last is the size of one count in the four columns of accuracy.
_ANGLE_FORMATS = {
    "1": AngleFormat((2, 2, 2), (2, 2, 2), 0.1),  # HHMMSSss+DDMMSSs, SSSs
    "2": AngleFormat((2, 2), (2, 2), 0.6),  # HHMMmmmm+DDMMmmm, MMmm
    "3": AngleFormat((2, 2), (2,), 3.6),  # HHMMmmmm+DDddddd, Dddd
    "4": AngleFormat((3, 2, 2), (2, 2, 2), 0.1),
    "5": AngleFormat((3, 2), (2, 2), 0.6),
    "6": AngleFormat((3,), (2,), 3.6),
}
_LINE = re.compile(r"(?m)^[ \t]*(\d{5}\w\w\d{4}\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[\d ]{4}[^\n,;|]{20,})$", re.ASCII)
_LAYOUT = re.compile(r".{17}\d{4}[\d ]{11}[\d ]\d\d[\d ]{7}[ +-]\d[\d ]{10}[\d ]", re.ASCII)
_MAGNITUDE = re.compile(r"[ +\d-]\d[\d ]", re.ASCII)
# Site, year and month, accuracy of time, time standard, angle format, accuracy of position, and epoch.
_RDE_HEADER = re.compile(r"(?m)^[ \t]*(\d{4}) +(\d\d)([01]\d) +(\d\.\d)\d(\d) +(\d{3})(\d)[ \t]*$", re.ASCII)
_RDE_POSITION = re.compile(r"(\d{5}\w\w) +(\d{6})\.(\d{0,4}) +(\d{6})([ +-])(\d{6})(?: *(-?\d\d?\.\d)\b)?.*", re.ASCII)
_PIECE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"


def recognises(source: Source) -> bool:
    head = as_written(source.head)
    return bool(_LINE.search(head) or _RDE_HEADER.search(head))


def read(collector: Collector) -> None:
    report = Report(collector)
    for number, written in collector.source.lines():
        line = as_written(written)
        try:
            if not report.read(number, line) and re.search(r"^\s*\d{7}", line):
                raise ValueError("it is not a line of the U.K. or the RDE format")
        except ValueError as error:
            collector.source.reject_error(number, error, written)


class Report:
    """Reads line by line. An RDE report gives its site, month and day on lines of their own."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._header: re.Match[str] | None = None
        self._day: str | None = None

    def read(self, number: int, line: str) -> bool:
        """Whether the line was of one of the two formats. Raises `ValueError` for a bad one."""
        line = line.strip()
        if _LINE.fullmatch(line.ljust(55)):
            self._read_uk(number, line.ljust(80))
        elif header := _RDE_HEADER.fullmatch(line):
            self._header, self._day = header, None
        elif self._header and line == "999":
            self._header = None
        elif self._header and re.fullmatch(r"\d\d?", line, re.ASCII):
            self._day = line.zfill(2)
        elif position := _RDE_POSITION.fullmatch(line):
            self._read_rde(number, position)
        else:
            return False
        return True

    def _read_uk(self, number: int, line: str) -> None:
        if not _LAYOUT.match(line):
            raise ValueError("its columns are shifted: the angle format belongs in column 34, and the epoch in 55")
        if (angle_format := _ANGLE_FORMATS.get(line[33])) is None:
            raise ValueError(f"the angle format is {quoted(line[33])}, and must be from 1 to 6")
        if line[54] == " " and not angle_format.is_horizontal:
            raise ValueError("column 55 must give the epoch: 4 for 1950, or 5 for 2000")
        time = packed_time(full_year(line[11:13]), line[13:15], line[15:17], line[17:27])
        site = self._collector.site_name(line[7:11])
        angles = sky_angles(self._collector, site, time, angle_format, line[54], line[34:42], line[42:50])
        sigma = _count(line[50:54]) * angle_format.uncertainty_arcsec * ARCSEC
        written = line[68:71]
        magnitude = int(written[0].strip() + written[1:].replace(" ", "0")) / 10 if _MAGNITUDE.match(written) else None
        row = Row(number, Image(time, *angles, sigma or None, magnitude), _count(line[27:32]) / 1e4)
        self._collector.add_loose_image(row, site, _designator(line[:7]))

    def _read_rde(self, number: int, position: re.Match[str]) -> None:
        if self._header is None or self._day is None:
            raise ValueError("an RDE position needs a line with the site and month above it, and one with the day")
        site, year, month, time_sigma, code, sigma, epoch = self._header.groups()
        launch, clock, decimals, first, sign, second, magnitude = position.groups()
        if code != "1":
            raise ValueError(f"the report's angle format is {quoted(code)}, and must be 1")
        time, site = packed_time(full_year(year), month, self._day, clock + decimals), self._collector.site_name(site)
        angles = sky_angles(self._collector, site, time, _ANGLE_FORMATS[code], epoch, first, sign + second)
        image = Image(time, *angles, math.radians(int(sigma) / 3600) or None, float(magnitude) if magnitude else None)
        self._collector.add_loose_image(Row(number, image, float(time_sigma)), site, _designator(launch))


def _count(digits: str) -> int:
    return int(digits.replace(" ", "0"))


def _designator(code: str) -> str | None:
    """6710402 is 1967-104B. Observers mark an unknown object with a launch or a piece that cannot be."""
    year, launch, piece = code[:2], code[2:5], code[5:]
    if launch in ("000", "999") or piece == "00":
        return None
    if piece.isdigit():
        first, second = divmod(int(piece) - 1, len(_PIECE_LETTERS))
        piece = (_PIECE_LETTERS[first - 1] if first else "") + _PIECE_LETTERS[second]
    return f"{'19' if year >= '57' else '20'}{year}-{launch}{piece}"
