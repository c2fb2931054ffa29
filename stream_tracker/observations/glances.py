"""What a scan needs of each tracklet, packed small as [block, field, lane] so that eight are tested at once."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.vectors import Vector, moved, norm, scaled, vector_in
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.lanes import WIDTH, load_lanes
from stream_tracker.observations import rows as column

FREE, HELD, GONE = 0.0, 1.0, 2.0  # a tracklet's standing

STANDING, _TIME, _OBSERVER, _DIRECTION, _BLUR = 0, 1, 3, 6, 9  # the time takes two fields
_OBSERVER_VELOCITY, _RATE, _RATE_BLUR, ROW = 10, 13, 16, 17
GLANCE_SIZE = 18

_SIGMAS = 5.0
_LEAST_BLUR_RAD = 2e-4  # light time, aberration, and a site's offset


class Glance(NamedTuple):
    """Of one tracklet, or of eight. The blurs bound its errors."""

    observer: Vector
    direction: Vector
    blur_rad: float
    observer_velocity: Vector
    rate: Vector
    rate_blur_rad_s: float


@kernel
def glance_of(rows: Array, index: int) -> Glance:
    east, north = vector_in(rows, index, column.EAST), vector_in(rows, index, column.NORTH)
    rate = moved(scaled(east, rows[index, column.RATE_EAST]), north, rows[index, column.RATE_NORTH])
    noise, sigma_rate = _SIGMAS * rows[index, column.NOISE_SCALE], rows[index, column.SIGMA_RATE]
    blur = noise * rows[index, column.SIGMA] + _SIGMAS * rows[index, column.WANDER] + _LEAST_BLUR_RAD
    return Glance(
        vector_in(rows, index, column.OBSERVER),
        vector_in(rows, index, column.DIRECTION),
        blur + norm(rate) * abs(rows[index, column.CLOCK]),
        vector_in(rows, index, column.OBSERVER_VELOCITY),
        rate,
        noise * sigma_rate if sigma_rate > 0.0 else 1.0,
    )


@kernel
def put_glance(rows: Array, index: int, glances: Array, place: int) -> None:
    """Its standing stays as it is."""
    seen, fields, at = glance_of(rows, index), glances[place // WIDTH], place % WIDTH
    fields[_TIME, at] = rows[index, column.EPOCH]
    fields[_TIME + 1, at] = rows[index, column.EPOCH] - fields[_TIME, at]
    for axis in range(3):
        fields[_OBSERVER + axis, at], fields[_DIRECTION + axis, at] = seen.observer[axis], seen.direction[axis]
        fields[_OBSERVER_VELOCITY + axis, at], fields[_RATE + axis, at] = seen.observer_velocity[axis], seen.rate[axis]
    fields[_BLUR, at], fields[_RATE_BLUR, at], fields[ROW, at] = seen.blur_rad, seen.rate_blur_rad_s, index


@kernel
def put_glances(rows: Array, indices: Indices, glances: Array) -> None:
    for index in indices:
        put_glance(rows, index, glances, index)


@kernel
def glances_of(rows: Array, indices: Indices) -> Array:
    """Of some rows only, all taken as free."""
    glances = np.zeros(((indices.shape[0] + WIDTH - 1) // WIDTH, GLANCE_SIZE, WIDTH), np.float32)
    for place in range(glances.shape[0] * WIDTH):
        if place < indices.shape[0]:
            put_glance(rows, indices[place], glances, place)
        else:
            glances[place // WIDTH, STANDING, place % WIDTH] = GONE
    return glances


@kernel
def seconds_after(glances: Array, block: int, epoch: float) -> float:
    return (load_lanes(glances, block, _TIME, 0) - epoch) + load_lanes(glances, block, _TIME + 1, 0)


@kernel
def vectors_in(blocks: Array, block: int, field: int) -> Vector:
    x, y = load_lanes(blocks, block, field, 0), load_lanes(blocks, block, field + 1, 0)
    return x, y, load_lanes(blocks, block, field + 2, 0)


@kernel
def glances_in(glances: Array, block: int) -> Glance:
    return Glance(
        vectors_in(glances, block, _OBSERVER),
        vectors_in(glances, block, _DIRECTION),
        load_lanes(glances, block, _BLUR, 0),
        vectors_in(glances, block, _OBSERVER_VELOCITY),
        vectors_in(glances, block, _RATE),
        load_lanes(glances, block, _RATE_BLUR, 0),
    )
