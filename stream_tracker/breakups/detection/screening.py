"""Which of many orbits could have given a sighting as a fragment: a scan that costs nanoseconds an orbit."""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, MU
from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    eccentricity_of,
    elements_of,
    orbit_axes,
    semi_major_axis,
)
from stream_tracker.astro.propagation.secular import precession_rates
from stream_tracker.astro.vectors import Vector, cosine_sine, cross, dot, moved, scaled, vector_at, wrapped
from stream_tracker.breakups import ejection
from stream_tracker.breakups import sightings as column
from stream_tracker.breakups.detection import local_density
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, lanes_of, load_lanes, lowest_lane

# Keys are held as [block, field, lane]. An empty slot has an eccentricity of -1.
_EPOCH, _NORMAL, _NODE_RATE, _RATE, _LOG_RATE, _PHASE, _AXIS, ECCENTRICITY, KEY_SIZE = 0, 1, 4, 5, 6, 7, 8, 9, 10
MOST_FOUND = 40
_LEAST_RATIO = 0.1

ROUND = 0.1  # above this eccentricity, the circular orbit through a sighting is no guide
_MOST_ROUND = 8
_REACH_KM_S = 0.35  # few fragments are faster
_CIRCULAR_REACH_KM_S = 1.1  # the circular orbit through a sighting magnifies a delta-v
_RANGE_BLOCKS = 6
_ESCAPE, _SPARE = 3, 4  # rows of `_integrals_along`


@kernel
def fill_keys(orbits: Array, epochs: Array, slots: Indices, keys: Array) -> None:
    """Derive the keys of these slots from their orbit vectors."""
    for slot in slots:
        orbit = orbits[slot]
        n, (x, y, z) = orbit[MEAN_MOTION], orbit_axes(orbit[TILT_X], orbit[TILT_Y])[2]
        _, node_rate, perigee_rate = precession_rates(elements_of(orbit))
        size = semi_major_axis(n), eccentricity_of(orbit) if n > 0.0 else -1.0
        fields = (epochs[slot], x, y, z, node_rate, n + perigee_rate, math.log(n), orbit[LONGITUDE], *size)
        for field in range(KEY_SIZE):
            keys[slot // WIDTH, field, slot % WIDTH] = fields[field]


@kernel
def _admissible_ranges(row: Array, turning: Vector) -> Array:
    """Ranges, evenly spaced in their logarithm, at which the object would neither escape nor be too slow to orbit."""
    observer, direction = vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION)
    nearest = farthest = 0.0
    distance = 150.0
    while distance < 1e5:
        position = moved(observer, direction, distance)
        velocity = moved(vector_at(row, column.OBSERVER_VELOCITY), turning, distance)
        across, radius = dot(velocity, velocity) - dot(velocity, direction) ** 2, math.sqrt(dot(position, position))
        if across * radius < 2.0 * MU:
            farthest = distance
            if nearest == 0.0 and across * radius * (radius + EARTH_RADIUS) > 0.1 * MU * EARTH_RADIUS:
                nearest = distance
        distance *= 1.15
    ranges = np.empty(_RANGE_BLOCKS * WIDTH)
    nearest, farthest = max(nearest, 150.0), 1.1 * max(farthest, 150.0)
    step = (farthest / nearest) ** (1.0 / (ranges.shape[0] - 1))
    for index in range(ranges.shape[0]):
        ranges[index] = nearest if index == 0 else ranges[index - 1] * step
    return ranges


@kernel
def _integrals_along(row: Array, turning: Vector, ranges: Array) -> Array:
    """For each range, at zero range rate: the angular momentum, 2 mu / r, and that less the squared speed."""
    observer, direction = vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION)
    own, integrals = vector_at(row, column.OBSERVER_VELOCITY), np.empty((_SPARE + 1, ranges.shape[0]))
    own = moved(own, direction, -dot(own, direction))
    for index in range(ranges.shape[0]):
        position, across = moved(observer, direction, ranges[index]), moved(own, turning, ranges[index])
        integrals[0, index], integrals[1, index], integrals[2, index] = cross(position, across)
        integrals[_ESCAPE, index] = 2.0 * MU / math.sqrt(dot(position, position))
        integrals[_SPARE, index] = integrals[_ESCAPE, index] - dot(across, across)
    return integrals


@kernel
def _shares_integrals(integrals: Array, lever: Vector, normal: Vector, axis: float, e: float) -> bool:
    """Whether some range and range rate give the sighting about this orbit's energy and angular momentum.

    `lever` is the angular momentum that a unit of range rate adds.
    """
    momentum, binding = scaled(normal, math.sqrt(MU * axis * (1.0 - e * e))), MU / axis
    for first in range(0, integrals.shape[1], WIDTH):
        escape, left = load_lanes(integrals, _ESCAPE, first), load_lanes(integrals, _SPARE, first) - binding
        speeds = abs(escape - binding)
        allowed = _REACH_KM_S**2 + 0.01 * speeds
        near = left > -6.0 * allowed - 0.1 * speeds
        if not near:
            continue
        own = load_lanes(integrals, 0, first), load_lanes(integrals, 1, first), load_lanes(integrals, 2, first)
        miss, rate = moved(own, momentum, -1.0), math.sqrt(max(left, lanes_of(0.0)))
        # Of the two range rates that have the energy, the one that brings the momentum nearer.
        miss = moved(miss, lever, choose(dot(miss, lever) > 0.0, -rate, rate))
        if near & (dot(miss, miss) * escape * escape < allowed * (4.0 * MU * MU)):
            return True
    return False


