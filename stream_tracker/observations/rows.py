"""The layout of one tracklet as a row of numbers, which is how kernels see it."""

from typing import Any

import numpy as np
from msgspec.structs import astuple

from stream_tracker.astro.vectors import store
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations.tracklet import Attributable

EPOCH = 0
DIRECTION, EAST, NORTH = 1, 4, 7
RATE_EAST, RATE_NORTH, ACCELERATION_EAST, ACCELERATION_NORTH = 10, 11, 12, 13
SIGMA, SIGMA_RATE, SIGMA_ACCELERATION = 14, 15, 16
RANGE, SIGMA_RANGE = 17, 18
OBSERVER, OBSERVER_VELOCITY, OBSERVER_ACCELERATION = 19, 22, 25
NOISE_SCALE = 28  # multiplies every sigma of an angle
RATE_NOISE = 29  # the sigma of a rate with that scale, and with the site's drift
# The rest is filled in by `TrackletTable`: the site's errors at that time, then the sigmas of the tracklet's own.
OFFSET_EAST, OFFSET_NORTH, CLOCK, ABERRATION, TRACKLET_BIAS, TIMING, DRIFT = range(30, 37)
FIRST_POINT, POINT_COUNT, SITE, START, END = range(37, 42)
LOG_BACKGROUND = 42  # log of the density of such a tracklet, for one object drawn from the whole population
PRESENT = 43
ROW_SIZE = 44


@kernel
def put_attributable(fields: tuple[Any, ...], row: Array) -> None:
    """From the fields of an `Attributable`, in their order."""
    row[EPOCH], (row[RATE_EAST], row[RATE_NORTH]) = fields[0], fields[4]
    row[ACCELERATION_EAST], row[ACCELERATION_NORTH] = fields[5]
    row[SIGMA], row[SIGMA_RATE], row[SIGMA_ACCELERATION], row[RANGE], row[SIGMA_RANGE] = fields[6:11]
    for i in range(3):
        store(row, DIRECTION + 3 * i, fields[1:4][i])
        store(row, OBSERVER + 3 * i, fields[11:14][i])


def attributable_row(attributable: Attributable, noise_scale: float = 1.0) -> Array:
    """The columns up to and including RATE_NOISE."""
    row = np.full(RATE_NOISE + 1, noise_scale, dtype=float)
    put_attributable(astuple(attributable), row)
    row[RATE_NOISE] = noise_scale * attributable.sigma_rate_rad_s
    return row
