"""ISON `.res`: blocks of a header line (a word, the site, the object), positions, and a closing word.

A position is `DDMMYY HHMMSSsss HHMMSSss ±DDMMSSss EEEMMM`: date, UTC, J2000 angles, an error code, and the
magnitude in tenths. The two words are Cyrillic, and often garbled by a change of code page, so only shape counts.

This follows one station's files and its own reader. It has not been checked against a published specification.
"""

import math
import re

from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.readers.fixed_width import full_year, packed_angle, packed_time
from stream_tracker.formats.text.sources import Source
from stream_tracker.observations.tracklet import Image

_POSITION = re.compile(
    r"(?m)^[ \t]*(\d\d)(\d\d)(\d\d)[ \t]+(\d{8,12})[ \t]+(\d{8,9})[ \t]+([+-]?)(\d{7,9})(?:[ \t]+\d{3}(\d{3}))?[ \t]*$",
    re.ASCII,
)
_HEADER = re.compile(r"\s*[^\s\d#]+\s+(\d+)\s+(\S+)\s*", re.ASCII)


def recognises(source: Source) -> bool:
    return _POSITION.search(source.head) is not None


def read(collector: Collector) -> None:
    source = collector.source
    source.expect_code_page("cp1251")
    site, label, block = collector.options.site, None, 0
    for number, line in source.lines():
        try:
            if position := _POSITION.fullmatch(line):
                if site is None:
                    raise ValueError("no header line above it names the site; add one, or give --site NAME")
                collector.add_loose_image(Row(number, _image(position)), collector.site_name(site), label, block)
            elif re.match(r"\s*\d{4}", line):
                raise ValueError("it is not a position such as 120925 181457000 22212955 -08294919 000117")
            elif header := _HEADER.fullmatch(line):
                site, label, block = header[1], header[2], number
            elif not line.lstrip().startswith("#"):
                # The end of a block, or a header past reading: what follows is not of the same object.
                site, label, block = collector.options.site, None, number
                if len(line.split()) > 1:
                    raise ValueError("it is neither a position nor a header of a word, the site and the object")
        except ValueError as error:
            source.reject_error(number, error, line)


def _image(position: re.Match[str]) -> Image:
    day, month, year, clock, ra, sign, dec, magnitude = position.groups()
    return Image(
        packed_time(full_year(year), month, day, clock),
        math.radians(15 * packed_angle("+", ra, (2, 2, 2), "right ascension")),
        math.radians(packed_angle(sign, dec, (2, 2, 2), "declination")),
        magnitude=int(magnitude or 0) / 10 or None,
    )
