"""Reads a file of sites.

Longitude may also run from 0 to 360, and both angles may be sexagesimal or carry N, S, E and W. A unit in a heading, in
a row of units or after a height is honoured (km, ft, rad, mas), and so is `Longitude (W)`. A COSPAR `sites.txt` has
number, initials, latitude, longitude, height and name.

The five optional sigmas are starting values, from 0 to 3,600 arcsec or 60 s: a tracklet's offset and its drift from
first image to last, on each axis; its timing; and a night's offset and clock.
"""

import re
from contextlib import suppress

from stream_tracker.formats.errors import InputError, quoted
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.site_names import AMATEUR_SIGMA_ARCSEC
from stream_tracker.formats.limits import MAX_SMALL_FILE_BYTES
from stream_tracker.formats.text.containers import Part
from stream_tracker.formats.text.headings import Role, Vocabulary, plain_name
from stream_tracker.formats.text.sources import PathName, Source, open_part, parts_of
from stream_tracker.formats.text.spreadsheet import from_text
from stream_tracker.formats.text.table import Table
from stream_tracker.formats.text.units import ANGLES, LENGTHS
from stream_tracker.formats.text.values import decimal_mark_of, is_absent, parse_angle, parse_number
from stream_tracker.observations.site import SHARED_ERROR_LIMITS, Site

HEADER = "site,lat_deg,lon_deg,height_m,sigma_arcsec"

_DEGREES = {name: size for name, size in ANGLES.items() if size != ANGLES["hours"]}
_VOCABULARY = Vocabulary(
    {
        "site": Role("site_id site_name site_code station station_id stn observatory obs_code sensor code id name"),
        "lat": Role("latitude geodetic_latitude", _DEGREES, ("n", "north", "wgs84")),
        "lon": Role("long lng longitude east_longitude", _DEGREES, ("e", "east", "wgs84")),
        "lon_west": Role("lon_w long_w longitude_w longitude_west west_longitude west_lon", _DEGREES),
        "lat_south": Role("lat_s latitude_s latitude_south south_latitude", _DEGREES),
        "height": Role("altitude alt elevation elev h", LENGTHS, ("wgs84", "asl")),
        "sigma": Role("rms error accuracy uncertainty", ANGLES),
        "angles": Role(),
    }
    | dict.fromkeys(SHARED_ERROR_LIMITS, Role())
)
_NEEDED = {"site": "site", "lat": "lat_deg", "lon": "lon_deg", "height": "height_m", "sigma": "sigma_arcsec"}
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([a-z]+)")
# Number, the observer's initials, latitude, east longitude and height in metres; then a name.
_COSPAR_LINE = re.compile(
    r"(?m)^ *(\d{4,5})[ \t]+[^\W\d]\w{0,3}[ \t]+([-+]?\d+\.\d*)[ \t]+([-+]?\d+\.\d*)[ \t]+([-+]?\d++\.?\d*)(?!\S)"
)


def load_sites(path: PathName, encoding: str | None = None) -> list[Site]:
    """Raises `InputError` for any fault: a site that is wrong or missing would spoil all of its tracklets."""
    encoding = ReadOptions(encoding).encoding
    with parts_of(path, MAX_SMALL_FILE_BYTES) as parts:
        # A workbook or an archive may hold the observations too.
        for part in parts if len(parts) > 1 else ():
            with suppress(InputError), open_part(part, encoding) as source:
                if lists_sites(source):
                    break
        else:
            part = parts[0]
        return _read(part, encoding)


def _read(part: Part, encoding: str | None) -> list[Site]:
    with open_part(part, encoding) as source:
        sites = _read_cospar_list(source) if _COSPAR_LINE.search(source.head) else _read_table(source)
        if source.rejected:
            raise source.rejected[0].as_error()
        if not sites:
            raise source.error("the file lists no site")
    return sites


def lists_sites(source: Source) -> bool:
    """Whether a file is one of sites, such as often lies beside the observations."""
    table = Table.find(source, _VOCABULARY)
    if table and {role.partition("_")[0] for role in table.best} >= {"site", "lat", "lon"}:
        return not any(plain_name(heading).startswith(("ra", "dec")) for heading in table.headings)
    return _COSPAR_LINE.search(source.head) is not None


def unknown_site_reason(name: str) -> str:
    cell = '"' + name.replace('"', '""') + '"' if re.search(r'[,"]', name) else name
    return (
        f"site {quoted(name)} is unknown; add this line, with its values, to the file given as --sites: "
        f"{cell[:200]},<lat_deg>,<lon_deg>,<height_m>,<sigma_arcsec>"
    )


