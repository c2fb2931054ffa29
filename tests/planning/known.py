"""A few objects with TLEs, and their positions by Skyfield, which shares no code with planning but SGP4."""

import csv
import math
from functools import cache, partial
from pathlib import Path

import numpy as np
import skyfield_data
from skyfield.api import EarthSatellite, load, load_file, wgs84

from stream_tracker import replay_files
from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.astro.time import J2000_JD, format_utc, parse_utc
from stream_tracker.formats.output.exports.tle import tle_lines
from tests.planning.scenes import TEIDE

EPOCH = parse_utc("2024-03-12T12:00")
TIMESCALE = load.timescale(builtin=True)
PLACE = wgs84.latlon(TEIDE.lat_deg, TEIDE.lon_deg, TEIDE.height_m)
SITES = "site,lat_deg,lon_deg,height_m,sigma_arcsec,angles\nTEIDE,28.3,-16.51,2390,1,inertial\n"

# Name, designator, revolutions a day, eccentricity; then inclination, node, perigee and anomaly in degrees.
OBJECTS = {
    101: ("LOW", "1998-067A", 13.2, 0.001, 51.6, 80, 10, 0),
    102: ("POLAR", "2001-011B", 12.6, 0.002, 98.0, 100, 80, 200),
    103: ("NAVIGATOR", "2010-022A", 2.0056, 0.01, 55.0, 150, 30, 100),
    104: ("STAGE R/B", "1985-035C", 2.3, 0.72, 18.0, 300, 20, 50),
    105: ("STAGE R/B", "1990-016D", 1.0027, 0.001, 9.0, 20, 0, 300),
    106: ("BELT 1", "2015-011A", 1.00273, 0.0002, 0.5, 80, 0, 250),
    107: ("BELT 2", "2016-040A", 1.00273, 0.0002, 0.5, 80, 0, 250.2),
}


def tle_of(number):
    name, designator, revolutions, eccentricity, *angles = OBJECTS[number]
    elements = Sgp4Elements(EPOCH, revolutions * math.tau / DAY, eccentricity, *map(math.radians, angles))
    return tle_lines(name, number, elements, designator)


def write_catalog(path):
    path.write_text("".join(f"{line}\n" for number in OBJECTS for line in tle_of(number)))
    return path


def satellite(number):
    return EarthSatellite(*tle_of(number)[1:], ts=TIMESCALE)


@cache
def planets():
    return load_file(str(Path(skyfield_data.__file__).with_name("data") / "de421.bsp"))


def moment(time):
    """From seconds of `astro.time`, or from text."""
    return TIMESCALE.tt_jd(J2000_JD, (parse_utc(time) if isinstance(time, str) else np.asarray(time)) / DAY)


def seconds(time):
    return (time.whole - J2000_JD + time.tt_fraction) * DAY


def sight_km(number, time, late_s=0.0):
    """From the site to where the object was one light time earlier."""
    site, body = PLACE.at(moment(time)).position.km, satellite(number)
    light_s = np.linalg.norm(body.at(moment(time)).position.km - site) / 299792.458
    return body.at(moment(time - late_s - light_s)).position.km - site


def write_tracklets(path, tracklets):
    """Each is an id, a number, a start, and optionally `late_s`, `north_deg`, `images` and a function `magnitude`."""
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["tracklet_id", "site", "time", "ra_deg", "dec_deg", "mag"])
        for name, number, start, options in tracklets:
            for time in start + (10.0 if OBJECTS[number][2] < 3 else 2.0) * np.arange(options.get("images", 5)):
                x, y, z = sight_km(number, time, options.get("late_s", 0.0))
                ra, dec = math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))
                magnitude = options["magnitude"](time) if "magnitude" in options else ""
                rows.writerow([name, TEIDE.name, format_utc(time), ra, dec + options.get("north_deg", 0.0), magnitude])
    return path


def magnitude_of(number, standard, time):
    """Of a diffuse sphere."""
    sight, where = sight_km(number, time), satellite(number).at(moment(time)).position.km
    to_sun = (planets()["sun"] - planets()["earth"]).at(moment(time)).position.km - where
    phase = math.acos(-sight @ to_sun / np.linalg.norm(sight) / np.linalg.norm(to_sun))
    lit = math.sin(phase) + (math.pi - phase) * math.cos(phase)
    return standard + 5 * math.log10(np.linalg.norm(sight) / 1000) - 2.5 * math.log10(lit)


def write_known_folder(root):
    """One night of BELT 1, whose standard magnitude is 4.5, with the other objects as its prior."""
    (root / "sites.csv").write_text(SITES)
    bright = {"magnitude": partial(magnitude_of, 106, 4.5)}
    seen = [(f"b{hours}", 106, EPOCH + hours * HOUR, bright) for hours in (9, 10, 11, 15, 16, 17)]
    observations = write_tracklets(root / "seen.csv", seen)
    replay_files(observations, root / "sites.csv", root / "out", catalogs=write_catalog(root / "known.tle"))
    return root / "out"
