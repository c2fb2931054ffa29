"""ADES, the IAU's Astrometry Data Exchange Standard, as PSV or XML.

Optical records are read; radar, offsets and occultations are rejected by name. `sys` may be WGS84 or ITRF for a roving
observer, or ICRF_KM or ICRF_AU for one in orbit. `rmsTime`, or else the rounding that `precTime` gives, and `uncTime`
widen the sigma. A `trkSub` is unique only within one submission. It names the first tracklet that has it; a later one,
over 30 minutes away or from another site, gets a formed id.
"""

import math
import re
from collections.abc import Iterator

from stream_tracker.astro.constants import ARCSEC, AU, DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.astro.vectors import Vector
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row
from stream_tracker.formats.input.site_names import orbiting_site, roving_site, site_at_itrf
from stream_tracker.formats.limits import MAX_COLUMNS
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.values import is_absent, parse_number
from stream_tracker.formats.text.xml_text import elements, is_xml_with
from stream_tracker.observations.tracklet import Image

# The line, the fields by their names in capitals, and the record as it stood.
Record = tuple[int, dict[str, str], object]

_KEYWORD_LINE = re.compile(r"(?im)(?:^|\|) *obsTime *(?:\||$)")
_KINDS = ("OPTICAL", "OFFSET", "OCCULTATION", "RADAR")
_UNUSABLE = {"DOPPLER": "radar Doppler", "DELAY": "radar delay", "OBSCENTER": "an offset", "RASTAR": "an occultation"}
_EARTH = "399"


def recognises(source: Source) -> bool:
    return is_xml_with(source, "ades") or ("|" in source.head and _KEYWORD_LINE.search(source.head) is not None)


def read(collector: Collector) -> None:
    source = collector.source
    for number, fields, written in (_xml_records if is_xml_with(source, "ades") else _psv_records)(source):
        try:
            _read_record(collector, number, fields)
        except ValueError as error:
            source.reject_error(number, error, written, fields.get("TRKID") or fields.get("TRKSUB"))


def _xml_records(source: Source) -> Iterator[Record]:
    fields: dict[str, str] = {}
    for number, name, text in elements(source):
        if name in _KINDS:
            yield number, fields, fields
        if name in (*_KINDS, "OBSCONTEXT"):
            fields = {}
        elif text and len(fields) < MAX_COLUMNS:
            fields.setdefault(name, text)


def _psv_records(source: Source) -> Iterator[Record]:
    names: list[str] = []
    for number, line in source.lines():
        if line.lstrip()[:1] in "#!" or not line.strip("| \t"):
            continue
        cells = [cell.strip() for cell in line.split("|", MAX_COLUMNS)]
        if any(cell.upper() == "OBSTIME" for cell in cells):
            names = [cell.upper() for cell in cells]
        elif names and not any(cells[len(names) :]):
            yield number, {name: cell for name, cell in zip(names, cells, strict=False) if not is_absent(cell)}, line
        elif len(cells) > 1 and not names:
            source.reject(number, "the row stands above the line of names, which has obsTime", line)
        elif len(cells) > 1:
            source.reject(number, f"the row has {len(cells)} fields, and the line of names has {len(names)}", line)


def _read_record(collector: Collector, line: int, fields: dict[str, str]) -> None:
    def number(name: str) -> float:
        return parse_number(fields.get(name.upper(), ""), name)

    def optional(name: str) -> float | None:
        return collector.optional(fields.get(name.upper(), ""), name)

    def given(*names: str) -> list[float]:
        return [value for name in names if (value := optional(name)) and value > 0]

    for name, kind in _UNUSABLE.items():
        if name in fields:
            raise ValueError(f"it is {kind}, which cannot be used")
    if "DEPRECATED" in fields:
        raise ValueError("it is marked as deprecated")
    code = fields.get("STN") or collector.options.site or ""
    observer = None
    if "SYS" not in fields:
        site = collector.site_name(code, is_mpc_code=True)
    elif fields.get("CTR", _EARTH) != _EARTH:
        raise ValueError(f"ctr is {quoted(fields['CTR'])}, and must be {_EARTH}, the centre of the Earth")
    else:
        position = (number("pos1"), number("pos2"), number("pos3"))
        site, observer = _moving_observer(collector, code, fields["SYS"].upper(), position)
    sigmas = given("rmsRA", "rmsDec")
    image = Image(
        parse_utc(fields.get("OBSTIME", "")),
        math.radians(number("ra")),
        math.radians(number("dec")),
        math.hypot(*sigmas) / math.sqrt(len(sigmas)) * ARCSEC if sigmas else None,
        optional("mag"),
        observer_gcrf_km=observer,
    )
    label = fields.get("ARTSAT") or fields.get("PERMID") or fields.get("PROVID")
    # precTime is the step of a time that came in 80 columns, in millionths of a day.
    rounding_s = [step * 1e-6 * DAY / math.sqrt(12) for step in given("precTime")]
    time_sigma_s = min(math.hypot(*(given("rmsTime") or rounding_s), *given("uncTime")), DAY)
    if "TRKID" in fields:
        collector.add_image(line, fields["TRKID"], site, label, image, time_sigma_s)
    else:
        collector.add_loose_image(Row(line, image, time_sigma_s), site, label, proposed_id=fields.get("TRKSUB"))


def _moving_observer(collector: Collector, code: str, system: str, position: Vector) -> tuple[str, Vector | None]:
    x, y, z = position
    if system in ("ICRF_KM", "ICRF_AU"):
        unit = AU if system == "ICRF_AU" else 1.0
        return collector.add_site(orbiting_site(code)), (x * unit, y * unit, z * unit)
    if system == "WGS84":
        return collector.add_site(roving_site(code, y, x, z)), None
    if system == "ITRF":
        # Cylindrical: east longitude, then the distances in km from the axis and from the equator.
        east = math.radians(x)
        place = site_at_itrf(code, [1e3 * y * math.cos(east), 1e3 * y * math.sin(east), 1e3 * z])
        return collector.add_site(roving_site(code, place.lat_deg or 0, place.lon_deg or 0, place.height_m or 0)), None
    raise ValueError(f"sys is {quoted(system)}, and must be WGS84, ITRF, ICRF_KM or ICRF_AU")
