"""How crowded the sky is where a sighting lies, and whether it is part of a burst.

A sighting is placed by the circular orbit that it allows: the plane, the logarithm of the angular rate, and the phase.
Fragments share all four. Unrelated objects of one family share the first three, and are spread in phase.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION, MU, TWO_PI
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, TILT_X, TILT_Y, orbit_axes, tilt_of
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled, vector_at, wrapped
from stream_tracker.breakups import sightings as column
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, lanes_of, load_lanes, sum_lanes

# Places are held as [block, field, lane].
# `CROWDING` counts strangers for each steradian of plane, unit of log rate and radian of phase.
TIME, NORMAL, LOG_RATE, RATE, PHASE, CROWDING, STATUS, PLACE_SIZE = 0, 1, 4, 5, 6, 7, 8, 9
FRESH, EXAMINED, TRACKED, IN_CLOUD = 0.0, 1.0, 1.5, 2.0

# Distances between places are close to delta-vs over the orbital speed.
SAME, _NEAR, _FAR = 0.004, 0.06, 0.2
_EMPTY = 1000.0  # where the crowding is below this, far neighbours count too: fast fragments and eccentric clouds
_BURST_WIDTHS = 0.04, 0.15, 0.6  # of phase: a cloud some hours old at GEO, a day old, and in low orbit
_BURST_S = 5400.0  # over a longer time, the tracklets of one eccentric object would pass for several
MOST_NEIGHBOURS = 60
TRACKED_WEIGHT = 0.15  # of a stranger that has a track by now: it only hints at others that have none
LOW_RATE = 5e-4  # rad/s; above it most orbits are round, and a cloud is soon too long to be a burst
_NEAREST_KM, _FARTHEST_KM, _FASTEST_SITE_KM_S = 100.0, 200_000.0, 1.0
_LAPLACE_TILT = 0.129  # rad, from the pole of the equator towards that of the ecliptic


def circular_elements(place: Array) -> Array:
    """Equinoctial elements of a place's orbit, at its time."""
    x, y, z = place[NORMAL : NORMAL + 3].tolist()
    return np.array([place[RATE], 0.0, 0.0, -y / (1 + z + 1e-12), x / (1 + z + 1e-12), place[PHASE]])


def places_of(elements: Array, epochs: Array) -> Array:
    """Of tracked orbits, as if they were circular."""
    places, q, p = np.zeros((len(epochs), PLACE_SIZE)), elements[:, TILT_X], elements[:, TILT_Y]
    places[:, NORMAL : NORMAL + 3] = (np.array([2 * p, -2 * q, 1 - p * p - q * q]) / (1 + p * p + q * q)).T
    places[:, TIME], places[:, STATUS], places[:, PHASE] = epochs, TRACKED, elements[:, LONGITUDE]
    places[:, RATE], places[:, LOG_RATE] = elements[:, MEAN_MOTION], np.log(elements[:, MEAN_MOTION])
    return places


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
def _per_angles_and_rates(distance: float, radius: float) -> float:
    """Turns a crowding into a density over a sighting's angles and rates."""
    nearness = distance / radius
    return nearness**4 * min(1.0, 1.5 * nearness) * radius**3 / MU


@kernel
def _level_state(row: Array, distance: float) -> tuple[Vector, Vector, bool]:
    """The state at this range that neither climbs nor sinks, and whether it is too fast for a circular orbit."""
    direction = vector_at(row, column.DIRECTION)
    position = moved(vector_at(row, column.OBSERVER), direction, distance)
    velocity = moved(vector_at(row, column.OBSERVER_VELOCITY), column.turning_of(row), distance)
    velocity = moved(velocity, direction, -dot(velocity, position) / dot(direction, position))
    return position, velocity, dot(direction, position) > 0.0 and dot(velocity, velocity) * norm(position) > MU


@kernel
def _circular_range(row: Array) -> float:
    """An observer in orbit has several such ranges. It takes the one at which strangers are likeliest."""
    steps = 64 if norm(vector_at(row, column.OBSERVER_VELOCITY)) > _FASTEST_SITE_KM_S else 1
    factor, start, was_fast = (_FARTHEST_KM / _NEAREST_KM) ** (1.0 / steps), _NEAREST_KM, False
    best, most = _FARTHEST_KM, 0.0
    for _ in range(steps):
        near, far = start, start * factor
        start, is_fast = far, _level_state(row, far)[2]
        if is_fast != was_fast:
            for _ in range(20):
                middle = math.sqrt(near * far)
                near, far = (near, middle) if _level_state(row, middle)[2] == is_fast else (middle, far)
            position, velocity, _ = _level_state(row, far)
            radius, pole = norm(position), cross(position, velocity)
            density = _usual_crowding(scaled(pole, 1.0 / norm(pole)), 0.5 * math.log(MU / radius**3))
            density *= _per_angles_and_rates(far, radius)
            if density > most:
                best, most = far, density
        was_fast = is_fast
    return best


@kernel
def _field(places: Array, index: int, field: int) -> float:
    return places[index // WIDTH, field, index % WIDTH]


@kernel
def _is_distinct(places: Array, index: int, others: Indices) -> bool:
    for other in others:
        square = 0.0
        for field in range(NORMAL, LOG_RATE + 1):
            square += (_field(places, index, field) - _field(places, other, field)) ** 2
        if not square > SAME**2:
            return False
    return True


@kernel
def place_sighting(row: Array, places: Array, last: int, untracked: float, neighbours: Indices) -> tuple[float, int]:
    """Fill place `last` and the row's background. Gives the log odds of a burst there, and its distinct members.

    Their indices are written to `neighbours`. The odds are zero unless a third of the members are fresh.
    `untracked` scales the usual crowding.
    """
    distance = _circular_range(row)
    position, velocity, _ = _level_state(row, distance)
    radius, momentum = norm(position), cross(position, velocity)
    tilt_x, tilt_y = tilt_of(momentum)
    f, g, normal = orbit_axes(tilt_x, tilt_y)
    rate, time, phase = math.sqrt(MU / radius**3), row[column.TIME], math.atan2(dot(position, g), dot(position, f))
    log_rate = math.log(rate)
    usual, place = untracked * _usual_crowding(normal, log_rate), places[last // WIDTH]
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
        weights = choose(load_lanes(others, STATUS, 0) > EXAMINED, TRACKED_WEIGHT, 1.0)
        wides += choose(strangers & (squares < _NEAR**2), weights, 0.0)
        closes += choose(strangers & (squares < (0.25 * _NEAR) ** 2), weights, 0.0)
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
    row[column.LOG_BACKGROUND] = math.log(local_density * _per_angles_and_rates(distance, radius))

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
