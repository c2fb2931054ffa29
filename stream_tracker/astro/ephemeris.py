"""An hourly table of the Sun, the Moon and the Earth's attitude, which kernels interpolate."""

import warnings
from functools import lru_cache

import erfa
import numpy as np

from stream_tracker.astro.constants import AU, DAY, EARTH_ROTATION, HOUR
from stream_tracker.astro.earth_orientation import earth_orientation
from stream_tracker.astro.time import J2000_JD
from stream_tracker.astro.vectors import Vector, cosine_sine, cross, dot, moved, scaled
from stream_tracker.compiled import Array, kernel

TIME, SUN, MOON, EARTH_VELOCITY, INTERMEDIATE_X, POLE, ROTATION_ANGLE, POLAR_X, POLAR_Y = 0, 1, 4, 7, 10, 13, 16, 17, 18

# Rows stand at whole hours of the time scale, so a result does not depend on the span that was asked for.
_BLOCK_HOURS = 8 * 24
_BLOCK = _BLOCK_HOURS * HOUR


@lru_cache(maxsize=64)
def _block(index: int) -> Array:
    times = (index * _BLOCK_HOURS + np.arange(_BLOCK_HOURS, dtype=np.float64)) * HOUR
    days = times / DAY
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # the last block reaches past 2100
        heliocentric, barycentric = erfa.epv00(J2000_JD, days)
    to_intermediate = erfa.c2i00b(J2000_JD, days)
    ut1_minus_tt, polar_x, polar_y = earth_orientation(times)
    columns = (
        times,
        -heliocentric["p"] * AU,
        erfa.moon98(J2000_JD, days)["p"] * AU,
        barycentric["v"] * AU / DAY,
        to_intermediate[:, 0],
        to_intermediate[:, 2],
        erfa.era00(J2000_JD, days + ut1_minus_tt / DAY),
        polar_x,
        polar_y,
    )
    return np.ascontiguousarray(np.column_stack(columns))


@lru_cache(maxsize=32)
def _blocks(first: int, last: int) -> Array:
    return np.concatenate([_block(index) for index in range(first, last + 1)])


def sky_table(one_end: float, other_end: float) -> Array:
    """The table for the span between two times, to hand to a kernel."""
    if one_end > other_end:
        one_end, other_end = other_end, one_end
    return _blocks(int((one_end - 2 * HOUR) // _BLOCK), int((other_end + 2 * HOUR) // _BLOCK))


@kernel
def _row(sky: Array, time: float) -> int:
    return min(max(int((time - sky[0, TIME]) / HOUR), 0), sky.shape[0] - 2)


@kernel
def sky_vector(sky: Array, time: float, column: int) -> Vector:
    """One of SUN, MOON (geocentric positions), EARTH_VELOCITY (barycentric) and POLE."""
    row = _row(sky, time)
    late = (time - sky[row, TIME]) / HOUR
    early = 1.0 - late
    return (
        early * sky[row, column] + late * sky[row + 1, column],
        early * sky[row, column + 1] + late * sky[row + 1, column + 1],
        early * sky[row, column + 2] + late * sky[row + 1, column + 2],
    )


@kernel
def earth_axes(sky: Array, time: float) -> tuple[Vector, Vector, Vector]:
    """The ITRF's x, y and z axes in the GCRF."""
    row = _row(sky, time)
    origin, pole = sky_vector(sky, time, INTERMEDIATE_X), sky_vector(sky, time, POLE)
    quarter = cross(pole, origin)
    angle = sky[row, ROTATION_ANGLE] + EARTH_ROTATION * (time - sky[row, TIME])
    cosine, sine = cosine_sine(angle)
    x, y = moved(scaled(origin, cosine), quarter, sine), moved(scaled(quarter, cosine), origin, -sine)
    polar_x, polar_y = sky[row, POLAR_X], sky[row, POLAR_Y]
    return moved(x, pole, polar_x), moved(y, pole, -polar_y), moved(moved(pole, x, -polar_x), y, polar_y)


@kernel
def ground_state(sky: Array, time: float, itrf: Vector) -> tuple[Vector, Vector]:
    """GCRF position and velocity of a point fixed to the Earth."""
    x, y, z = earth_axes(sky, time)
    position = moved(moved(scaled(x, itrf[0]), y, itrf[1]), z, itrf[2])
    return position, scaled(cross(sky_vector(sky, time, POLE), position), EARTH_ROTATION)


@kernel
def earth_fixed(axes: tuple[Vector, Vector, Vector], gcrf: Vector) -> Vector:
    """A GCRF vector in the ITRF, given `earth_axes`."""
    return dot(axes[0], gcrf), dot(axes[1], gcrf), dot(axes[2], gcrf)
