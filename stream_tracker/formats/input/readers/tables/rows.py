"""Images from rows that have the same columns."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise, repeat
from pathlib import Path

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.grouping.identity import Sighting
from stream_tracker.formats.input.readers.tables import extras
from stream_tracker.formats.input.readers.tables.angles import RowAngles, frame_columns
from stream_tracker.formats.input.readers.tables.names import FRAME_WORDS, STREAK_ROLES, TIME_ROLES, VOCABULARY
from stream_tracker.formats.input.readers.tables.times import Cells, RowTimes, is_mostly
from stream_tracker.formats.store.spilling import Sorter
from stream_tracker.formats.text.headings import Column, best_columns
from stream_tracker.formats.text.spreadsheet import from_text
from stream_tracker.formats.text.values import decimal_mark_of
from stream_tracker.observations.tracklet import Image

_EQUINOX = re.compile(r"(?i)[BJ]?(?:18|19|20|21)\d\d(?:\.\d*)?|(?:of )?date|jnow")
_PLAIN_UNITS = {"sigma": 1, "mag": 1, "range": 1, "sigma_range": 1, "obs_x": 1, "obs_y": 1, "obs_z": 1}
_NO_ID = ("", "-", "-1", "nan", "NaN", "null", "NULL", "None", "#N/A", "N/A", "\\N")


def missing_columns(columns: list[Column], default_site: str | None) -> str | None:
    """What a header lacks, in words, if anything."""
    roles = {column.role for column in columns}
    has = {
        "site": bool(default_site) or "site" in roles or {"observer_lat", "observer_lon"} <= roles,
        "time": not roles.isdisjoint(TIME_ROLES),
    }
    if not ({"azimuth", "elevation"} <= roles or set(STREAK_ROLES) <= roles):
        has |= {"ra_deg": "ra" in roles, "dec_deg": "dec" in roles}
    if (missing := [name for name, is_there in has.items() if not is_there]) == ["site"]:
        return "there is no column site; add one, or give --site NAME"
    advice = "use tracklet_id,site,time,ra_deg,dec_deg, or give --column NAME=HEADING"
    return f"there is no column {' or '.join(missing)}; {advice}" if missing else None


class RowReader:
    """`sample` is some first rows. `all_rows` is gone through only to settle what those leave open.

    Raises `ValueError` if the columns cannot be used together.
    """

    def __init__(
        self, collector: Collector, columns: list[Column], sample: list[Cells], all_rows: Callable[[], Iterable[Cells]]
    ) -> None:
        self._collector = collector
        # In FITS, EPOCH is the old name of the equinox.
        if sum(column.role in TIME_ROLES for column in columns) > 1:
            is_equinox = {each for each in columns if each.name == "epoch" and is_mostly(_EQUINOX, each, sample)}
            columns = [each._replace(role="equinox") if each in is_equinox else each for each in columns]
        best = best_columns(columns) | best_columns(sorted((c for c in columns if c.role in ("ra", "dec")), key=_doubt))
        self._id, self._site, self._label = (best.get(role) for role in ("tracklet_id", "site", "label"))
        if self._id is None and (rival := best.get("id")):
            self._id = rival if _repeats((cells[rival.place] for cells in all_rows()), collector.scratch) else None
        self._times = RowTimes(collector, columns, sample, all_rows)
        names = {column.name for column in columns}
        is_udl, is_ades = "obtime" in names, {"obstime", "stn"} <= names
        frames = frame_columns(collector, best, sample)
        self._angles = [
            RowAngles(collector, best[first], best[second], frames, is_udl or is_ades, all_rows)
            for first, second in _angle_roles(best, sample)
        ]
        self._extras = extras.RowExtras(collector, best, is_udl)
        self._last_streak_end: tuple[str | None, str, float] | None = None
        if len(self._angles) == 1:
            self._times.warn_of_doubts(sample)
        used = [self._id, self._site, self._label, *frames, *self._extras.columns.values()]
        used += [column for angles in self._angles for column in (angles.first, angles.second)]
        headings = [column.heading for column in sorted(filter(None, used), key=lambda column: column.place)]
        self.description = f"time from {self._times.description}; also read: {', '.join(headings)}"

    @property
    def tells_objects_apart(self) -> bool:
        return bool(self._id or self._label) or len(self._angles) > 1

    def tracklet_id(self, cells: Cells) -> str | None:
        return None if (text := _text_in(self._id, cells)) in _NO_ID else text

    def read(self, line: int, cells: Cells) -> None:
        """Raises `ValueError` for a bad row."""
        tracklet_id, label = self.tracklet_id(cells), _text_in(self._label, cells) or None
        site, rows = self.rows(line, cells)
        if len(rows) > 1:
            rows = [row.with_image(self._collector.checked(row.image, site)) for row in rows]
            # Exposures that follow each other at once share an end.
            before, self._last_streak_end = self._last_streak_end, (tracklet_id, site, round(rows[-1].image.time, 4))
            if tracklet_id and before == (tracklet_id, site, round(rows[0].image.time, 4)):
                del rows[0]
        for row in rows:
            if tracklet_id is None:
                self._collector.add_loose_image(row, site, label, line if len(rows) > 1 else None)
            else:
                self._collector.add_image(line, tracklet_id, site, label, row.image, row.time_sigma_s)

    def rows(self, line: int, cells: Cells) -> tuple[str, list[Row]]:
        """The site, and the one image of a row or the two ends of its streak."""
        self._times.line = line
        times = [self._times.middle(cells)] if len(self._angles) == 1 else self._times.ends(cells)
        if len(times) > 1 and times[1] - times[0] < 1e-3:
            raise ValueError("the ends of the streak have the same time")
        mark = decimal_mark_of(cells[self._angles[0].first.place], cells[self._angles[0].second.place])
        values = self._extras.values(cells, mark)
        site, rows = self._extras.site(_text_in(self._site, cells), values), []
        sigma_rad = extras.sigma_rad(values)
        magnitude, range_km, sigma_range_km = map(values.get, ("mag", "range", "sigma_range"))
        for time, angles in zip(times, self._angles, strict=True):
            angles.line = line
            (ra, dec), observer = angles.read(cells, time, site), self._extras.observer(values, cells, time)
            image = Image(time, ra, dec, sigma_rad, magnitude, range_km, sigma_range_km, observer)
            rows.append(Row(line, image, extras.time_sigma_s(values)))
        return site, rows

    def read_if_plain(self, lines: Sequence[int], rows: Sequence[Cells]) -> bool:
        """`read` for many rows, a column at a time, if all have ids and plain numbers and are good. Else reads none."""
        (angles, *more), time = self._angles, self._times.plain
        if self._id is None or self._site is None or time is None or more or not angles.is_plain:
            return False
        if not self._extras.units.items() <= _PLAIN_UNITS.items():
            return False
        columns = list(zip(*rows, strict=True))
        ids, sites = _texts(columns[self._id.place]), _texts(columns[self._site.place])
        if not (set(ids).isdisjoint(_NO_ID) and all(sites)):
            return False
        labels = [text or None for text in _texts(columns[self._label.place])] if self._label else repeat(None)
        self._times.line = lines[0]
        try:
            images = self._plain_images(columns, time[1](columns[time[0]]), angles)
            names = {written: self._collector.site_name(written) for written in dict.fromkeys(sites)}
            keys = list(zip(ids, map(names.__getitem__, sites), strict=True))
            self._collector.add_images(keys, list(map(Sighting, lines, labels, images)))
        except ValueError:
            return False
        return True

    def _plain_images(self, columns: list[tuple[str, ...]], times: Iterable[float], angles: RowAngles) -> list[Image]:
        cells = {role: columns[column.place] for role, column in self._extras.columns.items()}
        given = {role: _plain_numbers(texts) for role, texts in cells.items() if any(texts)}
        sigmas, magnitudes, ranges, range_sigmas, *position = map(given.get, _PLAIN_UNITS)
        if any(position) and not all(position):
            raise ValueError("the observer's position is not whole")
        optional = (
            sigmas and [sigma * ARCSEC for sigma in sigmas],
            magnitudes,
            ranges,
            range_sigmas,
            any(position) and list(zip(*position, strict=True)),
        )
        ra, dec = (map(math.radians, _plain_numbers(columns[each.place])) for each in (angles.first, angles.second))
        return list(map(Image, times, ra, dec, *(values or repeat(None) for values in optional)))


def _doubt(column: Column) -> tuple[bool, bool, bool]:
    """Of two columns for an angle, that on ICRF axes comes first, and then that in degrees."""
    sizes, frame = VOCABULARY.unit_sizes(column), column.word_among(FRAME_WORDS)
    return frame is not None and FRAME_WORDS.index(frame) >= FRAME_WORDS.index("teme"), sizes != {1}, not sizes


def _angle_roles(best: dict[str, Column], sample: list[Cells]) -> list[tuple[str, str]]:
    ra_start, dec_start, ra_end, dec_end = STREAK_ROLES
    choices = [[("ra", "dec")], [(ra_start, dec_start), (ra_end, dec_end)], [("azimuth", "elevation")]]
    possible = [pairs for pairs in choices if all(role in best for pair in pairs for role in pair)]
    filled = [pairs for pairs in possible if any(cells[best[pairs[0][0]].place].strip() for cells in sample)]
    return (filled or possible)[0]


def _repeats(cells: Iterable[str], scratch: Path | None) -> bool:
    """A column `id` names tracklets only if a value comes twice; else it numbers the rows."""
    ordered, last = Sorter[str](str, str, scratch), None
    for cell in cells:
        if cell == last:
            return True
        ordered.add(last := cell)
    return any(first == second for first, second in pairwise(ordered))


def _plain_numbers(cells: Sequence[str]) -> list[float]:
    numbers = list(map(float, cells))
    if "_" in "".join(cells) or not math.isfinite(sum(numbers)):
        raise ValueError("not all are plain numbers")
    return numbers


def _texts(cells: Sequence[str]) -> list[str]:
    return list(map(_text if "'" in "".join(cells) else str.strip, cells))


def _text_in(column: Column | None, cells: Cells) -> str:
    return "" if column is None else _text(cells[column.place])


def _text(cell: str) -> str:
    cell = cell.strip()
    return from_text(cell) if cell[:1] == "'" else cell
