"""The cheapest rung: compare the planes and the drift of two tracklets' circular components."""

import math

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import AREA_TO_MASS, BALLISTIC, store_elements
from stream_tracker.astro.secular import precession_rates, turned
from stream_tracker.astro.vectors import wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.linear import copy_into
from stream_tracker.linking.beam import KIND, PARTNER, PROMISE, START_SIZE
from stream_tracker.observations import rows as column
from stream_tracker.observations.table import share_images
from stream_tracker.regions import mixture
from stream_tracker.regions.circular import circle_at
from stream_tracker.regions.geometry import sighting_of
from stream_tracker.regions.population import BALLISTIC_MEAN, LIGHTNESS_MEAN, ROUND

OWNER, _EPOCH, _MOTION, _TILT_X, _TILT_Y, _LONGITUDE, _NODE_RATE = range(7)
_MOTION_VARIANCE, _TILT_VARIANCE, _LONGITUDE_VARIANCE = 7, 9, 11  # pairs, as in `Circle`
CIRCLE_SIZE = 13

_ECCENTRICITY_VARIANCES = (0.001**2, 0.006**2, 0.03**2)
_GATE = 16.0
_MAX_TURNS = 3  # counts of revolutions tried on either side of the likeliest
_NEGLIGIBLE_WEIGHT = 1e-4


@kernel
def circles_of(rows: Array, index: int, components: Array) -> Array:
    """One line for each circular orbit that has weight in a tracklet's mixture."""
    circles, count, last = np.empty((components.shape[0], CIRCLE_SIZE)), 0, 0.0
    for component in range(components.shape[0]):
        distance = components[component, mixture.RANGE]
        if distance != last and components[component, mixture.WEIGHT] > _NEGLIGIBLE_WEIGHT:
            c = circle_at(sighting_of(rows[index]), distance)
            node_rate = precession_rates((c.mean_motion, 0.0, 0.0, c.tilt_x, c.tilt_y, 0.0))[1]
            fields = (
                float(index),
                rows[index, column.EPOCH],
                c.mean_motion,
                c.tilt_x,
                c.tilt_y,
                c.longitude,
                node_rate,
            )
            fields_and_variances = fields + c.mean_motion_variance + c.tilt_variance + c.longitude_variance
            for entry in range(CIRCLE_SIZE):
                circles[count, entry] = fields_and_variances[entry]
            count, last = count + 1, distance
    return circles[:count]


@kernel
def _variance(mine: Array, pool: Array, other: int, entry: int, eccentricity_variance: float) -> float:
    return mine[entry] + pool[other, entry] + eccentricity_variance * (mine[entry + 1] + pool[other, entry + 1])


@kernel
def circular_starts(rows: Array, mine: Array, pool: Array, max_gap: float) -> Array:
    """A start for each pool circle and count of revolutions that agrees with one circle of the new tracklet."""
    starts, count = np.empty((64, START_SIZE)), 0
    index, widest = int(mine[OWNER]), _ECCENTRICITY_VARIANCES[2]
    stretch = (1.0 + mine[_TILT_X] ** 2 + mine[_TILT_Y] ** 2) ** 2
    for other in range(pool.shape[0]):
        gap = pool[other, _EPOCH] - mine[_EPOCH]
        turn = mine[_NODE_RATE] * gap
        tilt_x, tilt_y = turned(mine[_TILT_X], mine[_TILT_Y], turn)
        tilt = (tilt_x - pool[other, _TILT_X]) ** 2 + (tilt_y - pool[other, _TILT_Y]) ** 2
        floor = stretch * (1e-7 + (0.02 * turn) ** 2)
        if not tilt < 0.7 * _GATE * (_variance(mine, pool, other, _TILT_VARIANCE, widest) + floor):
            continue
        motion = (mine[_MOTION] - pool[other, _MOTION]) ** 2
        partner = int(pool[other, OWNER])
        if motion > _GATE * _variance(mine, pool, other, _MOTION_VARIANCE, widest) or abs(gap) > max_gap:
            continue
        if rows[partner, column.PRESENT] == 0.0 or share_images(rows, index, partner):
            continue
        rate = 0.5 * (mine[_MOTION] + pool[other, _MOTION])
        nearest = wrapped(pool[other, _LONGITUDE] - mine[_LONGITUDE] - rate * gap)
        for turns in range(-_MAX_TURNS, _MAX_TURNS + 1):
            lead, promise = nearest + TWO_PI * turns, 0.0
            for level in range(2, -1, -1):
                spread = _ECCENTRICITY_VARIANCES[level]
                tilts = 0.5 * _variance(mine, pool, other, _TILT_VARIANCE, spread) + floor
                motions = _variance(mine, pool, other, _MOTION_VARIANCE, spread) + (0.001 * rate) ** 2
                leads = _variance(mine, pool, other, _LONGITUDE_VARIANCE, spread) + 0.3 * motions * gap * gap
                leads += 4.0 * spread * min((rate * gap) ** 2, 2.0) + 1e-8
                square = 0.6 * tilt / tilts + motion / motions + lead * lead / leads
                if not square < _GATE:
                    break
                promise += math.exp(-0.5 * square) / (tilts * math.sqrt(motions * leads))
            if promise == 0.0 or abs(lead) > 0.5 * rate * abs(gap) + 0.01:
                continue
            starts = with_room_for(starts, count)
            back_x, back_y = turned(pool[other, _TILT_X], pool[other, _TILT_Y], -turn)
            mean_motion = rate + lead * gap / (gap * gap + 1e4)
            plane = 0.5 * (mine[_TILT_X] + back_x), 0.5 * (mine[_TILT_Y] + back_y)
            write_start(starts[count], (mean_motion, 0.0, 0.0, *plane, mine[_LONGITUDE]), partner, ROUND, promise)
            count += 1
    return starts[:count]


@kernel
def with_room_for(starts: Array, line: int) -> Array:
    if line < starts.shape[0]:
        return starts
    larger = np.empty((2 * line, START_SIZE))
    copy_into(starts, larger[:line])
    return larger


@kernel
def write_start(
    start: Array, elements: tuple[float, float, float, float, float, float], partner: int, kind: int, promise: float
) -> None:
    store_elements(start, elements)
    start[AREA_TO_MASS], start[BALLISTIC] = LIGHTNESS_MEAN, BALLISTIC_MEAN
    start[PARTNER], start[KIND], start[PROMISE] = partner, kind, promise
