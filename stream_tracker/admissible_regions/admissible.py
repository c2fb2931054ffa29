"""The admissible region of a tracklet: the ranges and range rates that give an orbit within the limits."""

import math

import numpy as np

from stream_tracker.admissible_regions import mixture
from stream_tracker.admissible_regions.circular import (
    MAX_CIRCLES,
    circle_at,
    circular_ranges,
    class_density,
    diffuse_density,
    log_background,
)
from stream_tracker.admissible_regions.geometry import (
    Sighting,
    bends_otherwise,
    conditioned,
    is_far_too_low,
    membership_at,
    sighting_of,
    state_at,
)
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.admissible_regions.mixture import Region
from stream_tracker.admissible_regions.population import (
    CLASSES,
    ECCENTRIC,
    ROUND,
    SHARE,
    SIGMA_ECCENTRICITY,
    flat_density,
    phase_space_factor,
)
from stream_tracker.astro.constants import EARTH_RADIUS, MU, TWO_PI
from stream_tracker.astro.ephemeris import POLE, sky_table, sky_vector
from stream_tracker.astro.vectors import Vector, cross, dot, norm
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations import rows as column
from stream_tracker.observations.tracklet import Attributable

# Cells are small enough for the elements to be nearly linear across one.
_RANGE_STEP = 0.13  # of the logarithm
_RATE_STEP = 0.28  # of the circular speed
_OVERLAP = 0.5  # a component's sigma over its cell's width
_MAX_CELLS = 600
# Of the heaviest eccentric component. In a large sky the light ones start more false pairs than true ones.
_NEGLIGIBLE, _NEGLIGIBLE_AMONG_MANY = 1e-3, 0.05


def bounds(limits: OrbitLimits) -> Vector:
    """Least perigee radius, greatest apogee radius and least range, as kernels take them."""
    return EARTH_RADIUS + limits.min_perigee_height_km, float(limits.max_apogee_radius_km), float(limits.min_range_km)


@kernel
def _put(component: Array, weight: float, distance: float, range_rate: float, spread: Vector) -> None:
    component[mixture.WEIGHT], component[mixture.RANGE], component[mixture.RANGE_RATE] = weight, distance, range_rate
    component[mixture.SIGMA_RANGE], component[mixture.SIGMA_RANGE_RATE] = math.sqrt(spread[0]), math.sqrt(spread[1])
    component[mixture.CORRELATION] = min(max(spread[2] / math.sqrt(spread[0] * spread[1]), -0.999999), 0.999999)


@kernel
def _circular_components(row: Array, seen: Sighting, limits: Vector, pole: Vector) -> Array:
    components, count = np.empty((2 * MAX_CIRCLES, mixture.COMPONENT_SIZE)), 0
    for root in circular_ranges(seen, limits):
        circle = circle_at(seen, root)
        for narrow in range(2):
            density = variance = 0.0
            for kind in range(ROUND, CLASSES):
                if (SIGMA_ECCENTRICITY[kind] < 0.01) == (narrow == 1):
                    density += class_density(circle, kind, pole)
                    variance = max(variance, SIGMA_ECCENTRICITY[kind] ** 2)
            ranges = circle.range_variance[0] + variance * circle.range_variance[1]
            rates = circle.rate_variance[0] + variance * circle.rate_variance[1]
            likelihood, _, _, _ = conditioned(row, seen, root, circle.range_rate, (ranges, rates, 0.0))
            if 0.0 < density * likelihood < math.inf:
                _put(components[count], density * likelihood, root, circle.range_rate, (ranges, rates, 0.0))
                count += 1
    return components[:count]


@kernel
def _eccentric_density(seen: Sighting, distance: float, range_rate: float, limits: Vector) -> float:
    position, velocity = state_at(seen, distance, range_rate)
    momentum, binding = cross(position, velocity), 2.0 / norm(position) - dot(velocity, velocity) / MU
    a = 1.0 / max(binding, 1.0 / limits[1])
    n, variance = math.sqrt(MU / a**3), SIGMA_ECCENTRICITY[ECCENTRIC] ** 2
    square = min(1.0 - dot(momentum, momentum) * binding / MU, 1.0)
    density = SHARE[ECCENTRIC] * math.exp(-0.5 * square / variance) / (TWO_PI * variance)
    return density * flat_density(n, 0.0, 0.0) * phase_space_factor(n, a, 0.0, 0.0) * distance**4  # the tilt cancels


