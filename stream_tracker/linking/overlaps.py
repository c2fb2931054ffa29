"""Find where the eccentric components of two tracklets' mixtures overlap in the elements that do not run with time."""

import math

import numpy as np

from stream_tracker.astro.constants import MU, TWO_PI
from stream_tracker.astro.elements import Elements, elements_from, orbit_axes, tilt_of
from stream_tracker.astro.secular import precession_rates, turned
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled, wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.linear import clear, factor, solve_lower, solve_upper
from stream_tracker.linking.beam import START_SIZE
from stream_tracker.linking.circles import with_room_for, write_start
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import vector_in
from stream_tracker.observations.table import share_images
from stream_tracker.regions import mixture
from stream_tracker.regions.geometry import sighting_of, state_at
from stream_tracker.regions.population import ECCENTRIC

# A patch is a component in these coordinates: log semi-latus rectum, the eccentricity vector, the tilt, and range.
_SIZE, _SHARED = 6, 5
_MEAN, _REACH, _NODE_RATE, _PERIGEE_RATE, _WEIGHT, _COVARIANCE = 0, 6, 11, 12, 13, 14
PATCH_SIZE = _COVARIANCE + _SIZE * _SIZE
# A quilt is all patches of one tracklet, with a box around their tilts.
OWNER, FIRST_PATCH, PATCH_COUNT, _LOW, _HIGH, _FASTEST_NODE = 0, 1, 2, 3, 5, 7
_EPOCH, QUILT_SIZE = 8, 9

_GATE = 13.0
_REACH_SIGMAS = 2.3
_MAX_TURNS = 3
_MAX_COMPARED = 300  # in a full sky only the newest tracklets in a like plane start pairs; older ones join those
_BANDS, _BAND_WIDTH = 10, 0.45  # in the log of the semi-latus rectum
_LIGHTEST_BAND = 3e-3  # of the heaviest


@kernel
def _coordinates(
    position: Vector, velocity: Vector, distance: float
) -> tuple[float, float, float, float, float, float]:
    momentum = cross(position, velocity)
    tilt_x, tilt_y = tilt_of(momentum)
    f, g, _ = orbit_axes(tilt_x, tilt_y)
    eccentricity = moved(scaled(cross(velocity, momentum), 1.0 / MU), position, -1.0 / norm(position))
    return math.log(dot(momentum, momentum) / MU), dot(eccentricity, f), dot(eccentricity, g), tilt_x, tilt_y, distance


@kernel
def _closed(semi_latus: float, k: float, h: float) -> tuple[float, float, float]:
    """Mean motion and eccentricity vector of the nearest orbit that is safely bound."""
    shrink = min(0.92 / (math.hypot(k, h) + 1e-12), 1.0)
    k, h = k * shrink, h * shrink
    return math.sqrt(MU * ((1.0 - k * k - h * h) / semi_latus) ** 3), k, h


