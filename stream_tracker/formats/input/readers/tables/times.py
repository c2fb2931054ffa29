"""Finds the time of each row: which of several columns gives it, on what scale, and for what part of the exposure.

The middle of the exposure comes first, then a start with its length or its end, then a plain time. A start alone is
used as it stands, with a warning. Where two columns agree but for rounding, the finer is taken. Where they differ by a
zone, the one that is UTC by its name is taken. Any other difference gives a warning that names both. A count of seconds
on the GPS scale runs from 1980. A table of one image may have its time and site above the header.
"""

import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_usual_utc
from stream_tracker.formats.errors import AmbiguousInputError, InputError, quoted
from stream_tracker.formats.frames import time_on_scale
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.tables.names import DAY_COUNTS, SCALE_WORDS, TIME_ROLES, VOCABULARY
from stream_tracker.formats.text.headings import Column, best_columns
from stream_tracker.formats.text.times import evident_date_order, gps_seconds, parse_time, resolution_s, zone_offset_s
from stream_tracker.formats.text.values import is_absent, parse_number

Cells = list[str]

_LONGEST_EXPOSURE_S = 3600.0
_ZONE_STEP_S = 900.0
_COARSE_S = 0.5
_CLOCK = re.compile(r"\s*'?\d\d?:")
_DATE = re.compile(r"\s*'?(\d{8}|[^\s:]*[-/.][^\s:]*[-/.][^\s:T]*|\w+ \w+,? \d+)(?:[T ]00:00(?::00[.0]*)?)?\s*")
_SCALE_IN_CELL = re.compile(r"(?i)(.*\d) ?\(?(TAI|TT|GPS|UT1|TDB)\)?\s*")
_OWN_ZONE = re.compile(r"(?i):\d\d[.,\d]* ?(?:Z|UTC?|GMT|[+-]\d)")
_SCALE_IN_NAME = re.compile(r"(utc|ut1|ut|tai|tt|tdb|gps|local)(?:time|date)?|(?:mid|start|end)?(utc|ut)(?:[a-z]+)?")


@dataclass(frozen=True)
class _Clock:
    """One column of times, with the column of dates that it may need."""

    column: Column
    date: Column | None
    scale: str | None

    @property
    def is_universal(self) -> bool:
        """Whether its name or its kind says that it is no local time."""
        name = self.column.name
        is_count = any(count in name or count in self.column.words for count in (*DAY_COUNTS, "julian", "unix"))
        return self.scale not in (None, "LOCAL") or is_count or name in ("dateobs", "timeobs", "dateavg")

    def text(self, cells: Cells) -> str:
        text = cells[self.column.place]
        if self.date is not None and _CLOCK.match(text):
            date = _DATE.fullmatch(written := cells[self.date.place])
            day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date[1]) if date else written.strip()
            return f"{day} {text.strip()}"
        return text


class _Way(NamedTuple):
    """A way to the middle of the exposure. The lowest `doubt` is tried first."""

    doubt: int
    clock: _Clock
    middle: Callable[[Cells], float]
    description: str


