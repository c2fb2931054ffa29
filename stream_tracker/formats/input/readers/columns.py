"""One image from named cells: a row of CSV, or a line of JSON with the same names."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise, repeat
from pathlib import Path

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.formats.errors import AmbiguousInputError, quoted
from stream_tracker.formats.input.collector import Collector, Sighting
from stream_tracker.formats.input.forming import Row
from stream_tracker.formats.store.spilling import Sorter
from stream_tracker.formats.text.spreadsheet import from_text
from stream_tracker.formats.text.table import names_of
from stream_tracker.formats.text.times import evident_date_order, parse_time
from stream_tracker.formats.text.values import decimal_mark_of, is_absent, parse_angle, parse_number
from stream_tracker.observations.tracklet import Image

NAMES = names_of(
    {
        "tracklet_id": "tracklet trk_id track_id track trk_sub",
        "id": "",
        "site": "site_id site_name site_code station station_id stn observatory obs_code sensor sensor_id telescope",
        "time": "time_utc utc utc_time datetime datetime_utc timestamp timestamp_utc obs_time epoch epoch_utc ut "
        "time_obs mjd mjd_utc mjd_obs jd jd_utc julian_date",
        "date": "date_utc utc_date date_obs obs_date",
        "ra_deg": "ra_degrees right_ascension_deg ra_j2000_deg raj2000_deg alpha_deg",
        "ra_hours": "ra_h ra_hr ra_hrs ra_hour ra_hms ra_hhmmss right_ascension_h right_ascension_hours",
        "ra": "right_ascension ra_j2000 ra_2000 ra_icrs ra_icrf alpha alpha_j2000",
        "dec_deg": "dec_degrees declination_deg dec_j2000_deg de_deg decl_deg delta_deg dec declination decl de "
        "dec_dms dec_ddmmss dec_j2000 de_j2000 dec_2000 dec_icrs de_icrs dec_icrf delta delta_j2000",
        "label": "object object_id object_name target designation norad norad_id name",
        "sigma_arcsec": "sigma rms_arcsec error_arcsec uncertainty_arcsec",
        "mag": "magnitude vmag",
        "range_km": "",
        "sigma_range_km": "range_sigma_km",
        "obs_x_km": "",
        "obs_y_km": "",
        "obs_z_km": "",
    }
)
_RA_COLUMNS = ("ra_deg", "ra_hours", "ra")
_OPTIONAL = ("sigma_arcsec", "mag", "range_km", "sigma_range_km", "obs_x_km", "obs_y_km", "obs_z_km")


def missing_columns(columns: Mapping[str, int], default_site: str | None) -> str | None:
    """What a header lacks, in words, if anything."""
    needed = {"site": ("site",), "time": ("time", "date"), "ra_deg": _RA_COLUMNS, "dec_deg": ("dec_deg",)}
    missing = [name for name, choices in needed.items() if columns.keys().isdisjoint(choices)]
    if missing == ["site"]:
        return None if default_site else "there is no column site; add one, or give --site NAME"
    return f"there is no column {' or '.join(missing)}; use tracklet_id,site,time,ra_deg,dec_deg" if missing else None


class RowReader:
    """Reads rows that have the same columns. `all_rows` is gone through only to settle what one row leaves open."""

    def __init__(
        self, collector: Collector, columns: Mapping[str, int], all_rows: Callable[[], Iterable[list[str]]]
    ) -> None:
        self._collector, self._all_rows = collector, all_rows
        self._id, self._site, self._label = (columns.get(name) for name in ("tracklet_id", "site", "label"))
        if self._id is None and (place := columns.get("id")) is not None:
            self._id = place if _repeats((cells[place] for cells in all_rows()), collector.scratch) else None
        if self._id is None and self._label is None and len(next(iter(all_rows()), ())) > len(columns):
            collector.source.warn(
                "no column gives a tracklet_id or an object, so tracklets are formed by time and motion"
            )
        self._time = columns["time"] if "time" in columns else columns["date"]
        self._date = columns.get("date") if "time" in columns else None
        self._ra_column = next(name for name in _RA_COLUMNS if name in columns)
        self._ra, self._dec = columns[self._ra_column], columns["dec_deg"]
        self._optional = [(name, columns[name]) for name in _OPTIONAL if name in columns]
        self._date_order: str | None = collector.options.date_order
        self._ra_units: dict[str, str] = {"hours": "hours", "deg": "deg"}
        if self._ra_column == "ra_deg":
            self._ra_units["decimal"] = "deg"
        self._line = 0
        # The objects in one image share its time.
        self._parse_time = lru_cache(maxsize=4096)(lambda text: parse_time(text, self._settle_date_order))

    def tracklet_id(self, cells: list[str]) -> str | None:
        return None if self._id is None else _text(cells[self._id])

    def read(self, line: int, cells: list[str]) -> None:
        """Raises `ValueError` for a bad row."""
        self._line = line
        tracklet_id = self.tracklet_id(cells)
        if tracklet_id == "":
            raise ValueError("tracklet_id is empty")
        site = ("" if self._site is None else _text(cells[self._site])) or self._collector.options.site or ""
        label = None if self._label is None else _text(cells[self._label]) or None
        image, site = self.image(cells), self._collector.site_name(site)
        if tracklet_id is None:
            self._collector.add_loose_image(Row(line, image), site, label)
        else:
            self._collector.add_image(line, tracklet_id, site, label, image)

    def read_if_plain(self, lines: Sequence[int], rows: Sequence[list[str]]) -> bool:
        """`read` for many rows, a column at a time, if all have ids and plain numbers and are good. Else reads none."""
        if self._id is None or self._site is None or self._date is not None or self._ra_units.get("decimal") != "deg":
            return False
        columns = list(zip(*rows, strict=True))
        ids, sites = _texts(columns[self._id]), _texts(columns[self._site])
        if not (all(ids) and all(sites)):
            return False
        labels = repeat(None) if self._label is None else [text or None for text in _texts(columns[self._label])]
        try:
            images = self._plain_images(columns)
            names = {written: self._collector.site_name(written) for written in dict.fromkeys(sites)}
            keys = list(zip(ids, map(names.__getitem__, sites), strict=True))
            self._collector.add_images(keys, list(map(Sighting, lines, labels, images)))
        except ValueError:
            return False
        return True

    def _plain_images(self, columns: list[tuple[str, ...]]) -> list[Image]:
        given = {name: _plain_numbers(columns[place]) for name, place in self._optional if any(columns[place])}
        sigmas, magnitudes, ranges, range_sigmas, *position = map(given.get, _OPTIONAL)
        if any(position) and not all(position):
            raise ValueError("the observer's position is not whole")
        optional = (
            sigmas and [sigma * ARCSEC for sigma in sigmas],
            magnitudes,
            ranges,
            range_sigmas,
            any(position) and list(zip(*position, strict=True)),
        )
        angles = (map(math.radians, _plain_numbers(columns[place])) for place in (self._ra, self._dec))
        times = map(self._parse_time, columns[self._time])
        return list(map(Image, times, *angles, *(values or repeat(None) for values in optional)))

    def image(self, cells: list[str]) -> Image:
        time = self._parse_time(self._time_text(cells))
        ra_text, dec_text = cells[self._ra], cells[self._dec]
        try:
            ra, dec, form = float(ra_text), float(dec_text), "decimal"
            if "_" in ra_text or "_" in dec_text:
                raise ValueError
        except ValueError:
            ra, form = parse_angle(ra_text, "right ascension")
            dec, dec_form = parse_angle(dec_text, "declination")
            if dec_form == "hours":
                raise ValueError(f"declination is {quoted(dec_text)}, and must be in degrees") from None
        # A value that is out of range in any unit is left to be rejected.
        if abs(ra) <= 360 and (self._ra_units.get(form) or self._settle_ra_unit(form, ra_text)) == "hours":
            ra *= 15
        if not self._optional:
            return Image(time, math.radians(ra), math.radians(dec))
        mark = decimal_mark_of(ra_text, dec_text)
        given = {
            name: _kilometres(cells[place], name, mark) if name.endswith("_km") else parse_number(cells[place], name)
            for name, place in self._optional
            if not is_absent(cells[place])
        }
        sigma, magnitude, range_km, sigma_range_km, x, y, z = map(given.get, _OPTIONAL)
        observer = None if x is None or y is None or z is None else (x, y, z)
        if observer is None and (x, y, z) != (None, None, None):
            raise ValueError("give all of obs_x_km, obs_y_km and obs_z_km, or none")
        sigma_rad = None if sigma is None else sigma * ARCSEC
        return Image(
            time, math.radians(ra), math.radians(dec), sigma_rad, magnitude, range_km, sigma_range_km, observer
        )

    def _time_text(self, cells: list[str]) -> str:
        text = cells[self._time]
        if self._date is not None and ":" in text.lstrip()[:3]:
            return f"{cells[self._date].strip()} {text.strip()}"
        return text

    def _settle_date_order(self, example: str) -> str:
        self._date_order = self._date_order or evident_date_order(map(self._time_text, self._all_rows()))
        if self._date_order is None:
            raise self._ambiguous(
                f"{quoted(example)} may have the day or the month first; give --date-order dmy or --date-order mdy"
            )
        return self._date_order

    def _settle_ra_unit(self, form: str, example: str) -> str:
        unit = "hours" if self._ra_column == "ra_hours" else self._collector.options.ra_unit
        if unit is None:
            past_24: Counter[bool] = Counter()
            for cells in self._all_rows():
                try:
                    value, its_form = parse_angle(cells[self._ra], "")
                except ValueError:
                    continue
                if its_form == form and abs(value) <= 360:
                    past_24[abs(value) > 24] += 1
            # One slip of the pen must not turn a file of hours into degrees.
            if past_24[True] > 0.05 * past_24.total():
                unit = "deg"
            elif form == "sexagesimal" and self._ra_column == "ra":
                unit = "hours"
            else:
                raise self._ambiguous(
                    f"right ascension, such as {quoted(example)}, may be in hours or in degrees; "
                    "give --ra-unit hours or --ra-unit deg"
                )
        self._ra_units[form] = unit
        return unit

    def _ambiguous(self, cause: str) -> AmbiguousInputError:
        return AmbiguousInputError(cause, self._collector.source.name, self._line)


def _repeats(cells: Iterable[str], scratch: Path | None) -> bool:
    """A column `id` names tracklets only if a value comes twice; else it numbers the rows."""
    ordered, last = Sorter[str](str, str, scratch), None
    for cell in cells:
        if cell == last:
            return True
        ordered.add(last := cell)
    return any(first == second for first, second in pairwise(ordered))


def _kilometres(cell: str, name: str, decimal_mark: str | None) -> float:
    return parse_number(cell.rstrip().removesuffix("km"), name, decimal_mark)


def _plain_numbers(cells: Sequence[str]) -> list[float]:
    numbers = list(map(float, cells))
    if "_" in "".join(cells) or not math.isfinite(sum(numbers)):
        raise ValueError("not all are plain numbers")
    return numbers


def _texts(cells: Sequence[str]) -> list[str]:
    return list(map(_text if "'" in "".join(cells) else str.strip, cells))


def _text(cell: str) -> str:
    cell = cell.strip()
    return from_text(cell) if cell[:1] == "'" else cell
