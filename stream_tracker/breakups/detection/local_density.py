"""How crowded the sky is where a sighting lies, and whether it is part of a burst.

A sighting is placed by the circular orbit that it allows: the plane, the logarithm of the angular rate, and the phase.
Fragments share all four. Unrelated objects of one family share the first three, and are spread in phase.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION, MU, TWO_PI
from stream_tracker.astro.elements import orbit_axes, tilt_of
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled, vector_at, wrapped
from stream_tracker.breakups import sightings as column
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, lanes_of, load_lanes, sum_lanes

# Places are held as [block, field, lane].
# `CROWDING` counts strangers for each steradian of plane, unit of log rate and radian of phase.
TIME, NORMAL, LOG_RATE, RATE, PHASE, CROWDING, STATUS, PLACE_SIZE = 0, 1, 4, 5, 6, 7, 8, 9
FRESH, EXAMINED, IN_CLOUD = 0.0, 1.0, 2.0

# Distances between places are close to delta-vs over the orbital speed.
_SAME, _NEAR, _FAR = 0.004, 0.06, 0.2
_EMPTY = 1000.0  # where the crowding is below this, far neighbours count too: fast fragments and eccentric clouds
_BURST_WIDTHS = 0.04, 0.15, 0.6  # of phase: a cloud some hours old at GEO, a day old, and in low orbit
_BURST_S = 5400.0  # over a longer time, the tracklets of one eccentric object would pass for several
MOST_NEIGHBOURS = 60
_LAPLACE_TILT = 0.129  # rad, from the pole of the equator towards that of the ecliptic


@kernel
def _usual_crowding(normal: Vector, log_rate: float) -> float:
    """As if half of the world's objects had no track: 400 on station, 1,200 more about the belt, a few anywhere.

    Left alone, a geosynchronous plane circles the Laplace plane in 53 years, so the poles of those lie on a ring.
    """
    x, y, z = normal
    drift = log_rate - math.log(EARTH_ROTATION)
    stationed = 4e7 / (1.0 + (2.0 - 2.0 * z + drift**2) / 0.004**2) ** 3
    off_ring = math.sqrt(x * x + (y + _LAPLACE_TILT) ** 2 + (1.0 - z) ** 2) - _LAPLACE_TILT
    belt = 1.6e5 / (1.0 + (drift / 0.016) ** 2) ** 1.5 / (1.0 + (off_ring / 0.01) ** 2)
    return stationed + belt + 100.0


@kernel
def _field(places: Array, index: int, field: int) -> float:
    return places[index // WIDTH, field, index % WIDTH]


@kernel
def _is_distinct(places: Array, index: int, others: Indices) -> bool:
    for other in others:
        square = 0.0
        for field in range(NORMAL, LOG_RATE + 1):
            square += (_field(places, index, field) - _field(places, other, field)) ** 2
        if not square > _SAME**2:
            return False
    return True


@kernel
def place_sighting(row: Array, places: Array, last: int, neighbours: Indices) -> tuple[float, int]:
    """Fill place `last` and the row's background. Gives the log odds of a burst there, and its distinct members.

    Their indices are written to `neighbours`. The odds are zero unless a third of the members are fresh.
    """
    observer, direction = vector_at(row, column.OBSERVER), vector_at(row, column.DIRECTION)
    east_rate, north_rate = row[column.RATE_EAST], row[column.RATE_NORTH]
    turning = moved(scaled(vector_at(row, column.EAST), east_rate), vector_at(row, column.NORTH), north_rate)
    near, far = 100.0, 200_000.0
    position = velocity = observer
    for _ in range(20):
        distance = math.sqrt(near * far)
        position = moved(observer, direction, distance)
        velocity = moved(vector_at(row, column.OBSERVER_VELOCITY), turning, distance)
        velocity = moved(velocity, direction, -dot(velocity, position) / dot(direction, position))
        if dot(direction, position) > 0.0 and dot(velocity, velocity) * norm(position) > MU:
            far = distance
        else:
            near = distance
    radius, momentum = norm(position), cross(position, velocity)
    tilt_x, tilt_y = tilt_of(momentum)
    f, g, normal = orbit_axes(tilt_x, tilt_y)
    rate, time, phase = math.sqrt(MU / radius**3), row[column.TIME], math.atan2(dot(position, g), dot(position, f))
    log_rate = math.log(rate)
    usual, place = _usual_crowding(normal, log_rate), places[last // WIDTH]
    fields = (time, *normal, log_rate, rate, phase, usual, FRESH)
    for field in range(PLACE_SIZE):
        place[field, last % WIDTH] = fields[field]

    gaps, closeness = np.empty(MOST_NEIGHBOURS), np.empty(MOST_NEIGHBOURS)
    count, closes, wides = 0, lanes_of(0.0), lanes_of(0.0)
    for block in range(last // WIDTH, -1, -1):
        others = places[block]
        squares = lanes_of(0.0)
        for field in range(NORMAL, LOG_RATE + 1):
            squares += (load_lanes(others, field, 0) - fields[field]) * (load_lanes(others, field, 0) - fields[field])
        near = (squares < _FAR**2) & (1 << min(last + 1 - block * WIDTH, WIDTH)) - 1
        if not near:
            continue
        near &= (squares < _NEAR**2) | (load_lanes(others, CROWDING, 0) < _EMPTY)
        near &= load_lanes(others, STATUS, 0) < IN_CLOUD
        since = time - load_lanes(others, TIME, 0)
        leads = abs(wrapped(phase - load_lanes(others, PHASE, 0) - 0.5 * (rate + load_lanes(others, RATE, 0)) * since))
        strangers = near & (leads > 2.0 * _BURST_WIDTHS[2])
        wides += choose(strangers & (squares < _NEAR**2), 1.0, 0.0)
        closes += choose(strangers & (squares < (0.25 * _NEAR) ** 2), 1.0, 0.0)
        near &= ~strangers & (abs(since) < _BURST_S)
        for at in range(WIDTH - 1 if near else -1, -1, -1):
            if (
                near >> at & 1
                and count < MOST_NEIGHBOURS
                and _is_distinct(places, block * WIDTH + at, neighbours[:count])
            ):
                square = lane(squares, at)
                closeness[count] = 1.0 if square < _NEAR**2 else (_NEAR**2 / square) ** 1.5 / 2.0
                neighbours[count], gaps[count] = block * WIDTH + at, lane(leads, at)
                count += 1
    close, wide = sum_lanes(closes), sum_lanes(wides)
    # An object leaves two or three tracklets, and about as small a share of the phases has been looked at.
    measured = max(wide - 1, 64 * (close - 1)) / (4.19 * _NEAR**3 * (TWO_PI - 4.0 * _BURST_WIDTHS[2]))
    place[CROWDING, last % WIDTH] = local_density = max(usual, measured)
    nearness = far / radius
    row[column.LOG_BACKGROUND] = math.log(local_density * nearness**4 * min(1.0, 1.5 * nearness) / rate**2)

    best, best_width = 0.0, 0.0
    for width in _BURST_WIDTHS:
        inside = fresh = 0
        for index in range(count):
            if gaps[index] < 2.0 * width:
                inside += 1
                fresh += _field(places, neighbours[index], STATUS) == FRESH
        odds, density = -1.0 * inside, inside / (4.19 * (0.6 * _NEAR) ** 3 * 3.0 * width)
        for index in range(count):
            if gaps[index] < 2.0 * width:
                odds += math.log(1.0 + density * closeness[index] / _field(places, neighbours[index], CROWDING))
        if odds > best and 3 * fresh >= inside:
            best, best_width = odds, width
    kept = 0
    for index in range(count):
        if gaps[index] < 2.0 * best_width:
            neighbours[kept] = neighbours[index]
            kept += 1
    return best, kept
