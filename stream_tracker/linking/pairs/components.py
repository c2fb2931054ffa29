"""A tracklet's eccentric components, mapped to the elements that do not run with time.

A mapped component has these coordinates: log semi-latus rectum, the eccentricity vector, the tilt, and range.
Components are held as [block, field, lane] in single precision, and each block has a bounding box. A mixture
is all blocks of one tracklet, with a box around their tilts.
"""

import math

import numpy as np

from stream_tracker.admissible_regions import mixture
from stream_tracker.admissible_regions.geometry import sighting_of, state_at
from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import orbit_axes, tilt_from
from stream_tracker.astro.propagation.secular import precession_rates_sized
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, planar_norm, scaled
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, load_lanes, store_lanes
from stream_tracker.linking.pairs.starts import OWNER
from stream_tracker.observations import rows as column

LOG_SIZE, SHAPE_X, SHAPE_Y, PLANE_X, PLANE_Y = range(5)
SIZE, SHARED = 6, 5  # the range is not shared by two tracklets
REACH, NODE_RATE, PERIGEE_RATE, WEIGHT, _COVARIANCE = 6, 11, 12, 13, 14
MAPPED_SIZE = _COVARIANCE + SIZE * (SIZE + 1) // 2
LOW, HIGH, SPEED, BOX_SIZE = range(4)  # rows of a box, with a lane for each shared coordinate
FIRST_BLOCK, BLOCK_COUNT, EPOCH, LOW_TILT, HIGH_TILT, FASTEST_NODE, MIXTURE_SIZE = 1, 2, 3, 4, 6, 8, 9

REACH_SIGMAS = 2.3
BOX_REACH = 0.8  # of the reach

_MIDDLING_KM = 25_000.0


@kernel
def covariance_field(i: int, j: int) -> int:
    """Where entry i, j of a mapped component's covariance is kept."""
    return _COVARIANCE + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@kernel
def closed(semi_latus: float, k: float, h: float) -> tuple[float, float, float, float]:
    """Mean motion, semi-major axis and eccentricity vector of the nearest orbit that is safely bound."""
    shrink = min(0.92 / (planar_norm(k, h) + 1e-12), 1.0)
    k, h = k * shrink, h * shrink
    a = semi_latus / (1.0 - k * k - h * h)
    return math.sqrt(MU / (a * a * a)), a, k, h


@kernel
def _coordinates(position: Vector, velocity: Vector, distance: Lanes) -> tuple[Lanes, ...]:
    momentum = cross(position, velocity)
    size = norm(momentum)
    tilt_x, tilt_y = tilt_from(momentum, size)
    f, g, _ = orbit_axes(tilt_x, tilt_y)
    eccentricity = moved(scaled(cross(velocity, momentum), 1.0 / MU), position, -1.0 / norm(position))
    # Lanes have no logarithm. This is its series, about a middling orbit and after taking the fourth root.
    root = math.sqrt(size / math.sqrt(MU * _MIDDLING_KM))
    z = (root - 1.0) / (root + 1.0)
    logarithm = math.log(_MIDDLING_KM) + 8.0 * z * (1.0 + z * z * (1 / 3 + z * z * (1 / 5 + z * z / 7)))
    return logarithm, dot(eccentricity, f), dot(eccentricity, g), tilt_x, tilt_y, distance


