"""The orbit of a tracklet at a chosen range and range rate, and whether it is admissible."""

import math
from typing import NamedTuple

from stream_tracker.astro.constants import MU
from stream_tracker.astro.forces.perturbations import point_mass
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, planar_norm, scaled, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import choose, lane, lanes_of, sum_lanes
from stream_tracker.observations import rows as column

_HOPELESS = 140.0  # chi-square


class Sighting(NamedTuple):
    """An attributable in registers."""

    observer: Vector
    observer_velocity: Vector
    direction: Vector
    rate: Vector
    east: Vector
    north: Vector
    sigma: float
    sigma_rate: float


@kernel
def sighting_of(row: Array) -> Sighting:
    """Of a table's row: GCRF, in km, s and rad, with the site's measured noise."""
    east, north = vector_at(row, column.EAST), vector_at(row, column.NORTH)
    return Sighting(
        vector_at(row, column.OBSERVER),
        vector_at(row, column.OBSERVER_VELOCITY),
        vector_at(row, column.DIRECTION),
        moved(scaled(east, row[column.RATE_EAST]), north, row[column.RATE_NORTH]),
        east,
        north,
        row[column.SIGMA] * row[column.NOISE_SCALE],
        row[column.RATE_NOISE],
    )


@kernel
def state_at(seen: Sighting, distance: float, range_rate: float) -> tuple[Vector, Vector]:
    """GCRF position and velocity at a range in km and a range rate in km/s."""
    velocity = moved(moved(seen.observer_velocity, seen.direction, range_rate), seen.rate, distance)
    return moved(seen.observer, seen.direction, distance), velocity


@kernel
def _margins(position: Vector, velocity: Vector, limits: Vector) -> tuple[float, float]:
    """How far inside the perigee and apogee limits an orbit lies. The second is negative for unbound orbits too."""
    momentum = cross(position, velocity)
    semi_latus = dot(momentum, momentum) / MU
    e = math.sqrt(max(1.0 + semi_latus * (dot(velocity, velocity) / MU - 2.0 / norm(position)), 0.0))
    return semi_latus / (1.0 + e) - limits[0], (1.0 - e) / semi_latus - 1.0 / limits[1]


@kernel
def is_far_too_low(seen: Sighting, distance: float, range_rate: float, limits: Vector) -> bool:
    """Whether the perigee is so deep that no error of a well measured tracklet lifts it to the limit."""
    position, velocity = state_at(seen, distance, range_rate)
    is_sharp = distance * seen.sigma_rate < 0.03 * norm(velocity)
    return is_sharp and _margins(position, velocity, limits)[0] < -0.45 * limits[0]


@kernel
def membership_at(
    seen: Sighting, distance: float, range_rate: float, limits: Vector, blur: tuple[float, float, float]
) -> float:
    """Probability that an orbit is admissible, given the noise (Worthy 2017, 2.29, with a signed distance).

    `blur` holds further sigmas: of the range, the range rate, and the observer's position.
    """
    position, velocity = state_at(seen, distance, range_rate)
    turn, aside, twist = distance * seen.sigma_rate, distance * seen.sigma, range_rate * seen.sigma
    # Lane 0 is the orbit itself; each of the next six has one error.
    shift = _combined(seen, choose(8, aside, 0.0), choose(16, aside, 0.0), choose(32, blur[0], 0.0))
    east, north = lanes_of(0, turn, 0, twist, 0, 0, 0, 0), lanes_of(0, 0, turn, 0, twist, 0, 0, 0)
    delta_v = moved(_combined(seen, east, north, choose(64, blur[1], 0.0)), seen.rate, choose(32, blur[0], 0.0))
    perigees, apogees = _margins(moved(position, shift, 1.0), moved(velocity, delta_v, 1.0), limits)
    perigee, apogee = lane(perigees, 0), lane(apogees, 0)
    lower, higher = (perigees - perigee) * (perigees - perigee), (apogees - apogee) * (apogees - apogee)
    if blur[2] > 0.0:
        shift = _combined(seen, choose(1, blur[2], 0.0), choose(2, blur[2], 0.0), choose(4, blur[2], 0.0))
        perigees, apogees = _margins(moved(position, shift, 1.0), moved(velocity, delta_v, 0.0), limits)
        lower, higher = (
            lower + (perigees - perigee) * (perigees - perigee),
            higher + (apogees - apogee) * (apogees - apogee),
        )
    share = _above_zero(perigee, sum_lanes(lower) + 1e-30) * _above_zero(apogee, sum_lanes(higher) + 1e-60)
    return share if distance >= limits[2] else 0.0


