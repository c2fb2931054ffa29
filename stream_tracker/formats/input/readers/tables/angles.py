"""Finds the direction of each row on ICRF axes, from the unit and the frame that the table states.

The frame may stand in a heading, in a column `frame`, RADESYS or EQUINOX, or in an EPOCH that is a year. `apparent` and
`JNow` are TOD with annual aberration. Azimuth runs from north through east. It, and a streak's ends, are used only if
there is no right ascension.

A decimal `RA` is in degrees if over 5% of the values exceed 24, and else needs `--ra-unit`. The same holds for
`10:00:12` under `ra_deg`; under `RA` that is hours.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable

from stream_tracker.formats.errors import AmbiguousInputError, quoted
from stream_tracker.formats.frames import frame_named, on_icrf_axes
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.tables.names import FRAME_WORDS, VOCABULARY
from stream_tracker.formats.input.readers.tables.times import Cells, is_mostly
from stream_tracker.formats.input.sky_conversions import as_site_reports, from_horizon
from stream_tracker.formats.text.headings import Column
from stream_tracker.formats.text.values import is_absent, parse_angle

_HOUR_DEG = 15.0
_NUMBERED = re.compile(r".*\d.*")
_OTHER_FRAMES = re.compile(r"(?i)ecl|gal|hadec|altaz|azel|efg|tdr|pef")


def frame_columns(collector: Collector, best: dict[str, Column], sample: list[Cells]) -> list[Column]:
    """Those of the frame and the equinox. A column `frame` more often numbers the images."""
    frame = best.get("frame")
    if frame and frame.name == "frame" and frame.rank >= 0:
        texts = {text for cells in sample if not is_absent(text := cells[frame.place].strip())}
        if not any(_is_frame(text) and not text.replace(".", "").isdigit() for text in texts):
            if texts and not is_mostly(_NUMBERED, frame, sample):
                collector.source.warn(f"the column frame is ignored: {quoted(min(texts))} is not the name of a frame")
            frame = None
    return [column for column in (frame, best.get("equinox")) if column]


def _is_frame(text: str) -> bool:
    try:
        return bool(frame_named(text))
    except ValueError:
        return _OTHER_FRAMES.match(text) is not None


class RowAngles:
    """Right ascension and declination, or azimuth and elevation. `read` raises `ValueError` for a bad row."""

    def __init__(
        self,
        collector: Collector,
        first: Column,
        second: Column,
        frames: list[Column],
        in_degrees: bool,
        all_rows: Callable[[], Iterable[Cells]],
    ) -> None:
        """`in_degrees` is for a format that says so, where the heading does not."""
        self._collector, self._all_rows, self._frames = collector, all_rows, frames
        self.first, self.second, self.line = first, second, 0
        self._is_horizontal = first.role == "azimuth"
        stated = {frame_named(word) for each in (first, second) if (word := each.word_among(FRAME_WORDS))}
        if len(stated) > 1:
            raise ValueError(f"{quoted(first.heading)} and {quoted(second.heading)} are in different frames")
        self._frame = stated.pop() if stated else None
        self._stated_unit, self._second_unit = VOCABULARY.unit_size(first), VOCABULARY.unit_size(second) or 1.0
        # The size in degrees of the first angle, by the form in which it is written.
        self._units = {"hours": _HOUR_DEG, "deg": 1.0}
        if unit := self._stated_unit or (1.0 if in_degrees or self._is_horizontal else None):
            self._units["decimal"] = unit
        if self._is_horizontal or first.word_among(("dms", "ddmmss", "dddmmss")):
            self._units["sexagesimal"] = 1.0

    @property
    def is_plain(self) -> bool:
        """Whether decimal numbers are degrees on ICRF axes."""
        frame = self._frame or frame_named(self._collector.options.frame or "ICRF")
        in_degrees = self._units.get("decimal") == self._second_unit == 1
        return in_degrees and frame == "ICRF" and not (self._frames or self._is_horizontal)

    def read(self, cells: Cells, time: float, site: str) -> tuple[float, float]:
        """In radians, as the site would report them."""
        first_text, second_text = cells[self.first.place], cells[self.second.place]
        try:
            first, second, form, second_form = float(first_text), float(second_text), "decimal", "decimal"
            if "_" in first_text or "_" in second_text:
                raise ValueError
        except ValueError:
            names = ("azimuth", "elevation") if self._is_horizontal else ("right ascension", "declination")
            (first, form), (second, second_form) = map(parse_angle, (first_text, second_text), names)
            if second_form == "hours":
                raise ValueError(f"{names[1]} is {quoted(second_text)}, and must be in degrees") from None
        # A value that is out of range in any unit is left to be rejected.
        first *= self._units.get(form) or (self._settle_unit(form, first_text) if abs(first) <= 360 else 1.0)
        angles = math.radians(first), math.radians(second * (self._second_unit if second_form == "decimal" else 1))
        if self._is_horizontal:
            return from_horizon(self._collector.known_site(site), time, *angles)
        if (frame := self._frame_of(cells)) == "ICRF":
            return angles
        angles = on_icrf_axes(frame, time, *angles)
        if frame != "APPARENT":
            return angles
        self._collector.source.warn("apparent (JNow) angles are taken as true of date, with annual aberration in them")
        return as_site_reports(self._collector.known_site(site), "inertial", time, *angles)

    def _frame_of(self, cells: Cells) -> str:
        if self._frame:
            return self._frame
        names = [text for column in self._frames if not is_absent(text := cells[column.place].strip())]
        # FK5 names only the system of a mean equinox.
        if len(names) > 1 and names[0].upper() == "FK5":
            return frame_named(names[1])
        return frame_named(names[0] if names else self._collector.options.frame or "ICRF")

    def _settle_unit(self, form: str, example: str) -> float:
        unit = "hours" if self._stated_unit == _HOUR_DEG else self._collector.options.ra_unit
        if unit is None:
            past_24: Counter[bool] = Counter()
            for cells in self._all_rows():
                try:
                    value, its_form = parse_angle(cells[self.first.place], "")
                except ValueError:
                    continue
                if its_form == form and abs(value) <= 360:
                    past_24[abs(value) > 24] += 1
            # One slip of the pen must not turn a file of hours into degrees.
            if past_24[True] > 0.05 * past_24.total():
                unit = "deg"
            elif form == "sexagesimal" and self._stated_unit is None:
                unit = "hours"
            else:
                raise AmbiguousInputError(
                    f"right ascension, such as {quoted(example)}, may be in hours or in degrees; "
                    "give --ra-unit hours or --ra-unit deg",
                    self._collector.source.name,
                    self.line,
                )
        return self._units.setdefault(form, _HOUR_DEG if unit == "hours" else 1.0)