@kernel
def _map_components(row: Array, components: Array, fields: Array, ends: Array) -> None:
    """From components [field, lane], by central differences, whose curvature widens the component."""
    seen, distance = sighting_of(row), load_lanes(components, mixture.RANGE, 0)
    range_rate, sigma_rate = (
        load_lanes(components, mixture.RANGE_RATE, 0),
        load_lanes(components, mixture.SIGMA_RANGE_RATE, 0),
    )
    sigma, correlation = load_lanes(components, mixture.SIGMA_RANGE, 0), load_lanes(components, mixture.CORRELATION, 0)
    speed = size = distance
    for end in range(9):  # both ends of four errors, and the centre
        source, sign = end // 2, 2.0 * (end % 2) - 1.0
        further = distance + (source == 0) * sign * sigma
        share = (source == 0) * correlation + (source == 1) * math.sqrt(1.0 - correlation * correlation)
        position, velocity = state_at(seen, further, range_rate + sign * share * sigma_rate)
        turn = (source // 2 == 1) * sign * distance * seen.sigma_rate
        velocity = moved(velocity, seen.east if source == 2 else seen.north, turn)
        values, speed, size = _coordinates(position, velocity, further), norm(velocity), norm(cross(position, velocity))
        for i in range(SIZE):
            store_lanes(values[i], ends, end, i, 0)
    # The products of range and range rate that the differences miss, and J2's short periods.
    crossed = sigma / distance * sigma_rate / speed
    for i in range(SIZE):
        centre = load_lanes(ends, 8, i, 0)
        for j in range(i + 1):
            total = (i == j) * (1.0, 1.0, 1.0, 0.03, 0.03, 0.0)[i] * (0.003**2 + 2.0 * crossed * crossed)
            for end in range(0, 8, 2):
                low, high = load_lanes(ends, end, i, 0), load_lanes(ends, end + 1, i, 0)
                total += 0.25 * (high - low) * (load_lanes(ends, end + 1, j, 0) - load_lanes(ends, end, j, 0))
                total += 0.5 * (i == j) * (high + low - 2.0 * centre) * (high + low - 2.0 * centre)
            store_lanes(total, fields, covariance_field(i, j), 0)
            if i == j < SHARED:
                store_lanes(REACH_SIGMAS * math.sqrt(total), fields, REACH + i, 0)
        store_lanes(centre, fields, i, 0)
    n, a, k, h = closed(size * size / MU, load_lanes(ends, 8, SHAPE_X, 0), load_lanes(ends, 8, SHAPE_Y, 0))
    _, node, perigee = precession_rates_sized(
        (n, k, h, load_lanes(ends, 8, PLANE_X, 0), load_lanes(ends, 8, PLANE_Y, 0), n), a
    )
    store_lanes(node, fields, NODE_RATE, 0)
    store_lanes(perigee, fields, PERIGEE_RATE, 0)
    store_lanes(load_lanes(components, mixture.WEIGHT, 0), fields, WEIGHT, 0)


@kernel
def _fill_box(fields: Array, box: Array) -> None:
    turning = leaning = 0.0
    for at in range(WIDTH):
        turning = max(turning, abs(fields[PERIGEE_RATE, at]) + 0.0)
        leaning = max(
            leaning, abs(fields[NODE_RATE, at]) * planar_norm(fields[PLANE_X, at] + 0.0, fields[PLANE_Y, at] + 0.0)
        )
    for i in range(WIDTH):
        low, high = (math.inf, -math.inf) if i < SHARED else (0.0, 0.0)
        for at in range(WIDTH if i < SHARED else 0):
            reach = BOX_REACH * fields[REACH + i, at]
            low, high = min(low, fields[i, at] - reach), max(high, fields[i, at] + reach)
        box[LOW, i], box[HIGH, i], box[SPEED, i] = low, high, 0.0 if i == 0 else turning if i < PLANE_X else leaning


@kernel
def add_mixture(
    rows: Array, index: int, components: Array, mapped: Array, boxes: Array, first: int, mixture_line: Array
) -> int:
    """Append a tracklet's blocks from `first` on, and fill in its mixture. Gives the new count of blocks."""
    blocks = (components.shape[0] + WIDTH - 1) // WIDTH
    mixture_line[OWNER], mixture_line[FIRST_BLOCK], mixture_line[BLOCK_COUNT], mixture_line[EPOCH] = (
        index,
        first,
        blocks,
        rows[index, column.EPOCH],
    )
    mixture_line[LOW_TILT], mixture_line[LOW_TILT + 1], mixture_line[FASTEST_NODE] = math.inf, math.inf, 0.0
    mixture_line[HIGH_TILT], mixture_line[HIGH_TILT + 1] = -math.inf, -math.inf
    turned, ends = np.empty((mixture.COMPONENT_SIZE, WIDTH)), np.empty((9, SIZE, WIDTH))
    for block in range(first, first + blocks):
        for at in range(WIDTH):
            component = (block - first) * WIDTH + at
            for field in range(mixture.COMPONENT_SIZE):
                turned[field, at] = components[min(component, components.shape[0] - 1), field]
            turned[mixture.WEIGHT, at] *= component < components.shape[0]
        _map_components(rows[index], turned, mapped[block], ends)
        _fill_box(mapped[block], boxes[block])
        mixture_line[FASTEST_NODE] = max(mixture_line[FASTEST_NODE], boxes[block, SPEED, PLANE_X] + 0.0)
        for axis in range(2):
            mixture_line[LOW_TILT + axis] = min(mixture_line[LOW_TILT + axis], boxes[block, LOW, PLANE_X + axis] + 0.0)
            mixture_line[HIGH_TILT + axis] = max(
                mixture_line[HIGH_TILT + axis], boxes[block, HIGH, PLANE_X + axis] + 0.0
            )
    return first + blocks