def _read_cospar_list(source: Source) -> list[Site]:
    """The list is shared among observers, so a fault in a stranger's line only gives a warning."""
    sites: dict[str, Site] = {}
    for number, line in source.lines():
        if not re.match(r"\s*\d", line):
            continue
        try:
            if not (match := _COSPAR_LINE.match(line)):
                raise ValueError("it is not a number, initials, latitude, longitude and height")
            site = _site(dict(zip(_NEEDED, (*match.groups(), str(AMATEUR_SIGMA_ARCSEC)), strict=True)), {})
            if sites.setdefault(site.name, site) != site:
                raise ValueError(f"site {site.name} is listed above, at another place")
        except ValueError as error:
            source.warn(f"line {number} is left out: {error}")
    return list(sites.values())


def _read_table(source: Source) -> list[Site]:
    table = Table.find(source, _VOCABULARY)
    if table is None:
        raise source.error(f"it is not a file of sites, which starts with the header {HEADER}", 1)
    columns = table.best
    try:
        units = {role: size for role, column in columns.items() if (size := _VOCABULARY.unit_size(column))}
    except ValueError as error:
        raise source.error(str(error), table.header_line) from None
    for role, reversed_role in (("lat", "lat_south"), ("lon", "lon_west")):
        if role not in columns and reversed_role in columns:
            columns[role], units[role] = columns[reversed_role], -units.get(reversed_role, 1.0)
    if missing := [name for role, name in _NEEDED.items() if role not in columns]:
        raise source.error(f"there is no column {' or '.join(missing)}; use {HEADER}", table.header_line)
    sites: dict[str, Site] = {}
    for number, line, cells in table.rows():
        if line.lstrip().startswith("#"):
            continue
        try:
            table.check_width(cells)
            site = _site({role: cells[column.place].strip() for role, column in columns.items()}, units)
        except ValueError as error:
            raise source.error(str(error), number) from None
        if sites.setdefault(site.name, site) != site:
            raise source.error(f"site {quoted(site.name)} is listed twice, with different values", number)
    return list(sites.values())


def _site(cells: dict[str, str], units: dict[str, float]) -> Site:
    """From the cells, and the sizes of the units that headings state, by role."""
    given = {role: cell for role, cell in cells.items() if not is_absent(cell)}
    mark = decimal_mark_of(cells["lat"], cells["lon"]) or decimal_mark_of(cells["sigma"])
    return Site(
        from_text(cells["site"]),
        _coordinate(cells["lat"], "lat_deg", "NS", units.get("lat", 1.0)),
        _coordinate(cells["lon"], "lon_deg", "EW", units.get("lon", 1.0)),
        _height_m(given["height"], units.get("height"), mark) if "height" in given else None,
        round(parse_number(cells["sigma"], "sigma_arcsec") * units.get("sigma", 1 / 3600) * 3600, 12),
        given.get("angles", "astrometric").lower(),  # type: ignore[arg-type]
        *(parse_number(given[name], name) if name in given else None for name in SHARED_ERROR_LIMITS),
    )


def _height_m(text: str, unit_km: float | None, decimal_mark: str | None) -> float:
    if (own := _WITH_UNIT.fullmatch(text.lower())) and own[2] in LENGTHS:
        text, unit_km = own[1], LENGTHS[own[2]]
    if unit_km == LENGTHS["km"]:
        return round(1000 * parse_number(text, "the height in km"), 9)
    if decimal_mark is None and re.fullmatch(r"[1-9]\d?,\d{3}", text):
        raise ValueError(f"height_m is {quoted(text)}, where the comma may part thousands or decimals; leave it out")
    height = parse_number(text, "height_m", decimal_mark)
    return height if unit_km in (None, LENGTHS["m"]) else round(1000 * height * (unit_km or 0), 9)


def _coordinate(text: str, name: str, hemispheres: str, unit_deg: float) -> float | None:
    """`unit_deg` is negative for a column that counts west or south."""
    if is_absent(text):
        return None
    # A small s marks seconds.
    letters = hemispheres + hemispheres.lower().replace("s", "")
    marked = re.fullmatch(rf"([{letters}]) ?(\d.*)", text) or re.fullmatch(rf"(.*(?:[^a-z]|\ds))([{letters}])", text)
    number, letter = sorted(marked.groups(), key=str.isalpha) if marked else (text, "")
    letter = letter.upper()
    value, form = parse_angle(number, name)
    if form == "hours" or (letter and value < 0):
        raise ValueError(f"{name} is {quoted(text)}; give degrees, with either a sign or one of {hemispheres}")
    value *= abs(unit_deg) if form == "decimal" else 1
    value = -value if letter == hemispheres[1] or (unit_deg < 0 and not letter) else value
    value += 360 if name == "lon_deg" and unit_deg < 0 and value < -180 else 0
    return round(value - 360, 12) if name == "lon_deg" and 180 < value <= 360 else value
