"""Brings angles of other kinds to a site's own convention on ICRF axes."""

import math

import numpy as np

from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.frames import gcrf_to_itrf
from stream_tracker.compiled import Array
from stream_tracker.formats.frames import rotated
from stream_tracker.observations.directions import aberrated, angles_of, direction_of
from stream_tracker.observations.site import Site


def as_site_reports(site: Site, angles: str, time: float, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    """From `astrometric` or `inertial` angles, as a file says that they are."""
    if angles == site.angles or not abs(dec_rad) <= math.pi / 2:
        return ra_rad, dec_rad
    sign = 1.0 if site.angles == "inertial" else -1.0
    return angles_of(aberrated(sky_table(time, time), time, direction_of(ra_rad, dec_rad), sign))


def horizon_axes(site: Site) -> Array:
    """Columns north, east and up, in the ITRF."""
    if site.lat_deg is None or site.lon_deg is None:
        raise ValueError(f"site {site.name} is in orbit, and has no horizon")
    latitude, longitude = math.radians(site.lat_deg), math.radians(site.lon_deg)
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    up = np.array([math.cos(latitude) * east[1], -math.cos(latitude) * east[0], math.sin(latitude)])
    return np.column_stack([np.cross(up, east), east, up])


def from_horizon(site: Site, time: float, azimuth_rad: float, elevation_rad: float) -> tuple[float, float]:
    """Azimuth runs from north through east. The elevation must be free of refraction."""
    angles = rotated(gcrf_to_itrf(time).T @ horizon_axes(site), azimuth_rad, elevation_rad)
    return as_site_reports(site, "inertial", time, *angles)
