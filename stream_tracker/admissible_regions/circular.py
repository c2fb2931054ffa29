"""The circular orbits that a tracklet allows, and how they move with the noise and with a small eccentricity."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.geometry import Sighting, state_at
from stream_tracker.admissible_regions.population import (
    CLASSES,
    NEAR_BELT,
    ROUND,
    SHARE,
    SIGMA_ECCENTRICITY,
    SIGMA_MEAN_MOTION,
    SIGMA_TILT,
    flat_density,
    phase_space_factor,
)
from stream_tracker.astro.constants import EARTH_ROTATION, MU, TWO_PI
from stream_tracker.astro.elements import orbit_axes, tilt_of
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, lane, load_lanes, lowest_lane

MAX_CIRCLES = 3
_BELT_RANGE_KM, _BELT_WIDTH_RAD = 38000.0, 0.12

_INWARDS, _SEVENTHS = np.array([0.8**step for step in range(WIDTH)]), np.linspace(0, 1, WIDTH)


class Circle(NamedTuple):
    """Each variance is a pair: that from the noise, and that for each unit of variance in the eccentricity vector."""

    distance: float
    range_rate: float
    mean_motion: float
    tilt_x: float
    tilt_y: float
    longitude: float
    mean_motion_variance: tuple[float, float]
    tilt_variance: tuple[float, float]
    longitude_variance: tuple[float, float]
    range_variance: tuple[float, float]
    rate_variance: tuple[float, float]
    density: float  # of the attributable, for each unit of density in mean motion and tilt


@kernel
def _level_rate(seen: Sighting, distance: float) -> float:
    """The range rate at which the object neither climbs nor falls."""
    position, velocity = state_at(seen, distance, 0.0)
    return -dot(position, velocity) / dot(position, seen.direction)


@kernel
def _excess_speed(seen: Sighting, distance: float) -> float:
    position, velocity = state_at(seen, distance, _level_rate(seen, distance))
    return dot(velocity, velocity) * norm(position) / MU - 1.0


@kernel
def circular_ranges(seen: Sighting, limits: Vector) -> Array:
    """Up to MAX_CIRCLES ranges, farthest first."""
    found, count = np.empty(MAX_CIRCLES), 0
    far = limits[1]
    while far > limits[2]:
        distances = far * load_lanes(_INWARDS, 0)
        crossings = _crossings(_excess_speed(seen, distances))
        while crossings and count < MAX_CIRCLES:
            at = lowest_lane(crossings)
            found[count] = root = _root(seen, lane(distances, at), lane(distances, at + 1))
            count += root > limits[2] and norm(moved(seen.observer, seen.direction, root)) > limits[0]
            crossings &= crossings - 1
        far = lane(distances, WIDTH - 1)
    return found[:count]


@kernel
def _crossings(values: Lanes) -> int:
    """The lanes whose sign differs from the next one's."""
    above, below = values > 0.0, values < 0.0
    return above & below >> 1 | below & above >> 1


@kernel
def _root(seen: Sighting, one: float, other: float) -> float:
    """Between two ranges, by cutting the interval in seven again and again."""
    share = 0.0
    for _ in range(3):
        distances = one + (other - one) * load_lanes(_SEVENTHS, 0)
        excess = _excess_speed(seen, distances)
        at = lowest_lane(_crossings(excess) | 1 << WIDTH - 2)
        one, other = lane(distances, at), lane(distances, at + 1)
        share = lane(excess, at) / (lane(excess, at) - lane(excess, at + 1))
    return one + (other - one) * (share if 0.0 < share < 1.0 else 0.5)


@kernel
def _features(position: Vector, velocity: Vector) -> tuple[float, float, float, float, float, float]:
    """Eccentricity along and across the radius, then mean motion, tilt and true longitude."""
    radius = norm(position)
    tilt_x, tilt_y = tilt_of(cross(position, velocity))
    f, g, _ = orbit_axes(tilt_x, tilt_y)
    return (
        dot(velocity, velocity) * radius / MU - 1.0,
        dot(position, velocity) / math.sqrt(MU * radius),
        math.sqrt(MU * (2.0 / radius - dot(velocity, velocity) / MU) ** 3),
        tilt_x,
        tilt_y,
        math.atan2(dot(position, g), dot(position, f)),
    )


