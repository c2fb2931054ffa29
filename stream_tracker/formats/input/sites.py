"""Reads a file of sites."""

import re

from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.site_names import AMATEUR_SIGMA_ARCSEC
from stream_tracker.formats.limits import MAX_SMALL_FILE_BYTES
from stream_tracker.formats.text.sources import PathName, Source, open_source
from stream_tracker.formats.text.spreadsheet import from_text
from stream_tracker.formats.text.table import Table, names_of, plain_name
from stream_tracker.formats.text.values import decimal_mark_of, is_absent, parse_angle, parse_number
from stream_tracker.observations.site import SHARED_ERROR_LIMITS, Site

HEADER = "site,lat_deg,lon_deg,height_m,sigma_arcsec"

_NAMES = names_of(
    {
        "site": "site_id site_name site_code station station_id stn observatory obs_code sensor code id name",
        "lat_deg": "latitude_deg lat_degrees lat latitude",
        "lon_deg": "longitude_deg long_deg lon_degrees lon long lng longitude east_longitude",
        "height_m": "altitude_m alt_m elevation_m elev_m h_m height altitude alt elevation elev",
        "sigma_arcsec": "sigma rms_arcsec error_arcsec accuracy_arcsec uncertainty_arcsec",
        "angles": "",
    }
    | dict.fromkeys(SHARED_ERROR_LIMITS, "")
)
# Number, the observer's initials, latitude, east longitude and height in metres; then a name.
_COSPAR_LINE = re.compile(
    r"(?m)^ *(\d{4,5})[ \t]+[^\W\d]\w{0,3}[ \t]+([-+]?\d+\.\d*)[ \t]+([-+]?\d+\.\d*)[ \t]+([-+]?\d++\.?\d*)(?!\S)"
)


def load_sites(path: PathName, encoding: str | None = None) -> list[Site]:
    """Raises `InputError` for any fault: a site that is wrong or missing would spoil all of its tracklets."""
    with open_source(path, ReadOptions(encoding).encoding, max_bytes=MAX_SMALL_FILE_BYTES) as source:
        sites = _read_cospar_list(source) if _COSPAR_LINE.search(source.head) else _read_table(source)
        if source.rejected:
            raise source.rejected[0].as_error()
        if not sites:
            raise source.error("the file lists no site")
    return sites


def lists_sites(source: Source) -> bool:
    """Whether a file is one of sites, such as often lies beside the observations."""
    table = Table.find(source, _NAMES)
    if table and table.columns.keys() >= {"site", "lat_deg", "lon_deg"}:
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
            site = _site(match[1], match[2], match[3], match[4], str(AMATEUR_SIGMA_ARCSEC), "")
            if sites.setdefault(site.name, site) != site:
                raise ValueError(f"site {site.name} is listed above, at another place")
        except ValueError as error:
            source.warn(f"line {number} is left out: {error}")
    return list(sites.values())


def _read_table(source: Source) -> list[Site]:
    table = Table.find(source, _NAMES)
    if table is None:
        raise source.error(f"it is not a file of sites, which starts with the header {HEADER}", 1)
    if missing := [name for name in HEADER.split(",") if name not in table.columns]:
        raise source.error(f"there is no column {' or '.join(missing)}; use {HEADER}", table.header_line)
    getters = [table.cell_getter(name) for name in (*HEADER.split(","), "angles", *SHARED_ERROR_LIMITS)]
    sites: dict[str, Site] = {}
    for number, line, cells in table.rows():
        if line.lstrip().startswith("#"):
            continue
        try:
            table.check_width(cells)
            site = _site(*(getter(cells) for getter in getters))
        except ValueError as error:
            raise source.error(str(error), number) from None
        if sites.setdefault(site.name, site) != site:
            raise source.error(f"site {quoted(site.name)} is listed twice, with different values", number)
    return list(sites.values())


def _site(name: str, latitude: str, longitude: str, height: str, sigma: str, angles: str, *shared: str) -> Site:
    mark = decimal_mark_of(latitude, longitude)
    return Site(
        from_text(name),
        _coordinate(latitude, "lat_deg", "NS"),
        _coordinate(longitude, "lon_deg", "EW"),
        None if is_absent(height) else parse_number(height.removesuffix("m"), "height_m", mark),
        parse_number(sigma, "sigma_arcsec"),
        "astrometric" if is_absent(angles) else angles.lower(),  # type: ignore[arg-type]
        *(
            None if is_absent(cell) else parse_number(cell, column)
            for column, cell in zip(SHARED_ERROR_LIMITS, shared, strict=False)
        ),
    )


def _coordinate(text: str, name: str, hemispheres: str) -> float | None:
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
    value = -value if letter == hemispheres[1] else value
    return round(value - 360, 12) if name == "lon_deg" and 180 < value <= 360 else value
