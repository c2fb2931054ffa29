"""Observations as IOD lines (Lewis 1998), and the list of sites that goes with them.

Each image is a line in angle format 2 (steps of 0.9 and 0.6 arcsec) on J2000 axes, with the number that a TLE would
have. Angles are astrometric, with no correction for the site's errors. A site whose name is not four digits gets a
number counted down from 9999. A site in orbit is left out, with a warning.
"""

import math
import re
from collections.abc import Iterable, Iterator

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.designators import as_in_tle
from stream_tracker.formats.text.transliteration import as_ascii
from stream_tracker.formats.tle_numbers import LARGEST_TLE_NUMBER, to_alpha5
from stream_tracker.observations.calibration import first_calibration
from stream_tracker.observations.directions import aberrated, angles_of, direction_of
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet

_LAST_STATION = 9999
_UNKNOWN_NUMBER = 99999
_RA_STEPS = 24 * 60 * 1000  # thousandths of a minute


def station_numbers(sites: Iterable[Site]) -> dict[str, str]:
    """A site on the ground keeps a name of four digits. Others get free numbers, counted down from 9999."""
    names = sorted(site.name for site in sites if not site.in_orbit)
    own = {name: name for name in names if re.fullmatch(r"\d{4}", name, re.ASCII)}
    free = (code for number in range(_LAST_STATION, 0, -1) if (code := f"{number:04}") not in own)
    return {name: own.get(name) or next(free) for name in names}


def station_line(site: Site, station: str) -> str:
    """As in the COSPAR list that observers share."""
    name = " ".join(re.sub(r"[^!-~]", " ", as_ascii(site.name)).split())
    return f"{station} XX {site.lat_deg:11.6f} {site.lon_deg:11.6f} {site.height_m:7.1f}    {name}"


def iod_lines(tracklet: Tracklet, site: Site, station: str, number: int, designator: str | None) -> Iterator[str]:
    """In angle format 2, on J2000 axes. IOD angles are astrometric, so inertial ones are made so."""
    launch = as_in_tle(designator)
    identity = f"{to_alpha5(number if number <= LARGEST_TLE_NUMBER else _UNKNOWN_NUMBER)} {launch[:2]:2} {launch[2:]:6}"
    timing = _uncertainty(first_calibration(site).timing_s)
    for image in tracklet.images:
        time = re.sub(r"\D", "", format_utc(image.time + 0.0005, 3))
        sigma_arcmin = (image.sigma_rad / ARCSEC if image.sigma_rad else site.sigma_arcsec) / 60
        line = f"{identity} {station} G {time} {timing} 25 {_angles(image, site)} {_uncertainty(sigma_arcmin)}"
        has_magnitude = image.magnitude is not None and abs(image.magnitude) < 99.9
        yield f"{line} S{round(10 * (image.magnitude or 0)):+04}" if has_magnitude else line


def _angles(image: Image, site: Site) -> str:
    ra, dec = image.ra_rad, image.dec_rad
    if site.angles == "inertial":
        ra, dec = angles_of(aberrated(sky_table(image.time, image.time), image.time, direction_of(ra, dec), -1.0))
    hours, minutes = divmod(round(ra / math.tau * _RA_STEPS) % _RA_STEPS, 60_000)
    degrees, arcminutes = divmod(round(abs(math.degrees(dec)) * 6000), 6000)
    return f"{hours:02}{minutes:05}{'-' if dec < 0 else '+'}{degrees:02}{arcminutes:04}"


def _uncertainty(value: float) -> str:
    """MX stands for M times ten to the power X - 8."""
    digit, power = f"{min(max(value, 1e-8), 90):.0e}".split("e")
    return f"{digit}{int(power) + 8}"