@kernel
def patches_of(rows: Array, index: int, components: Array) -> tuple[Array, Array]:
    """Map each component by central differences; their curvature widens the patch. Gives the quilt too."""
    seen = sighting_of(rows[index])
    patches, quilt = np.zeros((components.shape[0], PATCH_SIZE)), np.zeros(QUILT_SIZE)
    quilt[OWNER], quilt[PATCH_COUNT], quilt[_EPOCH] = index, components.shape[0], rows[index, column.EPOCH]
    quilt[_LOW], quilt[_LOW + 1], quilt[_HIGH], quilt[_HIGH + 1] = math.inf, math.inf, -math.inf, -math.inf
    ends = np.empty((2, _SIZE))
    for c in range(components.shape[0]):
        distance, range_rate = components[c, mixture.RANGE], components[c, mixture.RANGE_RATE]
        correlation, sigma_rate = components[c, mixture.CORRELATION], components[c, mixture.SIGMA_RANGE_RATE]
        position, velocity = state_at(seen, distance, range_rate)
        centre, patch = _coordinates(position, velocity, distance), patches[c]
        for source in range(4):
            for side in range(2):
                sign = 2.0 * side - 1.0
                further = sign * components[c, mixture.SIGMA_RANGE] if source == 0 else 0.0
                share = correlation if source == 0 else math.sqrt(1.0 - correlation**2) if source == 1 else 0.0
                position, velocity = state_at(seen, distance + further, range_rate + sign * share * sigma_rate)
                if source >= 2:
                    velocity = moved(
                        velocity, seen.east if source == 2 else seen.north, sign * distance * seen.sigma_rate
                    )
                values = _coordinates(position, velocity, distance + further)
                for i in range(_SIZE):
                    ends[side, i] = values[i] - centre[i]
            for i in range(_SIZE):
                for j in range(_SIZE):
                    patch[_COVARIANCE + _SIZE * i + j] += 0.25 * (ends[1, i] - ends[0, i]) * (ends[1, j] - ends[0, j])
                patch[_COVARIANCE + (_SIZE + 1) * i] += 0.5 * (ends[1, i] + ends[0, i]) ** 2
        for i in range(_SIZE):
            patch[_MEAN + i] = centre[i]
        # The products of range and range rate that the differences miss, and J2's short periods.
        crossed = components[c, mixture.SIGMA_RANGE] / distance * sigma_rate / norm(velocity)
        for i in range(_SHARED):
            patch[_COVARIANCE + (_SIZE + 1) * i] += (0.003**2 + 2.0 * crossed**2) * (1.0 if i < 3 else 0.03)
            patch[_REACH + i] = _REACH_SIGMAS * math.sqrt(patch[_COVARIANCE + (_SIZE + 1) * i])
        n, k, h = _closed(math.exp(centre[0]), centre[1], centre[2])
        _, patch[_NODE_RATE], patch[_PERIGEE_RATE] = precession_rates((n, k, h, centre[3], centre[4], 0.0))
        patch[_WEIGHT] = components[c, mixture.WEIGHT]
        quilt[_FASTEST_NODE] = max(quilt[_FASTEST_NODE], abs(patch[_NODE_RATE]) * math.hypot(centre[3], centre[4]))
        for axis in range(2):
            quilt[_LOW + axis] = min(quilt[_LOW + axis], centre[3 + axis] - patch[_REACH + 3 + axis])
            quilt[_HIGH + axis] = max(quilt[_HIGH + axis], centre[3 + axis] + patch[_REACH + 3 + axis])
    return patches, quilt


@kernel
def _overlap(mine: Array, a: int, pool: Array, b: int, gap: float, matrix: Array, miss: Array) -> float:
    """Weighted density of two patches' overlap. Leaves their summed covariance factored, and `miss` half solved."""
    node = 0.5 * (mine[a, _NODE_RATE] + pool[b, _NODE_RATE]) * gap
    perigee = 0.5 * (mine[a, _PERIGEE_RATE] + pool[b, _PERIGEE_RATE]) * gap
    miss[3], miss[4] = turned(pool[b, 3], pool[b, 4], -node)
    miss[1], miss[2] = turned(pool[b, 1], pool[b, 2], -perigee)
    miss[0] = pool[b, 0]
    slack = 0.15 * abs(node) * math.hypot(miss[3], miss[4]), 0.15 * abs(perigee) * math.hypot(miss[1], miss[2])
    for i in range(_SHARED - 1, -1, -1):
        miss[i] -= mine[a, i]
        if abs(miss[i]) > mine[a, _REACH + i] + pool[b, _REACH + i] + 3.0 * slack[0 if i > 2 else 1]:
            return 0.0
    for i in range(_SHARED):
        for j in range(i + 1):
            matrix[i, j] = mine[a, _COVARIANCE + _SIZE * i + j] + pool[b, _COVARIANCE + _SIZE * i + j]
        if i > 0:  # the older patch has turned a little, which its covariance does not show
            matrix[i, i] += slack[0 if i > 2 else 1] ** 2 + (pool[b, _REACH + i] * (node if i > 2 else perigee)) ** 2
    log_determinant = factor(matrix, _SHARED)
    square = solve_lower(matrix, _SHARED, miss)
    return mine[a, _WEIGHT] * pool[b, _WEIGHT] * math.exp(-0.5 * square - log_determinant) if square < _GATE else 0.0


