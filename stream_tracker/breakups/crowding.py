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
from stream_tracker.compiled import Array, kernel

# Columns of a place. `CROWDING` counts strangers for each steradian of plane, unit of log rate and radian of phase.
TIME, NORMAL, LOG_RATE, RATE, PHASE, CROWDING, STATUS, PLACE_SIZE = 0, 1, 4, 5, 6, 7, 8, 9
FRESH, EXAMINED, IN_CLOUD = 0.0, 1.0, 2.0

# Distances between places are close to kicks over the orbital speed.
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
def place_sighting(row: Array, places: Array, last: int, neighbours: Array) -> tuple[float, int]:
    """Fill `places[last]` and the row's background. Gives the log odds of a burst there, and its distinct members.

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
    rate, place = math.sqrt(MU / radius**3), places[last]
    place[TIME], place[LOG_RATE], place[RATE] = row[column.TIME], math.log(rate), rate
    place[NORMAL], place[NORMAL + 1], place[NORMAL + 2] = normal
    place[PHASE], place[STATUS] = math.atan2(dot(position, g), dot(position, f)), FRESH

    usual = _usual_crowding(normal, place[LOG_RATE])
    place[CROWDING] = usual
    gaps, closeness = np.empty(MOST_NEIGHBOURS), np.empty(MOST_NEIGHBOURS)
    count = close = wide = 0
    for other in range(last, -1, -1):
        square = (places[other, LOG_RATE] - place[LOG_RATE]) ** 2
        for axis in range(NORMAL, NORMAL + 3):
            square += (places[other, axis] - place[axis]) ** 2
        reach = _FAR if places[other, CROWDING] < _EMPTY else _NEAR
        if not square < reach**2 or places[other, STATUS] == IN_CLOUD:
            continue
        flown = 0.5 * (rate + places[other, RATE]) * (place[TIME] - places[other, TIME])
        gap = abs(wrapped(place[PHASE] - places[other, PHASE] - flown))
        if gap > 2.0 * _BURST_WIDTHS[2]:
            wide += square < _NEAR**2
            close += square < (0.25 * _NEAR) ** 2
        elif count < MOST_NEIGHBOURS and abs(place[TIME] - places[other, TIME]) < _BURST_S:
            distinct, closeness[count] = True, 1.0 if square < _NEAR**2 else (_NEAR**2 / square) ** 1.5 / 2.0
            for earlier in range(count):
                square = 0.0
                for axis in range(NORMAL, LOG_RATE + 1):
                    square += (places[other, axis] - places[int(neighbours[earlier]), axis]) ** 2
                distinct = distinct and square > _SAME**2
            if distinct:
                neighbours[count], gaps[count] = other, gap
                count += 1
    # An object leaves two or three tracklets, and about as small a share of the phases has been looked at.
    measured = max(wide - 1, 64 * (close - 1)) / (4.19 * _NEAR**3 * (TWO_PI - 4.0 * _BURST_WIDTHS[2]))
    place[CROWDING] = max(usual, measured)
    nearness = far / radius
    row[column.LOG_BACKGROUND] = math.log(place[CROWDING] * nearness**4 * min(1.0, 1.5 * nearness) / rate**2)

    best, best_width = 0.0, 0.0
    for width in _BURST_WIDTHS:
        inside = fresh = 0
        for index in range(count):
            if gaps[index] < 2.0 * width:
                inside += 1
                fresh += places[int(neighbours[index]), STATUS] == FRESH
        odds, density = -1.0 * inside, inside / (4.19 * (0.6 * _NEAR) ** 3 * 3.0 * width)
        for index in range(count):
            if gaps[index] < 2.0 * width:
                odds += math.log(1.0 + density * closeness[index] / places[int(neighbours[index]), CROWDING])
        if odds > best and 3 * fresh >= inside:
            best, best_width = odds, width
    kept = 0
    for index in range(count):
        if gaps[index] < 2.0 * best_width:
            neighbours[kept] = neighbours[index]
            kept += 1
    return best, kept