class RowTimes:
    """`middle` and `ends` give `astro.time` seconds, and raise `ValueError` for a bad row."""

    def __init__(
        self, collector: Collector, columns: list[Column], sample: list[Cells], all_rows: Callable[[], Iterable[Cells]]
    ) -> None:
        self._source, self._options, self._all_rows = collector.source, collector.options, all_rows
        self.line = 0
        best = best_columns(columns)
        self._scale, self._zone, self._exposure = (best.get(role) for role in ("time_scale", "time_zone", "exposure"))
        self._exposure_unit_s = (self._exposure and VOCABULARY.unit_size(self._exposure)) or 1.0
        self._date_orders: dict[_Clock, str] = {}
        # The objects in one image share its time.
        self._parse = lru_cache(maxsize=4096)(self._parsed)
        self._clocks = _clocks([column for column in columns if column.role in TIME_ROLES], sample)
        self._way = self._best_way(sample)
        self.middle, self.description = self._way.middle, self._way.description

    @cached_property
    def plain(self) -> tuple[int, Callable[[Sequence[str]], Iterable[float]]] | None:
        """The place of the one cell that the time depends on, if there is such a cell, and a parser of many."""
        clock = self._way.clock
        if clock.date or self._scale or self._zone or self._exposure or self.description != clock.column.heading:
            return None
        scale = clock.scale or self._options.time_scale
        parse = lru_cache(maxsize=4096)(lambda text: self._parsed(clock, text, scale, None))
        if scale or clock.column.zone:
            return clock.column.place, lambda texts: map(parse, texts)
        return clock.column.place, lambda texts: parse_usual_utc(texts) or map(parse, texts)

    def warn_of_doubts(self, sample: list[Cells]) -> None:
        """Of a time that may not be the middle of its exposure, or that has lost its decimals."""
        column = self._way.clock.column
        if column.role in ("time_start", "time_end") and self.description == column.heading:
            self._source.warn(
                f"{quoted(column.heading)} is the {column.role[5:]} of an exposure, and no column gives its length; "
                f"give --exposure SECONDS, or --column time={column.heading} if it is the middle"
            )
        texts = [self._way.clock.text(cells) for cells in sample]
        if len(texts) > 1 and ":" not in texts[0] and _COARSE_S < (step := min(map(resolution_s, texts))) != 1:
            self._source.warn(f"the times in {quoted(column.heading)} are rounded to {step:.3g} s; write more decimals")

    def ends(self, cells: Cells) -> tuple[float, float]:
        """Of the exposure."""
        start, end = self._first("time_start") or self._first("time"), self._first("time_end")
        if start and end:
            return self._between(start, end, cells)
        middle, half = self.middle(cells), self._length_s(cells) / 2
        return middle - half, middle + half

    def _first(self, role: str) -> _Clock | None:
        return next((clock for clock in self._clocks if clock.column.role == role), None)

    def _ways(self) -> Iterable[_Way]:
        has_length, end = self._exposure or self._options.exposure_s is not None, self._first("time_end")
        for clock in self._clocks:
            role, heading = clock.column.role, clock.column.heading
            # With a length from the user, a plain time is a start too.
            is_start = role == "time_start" or (role == "time" and self._options.exposure_s is not None)
            doubt = -1 if clock.column.rank < 0 else 0 if role == "time_mid" else 5 * (clock.scale == "LOCAL")
            if role == "time_start" and end:
                yield _Way(doubt + 1, clock, self._halfway(clock, end), f"{heading} and {end.column.heading}")
            elif (is_start or role == "time_end") and has_length:
                words = f"{heading} {'plus' if is_start else 'less'} half the exposure"
                yield _Way(doubt + 2 - is_start, clock, self._shifted(clock, 0.5 if is_start else -0.5), words)
            elif role != "time_end" or not self._first("time_start"):
                more = {"time_mid": 0, "time": 3}.get(role, 4) if doubt >= 0 else 0
                more += 2 * (clock.column.name == "date")  # in FITS, when the file was written
                yield _Way(doubt + more, clock, self._shifted(clock, 0.0), heading)

    def _best_way(self, sample: list[Cells]) -> _Way:
        ways = sorted(self._ways(), key=lambda way: way.doubt)
        if len(ways) == 1 or ways[0].clock.column.rank < 0:
            return ways[0]
        times = [_tried(way, sample) for way in ways]
        most = max(map(len, times))
        (best, its), *rivals = [pair for pair in zip(ways, times, strict=True) if 2 * len(pair[1]) >= most]
        for rival, others in rivals:
            if not (both := its.keys() & others.keys()):
                continue
            apart = abs(statistics.median(others[row] - its[row] for row in both))
            step, rival_step = (min(resolution_s(way.clock.text(sample[row])) for row in both) for way in (best, rival))
            if apart <= max(step, rival_step) + 1e-3:
                if 2 * rival_step < step and (rival.doubt <= 2 or best.doubt > 2):
                    best, its = rival, others
                continue
            is_zone = apart > _ZONE_STEP_S / 2 and abs(math.remainder(apart, _ZONE_STEP_S)) < 60
            if is_zone and rival.clock.is_universal and not best.clock.is_universal:
                best, its, rival = rival, others, best
            if not (best.clock.is_universal if is_zone else best.doubt == 0):
                self._source.warn(
                    f"the times are taken from {best.description}; those of {quoted(rival.clock.column.heading)} "
                    f"differ by {apart:.6g} s. To choose, give --column time=HEADING"
                )
        return best

    def _shifted(self, clock: _Clock, share: float) -> Callable[[Cells], float]:
        return lambda cells: self._time(clock, cells) + (share and share * self._length_s(cells))

    def _halfway(self, start: _Clock, end: _Clock) -> Callable[[Cells], float]:
        return lambda cells: sum(self._between(start, end, cells)) / 2

    def _between(self, start: _Clock, end: _Clock, cells: Cells) -> tuple[float, float]:
        first, last = self._time(start, cells), self._time(end, cells)
        last += DAY if end.date and last < first else 0.0
        if not 0 <= last - first <= _LONGEST_EXPOSURE_S:
            raise ValueError(f"the exposure ends {last - first:g} s after it starts, and must last up to an hour")
        return first, last

    def _length_s(self, cells: Cells) -> float:
        if self._exposure is None or (self._options.exposure_s is not None and is_absent(cells[self._exposure.place])):
            if self._options.exposure_s is None:
                raise ValueError("a streak needs the times of both ends, or the exposure; or give --exposure SECONDS")
            return self._options.exposure_s
        length = parse_number(cells[self._exposure.place].rstrip("s "), self._exposure.heading) * self._exposure_unit_s
        if not 0 <= length <= _LONGEST_EXPOSURE_S:
            raise ValueError(f"the exposure is {length:g} s, and must be between 0 and {_LONGEST_EXPOSURE_S:g}")
        return length

    def _time(self, clock: _Clock, cells: Cells) -> float:
        stated, zone = (
            None if column is None or is_absent(cells[column.place]) else cells[column.place].strip().upper()
            for column in (self._scale, self._zone)
        )
        return self._parse(clock, clock.text(cells), clock.scale or stated or self._options.time_scale, zone)

    def _parsed(self, clock: _Clock, text: str, scale: str | None, zone: str | None) -> float:
        if text[-1:] in "ITSB1)itsb " and (named := _SCALE_IN_CELL.fullmatch(text[:80])):
            text, scale = named[1], named[2].upper()
        scale = scale and SCALE_WORDS.get(scale.lower(), scale.upper())
        if scale == "GPS" and (time := gps_seconds(text)) is not None:
            return time
        time = parse_time(text, lambda example: self._date_order(clock, example))
        if scale and scale.startswith(("UTC+", "UTC-", "GMT+", "GMT-")):
            scale, zone = "LOCAL", scale
        if scale not in (None, "LOCAL"):
            return time_on_scale(time, scale or "")
        zone = clock.column.zone or zone or (scale and (self._options.time_zone or "").upper())
        if not (zone or scale) or clock.is_universal or _OWN_ZONE.search(text):
            return time
        if not zone:
            raise self._ambiguous(f"{quoted(clock.column.heading)} is local time; give its zone, as --time-scale UTC+1")
        if (offset_s := zone_offset_s(zone)) and not scale:
            self._source.warn(f"{quoted(clock.column.heading)} is taken as local time, since a time zone is given")
        return time - offset_s

    def _date_order(self, clock: _Clock, example: str) -> str:
        order = self._options.date_order or self._date_orders.get(clock)
        if not (order := order or evident_date_order(map(clock.text, self._all_rows()))):
            raise self._ambiguous(
                f"{quoted(example)} may have the day or the month first; give --date-order dmy or --date-order mdy"
            )
        return self._date_orders.setdefault(clock, order)

    def _ambiguous(self, cause: str) -> AmbiguousInputError:
        return AmbiguousInputError(cause, self._source.name, self.line or None)