@kernel
def _fused(patches: Array, patch: int, coordinate: int, pull: Array, sign: float) -> float:
    value = patches[patch, coordinate]
    for j in range(_SHARED):
        value += sign * patches[patch, _COVARIANCE + _SIZE * coordinate + j] * pull[j]
    return value


@kernel
def _mean_longitude(rows: Array, index: int, distance: float, k: float, h: float, q: float, p: float) -> float:
    """Of the point on an orbit that lies in the direction of a tracklet's position."""
    position = moved(vector_in(rows, index, column.OBSERVER), vector_in(rows, index, column.DIRECTION), distance)
    f, g, _ = orbit_axes(q, p)
    angle = math.atan2(dot(position, g), dot(position, f))
    cosine, sine = math.cos(angle), math.sin(angle)
    place = scaled(moved(scaled(f, cosine), g, sine), MU / (1.0 + k * cosine + h * sine))
    return elements_from(place, moved(scaled(f, -h - sine), g, k + cosine))[5]


@kernel
def _may_overlap(quilt: Array, quilts: Array, other: int, gap: float) -> bool:
    slack = 1.2 * abs(gap) * min(quilt[_FASTEST_NODE], quilts[other, _FASTEST_NODE])
    for axis in range(2):
        if (
            quilt[_LOW + axis] - slack > quilts[other, _HIGH + axis]
            or quilt[_HIGH + axis] + slack < quilts[other, _LOW + axis]
        ):
            return False
    return True


@kernel
def _best_overlaps(mine: Array, pool: Array, first: int, stop: int, gap: float, work: Array, bands: Array) -> float:
    """For each band of orbit sizes, the heaviest overlap's weight and two patches. Gives the heaviest weight of all.

    Seen from the same place at the same phase, two tracklets overlap along a whole ridge, so one start is not enough.
    """
    matrix, pull, heaviest = work[:_SHARED], work[_SHARED], 0.0
    clear(bands)
    for b in range(first, stop):
        size, k, h, size_reach = pool[b, 0], pool[b, 1], pool[b, 2], pool[b, _REACH]
        reach = 1.2 * abs(gap * pool[b, _PERIGEE_RATE]) + 0.8 * max(pool[b, _REACH + 1], pool[b, _REACH + 2])
        tilt_x, tilt_y = pool[b, 3], pool[b, 4]
        lean = 1.2 * abs(gap * pool[b, _NODE_RATE]) * math.hypot(tilt_x, tilt_y)
        lean_x, lean_y = lean + 0.8 * pool[b, _REACH + 3], lean + 0.8 * pool[b, _REACH + 4]
        for a in range(mine.shape[0]):
            apart = abs(mine[a, 3] - tilt_x) > 0.8 * mine[a, _REACH + 3] + lean_x
            apart |= abs(mine[a, 4] - tilt_y) > 0.8 * mine[a, _REACH + 4] + lean_y
            if apart | (abs(mine[a, 0] - size) > 0.8 * (mine[a, _REACH] + size_reach)):
                continue
            if (
                abs(mine[a, 1] - k) < 0.8 * mine[a, _REACH + 1] + reach
                and abs(mine[a, 2] - h) < 0.8 * mine[a, _REACH + 2] + reach
            ):
                weight = _overlap(mine, a, pool, b, gap, matrix, pull)
                band = int(mine[a, 0] / _BAND_WIDTH) % _BANDS
                if weight > bands[band, 0]:
                    bands[band, 0], bands[band, 1], bands[band, 2], heaviest = weight, a, b, max(heaviest, weight)
    return heaviest