@kernel
def _combined(seen: Sighting, east: float, north: float, further: float) -> Vector:
    return moved(moved(scaled(seen.east, east), seen.north, north), seen.direction, further)


@kernel
def _above_zero(mean: float, variance: float) -> float:
    return 1.0 * (mean > 0.0) if mean * mean > 64.0 * variance else 0.5 * math.erfc(-mean / math.sqrt(2.0 * variance))


@kernel
def _bend(row: Array, seen: Sighting, distance: float, range_rate: float) -> tuple[float, float]:
    """The acceleration on the sky, east and north, that gravity gives this orbit."""
    pull = point_mass(moved(seen.observer, seen.direction, distance), -MU)
    bend = moved(moved(pull, vector_at(row, column.OBSERVER_ACCELERATION), -1.0), seen.rate, -2.0 * range_rate)
    return dot(bend, seen.east) / distance, dot(bend, seen.north) / distance


@kernel
def bends_otherwise(row: Array, seen: Sighting, distance: float, sigma_km: float, most_range_rate: float) -> bool:
    """Whether `conditioned` would refuse every range rate near this range: across the motion, all bend alike."""
    rate = planar_norm(row[column.RATE_EAST], row[column.RATE_NORTH])
    if not (row[column.SIGMA_ACCELERATION] > 0.0 and rate > 0.0) or row[column.SIGMA_RANGE] > 0.0:
        return False
    east, north = -row[column.RATE_NORTH] / rate, row[column.RATE_EAST] / rate
    here, further = _bend(row, seen, distance, 0.0), _bend(row, seen, 1.001 * distance, 0.0)
    miss = (row[column.ACCELERATION_EAST] - here[0]) * east + (row[column.ACCELERATION_NORTH] - here[1]) * north
    by_range = planar_norm(further[0] - here[0], further[1] - here[1]) / (0.001 * distance)
    size = planar_norm(here[0], here[1]) + 4.0 * rate * most_range_rate / distance + rate * rate
    noise = (row[column.SIGMA_ACCELERATION] * row[column.NOISE_SCALE]) ** 2 + (0.01 * size) ** 2
    return miss * miss > _HOPELESS * (noise + (by_range * sigma_km) ** 2)


@kernel
def conditioned(
    row: Array, seen: Sighting, distance: float, range_rate: float, spread: Vector
) -> tuple[float, float, float, Vector]:
    """Update a Gaussian in range and range rate by the tracklet's curvature and range, where it has them.

    `spread` holds the two variances and the covariance. Gives the relative likelihood, then the new Gaussian.
    """
    ranges, rates, mixed = spread
    square, scale = 0.0, 1.0
    for measurement in range(3 if row[column.SIGMA_ACCELERATION] > 0.0 else 1):
        if measurement == 0:
            miss, by_range, by_rate = row[column.RANGE] - distance, 1.0, 0.0
            noise = row[column.SIGMA_RANGE] ** 2
        else:
            axis = measurement - 1
            bend = _bend(row, seen, distance, range_rate)[axis]
            miss = row[column.ACCELERATION_EAST + axis] - bend
            by_range = (_bend(row, seen, 1.001 * distance, range_rate)[axis] - bend) / (0.001 * distance)
            by_rate = -2.0 * row[column.RATE_EAST + axis] / distance
            # One per cent covers J2, the arc's higher terms, and the bending of the model across a component.
            size = abs(bend) + abs(by_rate * range_rate) + dot(seen.rate, seen.rate)
            noise = (row[column.SIGMA_ACCELERATION] * row[column.NOISE_SCALE]) ** 2 + (0.01 * size) ** 2
        if noise > 0.0:
            to_range, to_rate = ranges * by_range + mixed * by_rate, mixed * by_range + rates * by_rate
            total = by_range * to_range + by_rate * to_rate + noise
            square, scale = square + miss * miss / total, scale * noise / total
            if not square < _HOPELESS:
                return 0.0, distance, range_rate, spread
            distance, range_rate = distance + to_range * miss / total, range_rate + to_rate * miss / total
            ranges, rates = ranges - to_range * to_range / total, rates - to_rate * to_rate / total
            mixed -= to_range * to_rate / total
    return (
        math.exp(-0.5 * square) * math.sqrt(scale),
        distance,
        range_rate,
        (max(ranges, 1e-12), max(rates, 1e-18), mixed),
    )