def is_mostly(pattern: re.Pattern[str], column: Column, sample: list[Cells], whole: bool = True) -> bool:
    """Whether most of the column's cells that are not empty match."""
    cells = [text[:80] for row in sample if (text := row[column.place].strip())]
    return 2 * sum(map(bool, map(pattern.fullmatch if whole else pattern.match, cells))) > len(cells)


def _clocks(columns: list[Column], sample: list[Cells]) -> list[_Clock]:
    """Each with the dates of its own scale, if it has only the time of day and there are such."""
    of_day = [column for column in columns if is_mostly(_CLOCK, column, sample, whole=False)]
    dates = [column for column in columns if of_day and is_mostly(_DATE, column, sample)]
    dates = dates or [column for column in columns if "date" in column.name and column not in of_day and of_day]
    clocks = []
    for column in [column for column in columns if column not in dates] or columns:
        scale = _scale_of(column)
        date = (
            min(dates, key=lambda date: (_scale_of(date) != scale, "obs" not in date.name))
            if dates and column in of_day
            else None
        )
        clocks.append(_Clock(column, date, scale))
    return clocks


def _scale_of(column: Column) -> str | None:
    in_name = _SCALE_IN_NAME.fullmatch(column.name)
    word = column.word_among(SCALE_WORDS) or (in_name and (in_name[1] or in_name[2]))
    return "LOCAL" if column.zone else SCALE_WORDS[word] if word else None


def _tried(way: _Way, sample: list[Cells]) -> dict[int, float]:
    times = {}
    for row, cells in enumerate(sample):
        try:
            times[row] = way.middle(cells)
        except InputError:
            break
        except ValueError:
            continue
    return times