@kernel
def _orbit_at_overlap(
    rows: Array, index: int, partner: int, mine: Array, a: int, pool: Array, b: int, work: Array
) -> tuple[Elements, float, float]:
    """The elements, how far the partner leads them in mean longitude, and the sigma of that."""
    matrix, pull = work[:_SHARED], work[_SHARED]
    gap = rows[partner, column.EPOCH] - rows[index, column.EPOCH]
    _overlap(mine, a, pool, b, gap, matrix, pull)
    solve_upper(matrix, _SHARED, pull)
    size, k, h = _fused(mine, a, 0, pull, 1.0), _fused(mine, a, 1, pull, 1.0), _fused(mine, a, 2, pull, 1.0)
    n, k, h = _closed(math.exp(size), k, h)
    q, p = _fused(mine, a, 3, pull, 1.0), _fused(mine, a, 4, pull, 1.0)
    _, node_rate, perigee_rate = precession_rates((n, k, h, q, p, 0.0))
    longitude = _mean_longitude(rows, index, _fused(mine, a, _SHARED, pull, 1.0), k, h, q, p)
    far_k, far_h = turned(k, h, perigee_rate * gap)
    far_q, far_p = turned(q, p, node_rate * gap)
    far = _mean_longitude(rows, partner, _fused(pool, b, _SHARED, pull, -1.0), far_k, far_h, far_q, far_p)
    e, looseness = math.hypot(k, h), min(mine[a, _REACH], pool[b, _REACH]) / _REACH_SIGMAS + 0.005
    sigma = (n * abs(gap) * (1.0 + 2.0 * e / (1.0 - e * e)) + 2.0 * min(n * abs(gap), 1.0)) * looseness + 0.007
    return (n, k, h, q, p, longitude), wrapped(far - longitude - n * gap), sigma


@kernel
def eccentric_starts(rows: Array, quilt: Array, mine: Array, quilts: Array, pool: Array, max_gap: float) -> Array:
    """Starts at the best overlaps with each tracklet of the pool, one for each count of revolutions that may fit."""
    starts, count, index = np.empty((64, START_SIZE)), 0, int(quilt[OWNER])
    work, bands = np.empty((_SHARED + 1, _SHARED)), np.empty((_BANDS, 3))
    compared = 0
    for other in range(quilts.shape[0] - 1, -1, -1):
        partner, first = int(quilts[other, OWNER]), int(quilts[other, FIRST_PATCH])
        gap = quilts[other, _EPOCH] - quilt[_EPOCH]
        if not (abs(gap) < max_gap and _may_overlap(quilt, quilts, other, gap)):
            continue
        if rows[partner, column.PRESENT] == 0.0 or share_images(rows, index, partner):
            continue
        if (compared := compared + 1) > _MAX_COMPARED:
            break
        heaviest = _best_overlaps(mine, pool, first, first + int(quilts[other, PATCH_COUNT]), gap, work, bands)
        for band in range(_BANDS):
            if not bands[band, 0] > _LIGHTEST_BAND * heaviest:
                continue
            a, b = int(bands[band, 1]), int(bands[band, 2])
            (n, k, h, q, p, longitude), nearest, sigma = _orbit_at_overlap(rows, index, partner, mine, a, pool, b, work)
            for turns in range(-_MAX_TURNS, _MAX_TURNS + 1):
                lead = nearest + TWO_PI * turns
                mean_motion = n + lead * gap / (gap * gap + (1.0 / n) ** 2)
                if abs(lead) < 3.0 * sigma and 0.5 * n < mean_motion < 1.6 * n:
                    starts = with_room_for(starts, count)
                    promise = bands[band, 0] * math.exp(-0.5 * (lead / sigma) ** 2) / sigma
                    write_start(starts[count], (mean_motion, k, h, q, p, longitude), partner, ECCENTRIC, promise)
                    count += 1
    return starts[:count]
