"""Frames and the Sun, for callers outside compiled code."""

import math

import erfa
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.earth_orientation import earth_orientation
from stream_tracker.astro.ephemeris import SUN, earth_axes, sky_table, sky_vector
from stream_tracker.astro.time import J2000_JD
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array


def itrf_from_geodetic(latitude_deg: float, longitude_deg: float, height_m: float) -> Vector:
    """Earth-fixed position in km of a WGS84 place."""
    x, y, z = erfa.gd2gc(1, math.radians(longitude_deg), math.radians(latitude_deg), height_m) / 1000
    return float(x), float(y), float(z)


def gcrf_to_itrf(time: float) -> Array:
    """The rotation matrix; its transpose goes back."""
    return np.array(earth_axes(sky_table(time, time), time))


def teme_to_gcrf(time: float) -> Array:
    """The rotation matrix from the frame of SGP4, for positions and velocities alike."""
    days = time / DAY
    ut1 = days + earth_orientation(np.array([time]))[0][0] / DAY
    to_teme = erfa.rz(erfa.era00(J2000_JD, ut1) - erfa.gmst82(J2000_JD, ut1), erfa.c2i00b(J2000_JD, days))
    return np.ascontiguousarray(to_teme.T)


def sun_position_gcrf_km(time: float) -> Array:
    """Geocentric and geometric, from ERFA's series."""
    return np.array(sky_vector(sky_table(time, time), time, SUN))