@kernel
def circle_at(seen: Sighting, distance: float) -> Circle:
    """The circular orbit at one of `circular_ranges`, in km, with the variances of its elements."""
    range_rate, small = _level_rate(seen, distance), 1e-5
    position, velocity = state_at(seen, distance, range_rate)
    centre = _features(position, velocity)
    # Slopes of the features, then of range and range rate, by: range, range rate, and one sigma of each rate.
    jacobian = np.zeros((4, 8))
    for source in range(4):
        if source < 2:
            step = small * (distance if source == 0 else 1.0)
            near, fast = state_at(seen, distance + step * (1 - source), range_rate + step * source)
            jacobian[source, 6 + source] = 1.0
        else:
            step = small / (distance * seen.sigma_rate)
            near, fast = position, moved(velocity, seen.east if source == 2 else seen.north, small)
        features = _features(near, fast)
        for feature in range(6):
            jacobian[source, feature] = wrapped(features[feature] - centre[feature]) / step
    determinant = jacobian[0, 0] * jacobian[1, 1] - jacobian[1, 0] * jacobian[0, 1]
    variance = np.zeros((8, 2))
    for feature in range(2, 8):
        by_radial = (jacobian[0, feature] * jacobian[1, 1] - jacobian[1, feature] * jacobian[0, 1]) / determinant
        by_across = (jacobian[1, feature] * jacobian[0, 0] - jacobian[0, feature] * jacobian[1, 0]) / determinant
        variance[feature, 1] = by_radial**2 + by_across**2
        for source in range(2, 4):
            restored = jacobian[source, feature] - by_radial * jacobian[source, 0] - by_across * jacobian[source, 1]
            variance[feature, 0] += restored**2
    _, _, mean_motion, tilt_x, tilt_y, longitude = centre
    return Circle(
        distance,
        range_rate,
        mean_motion,
        tilt_x,
        tilt_y,
        longitude,
        (variance[2, 0], variance[2, 1]),
        (variance[3, 0] + variance[4, 0], variance[3, 1] + variance[4, 1]),
        (variance[5, 0], variance[5, 1]),
        (variance[6, 0], variance[6, 1]),
        (variance[7, 0], variance[7, 1]),
        phase_space_factor(mean_motion, norm(position), tilt_x, tilt_y) * distance**4 / abs(determinant),
    )


@kernel
def class_density(circle: Circle, kind: int, pole: Vector) -> float:
    """Density of the attributable from one near-circular class of the population."""
    if kind < NEAR_BELT:
        return SHARE[kind] * circle.density * flat_density(circle.mean_motion, circle.tilt_x, circle.tilt_y)
    spread = SIGMA_ECCENTRICITY[kind] ** 2
    motion = SIGMA_MEAN_MOTION[kind] ** 2 + circle.mean_motion_variance[0] + spread * circle.mean_motion_variance[1]
    # The noise turns the plane about the object's position, and leaves the other tilt alone.
    narrow = SIGMA_TILT[kind] ** 2 + 0.02 * circle.tilt_variance[0]
    wide = narrow + circle.tilt_variance[0] + spread * circle.tilt_variance[1]
    equator_x, equator_y = tilt_of(pole)
    x, y, cosine, sine = (
        circle.tilt_x - equator_x,
        circle.tilt_y - equator_y,
        math.cos(circle.longitude),
        math.sin(circle.longitude),
    )
    square = (circle.mean_motion - EARTH_ROTATION) ** 2 / motion
    square += (x * cosine + y * sine) ** 2 / wide + (x * sine - y * cosine) ** 2 / narrow
    return SHARE[kind] * circle.density * math.exp(-0.5 * square) / math.sqrt(TWO_PI**3 * motion * narrow * wide)


@kernel
def diffuse_density(seen: Sighting) -> float:
    """Of eccentric orbits and clutter, roughly: even over the sky, and over the logarithm of the rate."""
    return 0.05 / (TWO_PI**2 * (dot(seen.rate, seen.rate) + (0.4 * EARTH_ROTATION) ** 2))


@kernel
def log_background(seen: Sighting, limits: Vector, pole: Vector) -> float:
    """Log density of a direction and rates among all tracklets; of the direction alone for a single image."""
    if seen.sigma_rate == 0.0:
        # The belt fills a third of a steradian; what lies off it is spread over the whole sky.
        toward = moved(seen.observer, seen.direction, _BELT_RANGE_KM)
        off_belt = dot(toward, pole) / (norm(toward) * _BELT_WIDTH_RAD)
        return math.log(0.1 + 2.6 * math.exp(-0.5 * off_belt * off_belt))
    density = diffuse_density(seen)
    for distance in circular_ranges(seen, limits):
        circle = circle_at(seen, distance)
        for kind in range(ROUND, CLASSES):
            share = class_density(circle, kind, pole)
            density += share if share < math.inf else 0.0
    return math.log(density)