@kernel
def _scan(keys: Array, row: Array, place: Array, found: Indices) -> int:
    """Write the slots that are worth a closer look to `found`, and give their number. `place` is the sighting's."""
    time, normal, turning = row[column.TIME], vector_at(place, local_density.NORMAL), column.turning_of(row)
    ranges, squares = _admissible_ranges(row, turning), np.empty(_MOST_ROUND)
    nearest = moved(vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION), ranges[0])
    farthest = moved(vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION), ranges[ranges.shape[0] - 1])
    nearest, farthest = (
        scaled(nearest, dot(nearest, nearest) ** -0.5),
        scaled(farthest, dot(farthest, farthest) ** -0.5),
    )
    integrals = _integrals_along(row, turning, ranges)
    lever = cross(vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION))
    reach = _CIRCULAR_REACH_KM_S / (MU * place[local_density.RATE]) ** (1.0 / 3.0)
    rounds, count = 0, _MOST_ROUND
    for block in range(keys.shape[0]):
        key = keys[block]
        since, e = time - load_lanes(key, _EPOCH, 0), load_lanes(key, ECCENTRICITY, 0)
        cosine, sine = cosine_sine(load_lanes(key, _NODE_RATE, 0) * since)
        x, y, z = load_lanes(key, _NORMAL, 0), load_lanes(key, _NORMAL + 1, 0), load_lanes(key, _NORMAL + 2, 0)
        pole, turned = (x * cosine - y * sine, x * sine + y * cosine, z), load_lanes(key, _RATE, 0) * since
        tilt, drift = moved(pole, normal, -1.0), (load_lanes(key, _LOG_RATE, 0) - place[local_density.LOG_RATE]) / 2.5
        lead = wrapped(place[local_density.PHASE] - load_lanes(key, _PHASE, 0) - turned) / (3.0 * abs(turned) + 2.0)
        # About the square of the delta-v over the orbital speed.
        square = dot(tilt, tilt) + drift * drift + lead * lead - 2.0 * e * e
        near = (square < reach * reach) & (e > -0.5) & (e < ROUND)
        while near:
            at = lowest_lane(near)
            near &= near - 1
            worst = rounds
            if rounds == _MOST_ROUND:
                worst = 0
                for other in range(_MOST_ROUND):
                    worst = other if squares[other] > squares[worst] else worst
            if rounds < _MOST_ROUND or lane(square, at) < squares[worst]:
                squares[worst], found[worst], rounds = (
                    lane(square, at),
                    block * WIDTH + at,
                    min(rounds + 1, _MOST_ROUND),
                )
        first, last = dot(pole, nearest), dot(pole, farthest)
        near = (e > ROUND) & (min(first, last) < 0.1) & (max(first, last) > -0.1)  # the sight meets the plane
        while near and count < MOST_FOUND:
            at = lowest_lane(near)
            near &= near - 1
            own = (lane(pole[0], at), lane(pole[1], at), lane(pole[2], at))
            if _shares_integrals(integrals, lever, own, key[_AXIS, at], key[ECCENTRICITY, at]):
                found[count] = block * WIDTH + at
                count += 1
    for index in range(_MOST_ROUND, count):
        found[rounds + index - _MOST_ROUND] = found[index]
    return rounds + count - _MOST_ROUND


@kernel
def likeliest_parents(
    keys: Array, orbits: Array, epochs: Array, row: Array, place: Array, scale: float, age: float, best: Array
) -> int:
    """Fill the rows of `best` with slots and the sighting's rough likelihood ratios for them. Gives their number.

    `scale` is that of the delta-vs. The breakup may have been at any time since `age` before an orbit's epoch.
    """
    found, rows, kept = np.empty(MOST_FOUND, np.int64), np.empty((1, column.SIGHTING_SIZE)), 0
    for field in range(column.SIGHTING_SIZE):
        rows[0, field] = row[field]
    for index in range(_scan(keys, row, place, found)):
        slot = found[index]
        misses = ejection.nearest_phases(orbits[slot : slot + 1], epochs[slot : slot + 1], rows)
        n, e = orbits[slot, MEAN_MOTION], eccentricity_of(orbits[slot])
        speed, turns = (MU * n) ** (1.0 / 3.0), 3.0 * n * (abs(row[column.TIME] - epochs[slot]) + age) + 2.0
        width = 2.2 * scale * (1.0 + e) / (1.0 - e) / speed  # a delta-v at the perigee changes an eccentric orbit more
        square = ((misses[0, 0, 1] / speed) ** 2 + (misses[0, 0, 0] / turns) ** 2) / width**2
        ratio = 2.0 / (width**4 * min(turns, 3.0 / width) * (1.0 + 0.5 * square) ** 2.5 * place[local_density.CROWDING])
        if ratio > (_LEAST_RATIO if kept < best.shape[0] else best[kept - 1, 1]):
            kept = min(kept + 1, best.shape[0])
            at = kept - 1
            while at > 0 and best[at - 1, 1] < ratio:
                best[at, 0], best[at, 1] = best[at - 1, 0], best[at - 1, 1]
                at -= 1
            best[at, 0], best[at, 1] = slot, ratio
    return kept