@kernel
def _eccentric_components(row: Array, seen: Sighting, limits: Vector, coarseness: float, negligible: float) -> Array:
    range_step, rate_step = coarseness * _RANGE_STEP, coarseness * _RATE_STEP
    components, count, heaviest = np.empty((_MAX_CELLS, mixture.COMPONENT_SIZE)), 0, 0.0
    slowest = -dot(seen.observer_velocity, seen.direction)  # the range rate of least energy
    for ring in range(int(math.log(limits[1] / limits[2]) / range_step) + 1):
        centre = limits[2] * math.exp((ring + 0.5) * range_step)
        position, velocity = state_at(seen, centre * (1.0 - 0.5 * range_step), slowest)
        room = 2.0 * MU / norm(position) - max(norm(velocity) - 2.0 * centre * seen.sigma_rate, 0.0) ** 2
        if not room > 0.0 or bends_otherwise(
            row, seen, centre, _OVERLAP * centre * range_step, abs(slowest) + math.sqrt(room)
        ):
            continue
        cells = int(2.0 * math.sqrt(room) / (rate_step * math.sqrt(MU / norm(position)))) + 1
        depth, width = centre * range_step, 2.0 * math.sqrt(room) / cells
        for cell in range(cells):
            spread = (_OVERLAP * depth) ** 2, (_OVERLAP * width) ** 2, 0.0
            weight, distance, range_rate, spread = conditioned(
                row, seen, centre, slowest + (cell + 0.5 - 0.5 * cells) * width, spread
            )
            if weight > 0.0 and distance > limits[2] and not is_far_too_low(seen, distance, range_rate, limits):
                blur = 0.6 * math.sqrt(spread[0]), 0.6 * math.sqrt(spread[1]), 0.0
                inside = membership_at(seen, distance, range_rate, limits, blur)
                if inside > 0.02 and count < _MAX_CELLS:
                    weight *= inside * depth * width * _eccentric_density(seen, distance, range_rate, limits)
                    if 0.0 < weight < math.inf:
                        _put(components[count], weight, distance, range_rate, spread)
                        count, heaviest = count + 1, max(heaviest, weight)
    kept = 0
    for index in range(count):
        if components[index, mixture.WEIGHT] > negligible * heaviest:
            for entry in range(mixture.COMPONENT_SIZE):
                components[kept, entry] = components[index, entry]
            kept += 1
    return components[:kept].copy()


@kernel
def _components(sky: Array, row: Array, limits: Vector, negligible: float) -> tuple[Array, Array]:
    seen = sighting_of(row)
    circular = _circular_components(row, seen, limits, sky_vector(sky, row[column.EPOCH], POLE))
    total = 0.0
    for index in range(circular.shape[0]):
        total += circular[index, mixture.WEIGHT]
    # Where the circular components hold nearly all the weight, fewer and wider ones do for the rest.
    eccentric = _eccentric_components(
        row, seen, limits, 1.8 if total > 500.0 * diffuse_density(seen) else 1.0, negligible
    )
    for index in range(eccentric.shape[0]):
        total += eccentric[index, mixture.WEIGHT]
    for part in (circular, eccentric):
        for index in range(part.shape[0]):
            part[index, mixture.WEIGHT] /= total
    return circular, eccentric


def admissible_region(attributable: Attributable, limits: OrbitLimits, noise_scale: float = 1.0) -> Region:
    """The pdf over range and range rate: membership, times the population's density, times the fit to any curvature."""
    if not attributable.has_rates:
        raise ValueError("a single image has no rates, and so no admissible region")
    return region_of(column.attributable_row(attributable, noise_scale), attributable.epoch, bounds(limits))


def region_of(row: Array, epoch: float, limits: Vector, among_many: bool = False) -> Region:
    """The same, of a table's row that has rates."""
    return Region(
        *_components(sky_table(epoch, epoch), row, limits, _NEGLIGIBLE_AMONG_MANY if among_many else _NEGLIGIBLE)
    )


@kernel
def _memberships(row: Array, ranges: Array, range_rates: Array, limits: Vector, sigma_observer_km: float) -> Array:
    seen, result = sighting_of(row), np.empty(ranges.shape[0])
    for i in range(ranges.shape[0]):
        result[i] = membership_at(seen, ranges[i], range_rates[i], limits, (0.0, 0.0, sigma_observer_km))
    return result


def membership(
    attributable: Attributable,
    ranges_km: Array,
    range_rates_km_s: Array,
    limits: OrbitLimits,
    sigma_site_km: float = 0.0,
    sigma_clock_s: float = 0.0,
) -> Array:
    """Probability that each range and range rate is admissible, given noise in the angles, the site and the clock."""
    ranges, rates = np.broadcast_arrays(np.asarray(ranges_km, dtype=float), np.asarray(range_rates_km_s, dtype=float))
    sigma_observer_km = math.hypot(sigma_site_km, sigma_clock_s * math.hypot(*attributable.observer_velocity_km_s))
    row = column.attributable_row(attributable)
    return _memberships(row, ranges.flatten(), rates.flatten(), bounds(limits), sigma_observer_km).reshape(ranges.shape)


@kernel
def fill_background(sky: Array, rows: Array, index: int, limits: Vector) -> None:
    """Set a table row's LOG_BACKGROUND, which likelihood ratios are taken against."""
    pole = sky_vector(sky, rows[index, column.EPOCH], POLE)
    rows[index, column.LOG_BACKGROUND] = log_background(sighting_of(rows[index]), limits, pole)
