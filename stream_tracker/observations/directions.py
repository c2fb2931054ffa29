"""Directions on the sky, and annual aberration."""

import math

from stream_tracker.astro.constants import LIGHT_SPEED, TWO_PI
from stream_tracker.astro.ephemeris import EARTH_VELOCITY, sky_vector
from stream_tracker.astro.vectors import Vector, cross, dot, moved, unit
from stream_tracker.compiled import Array, kernel


@kernel
def direction_of(ra_rad: float, dec_rad: float) -> Vector:
    """The unit vector, on the axes of the angles."""
    cosine = math.cos(dec_rad)
    return cosine * math.cos(ra_rad), cosine * math.sin(ra_rad), math.sin(dec_rad)


@kernel
def angles_of(direction: Vector) -> tuple[float, float]:
    """Right ascension and declination."""
    x, y, z = direction
    return math.atan2(y, x) % TWO_PI, math.atan2(z, math.hypot(x, y))


@kernel
def east_and_north(direction: Vector) -> tuple[Vector, Vector]:
    """Unit tangents of the sky at a direction. At a pole, east is the y axis."""
    across = math.hypot(direction[0], direction[1])
    east = (-direction[1] / across, direction[0] / across, 0.0) if across > 1e-12 else (0.0, 1.0, 0.0)
    return east, cross(direction, east)


@kernel
def carried(tangent: Vector, start: Vector, end: Vector) -> Vector:
    """A tangent at one direction, moved along the great circle to another without turning."""
    return moved(tangent, moved(start, end, 1.0), -dot(tangent, end) / (1.0 + dot(start, end)))


@kernel
def aberrated(sky: Array, time: float, direction: Vector, sign: float) -> Vector:
    """Astrometric to inertial with sign 1; the reverse with -1."""
    return unit(moved(direction, sky_vector(sky, time, EARTH_VELOCITY), sign / LIGHT_SPEED))
