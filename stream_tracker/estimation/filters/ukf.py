"""The unscented Kalman filter of a track (Julier and Uhlmann 2004), in equinoctial elements.

The sigma points lie sqrt(8) sigmas out, and the central one has weight in the covariance only (alpha 1, beta 2,
kappa 0). The update is taken in the coordinates of the covariance's factor, which keeps it positive definite.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import (
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    elements_in,
    position_velocity_sized,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import has_along_force, propagate_lanes
from stream_tracker.astro.vectors import in_lane
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.filters.process_noise import add_process_noise, own_noise
from stream_tracker.estimation.linear_algebra import factor, lower_root, solve_lower
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.heavy_tails import NOISY_WEIGHT, may_be_noisy, noisy_cost
from stream_tracker.observations.measurement import error_partials, line_count, point_residuals, point_span, whiten
from stream_tracker.observations.table import TrackletTable

_POINTS = 2 * ORBIT_SIZE + 1
# Their order: the centre, those ahead, those behind, and last the two that differ in the ballistic coefficient alone.
_AHEAD, _BEHIND, _BALLISTIC_PAIR = 1, ORBIT_SIZE, 2 * ORBIT_SIZE - 1
_SPREAD = math.sqrt(ORBIT_SIZE)
_SHRINK, _MAX_ITERATIONS = 0.01, 8  # of the sigma points, and of the update, where the measurement is far from linear
_WEIGHT, _CENTRE_WEIGHT = 0.5 / ORBIT_SIZE, 2.0


class Update(NamedTuple):
    """`log_ratio` compares the tracklet's density under the track with that for one object drawn at random."""

    orbit: Orbit
    log_ratio: float
    chi_square: float
    freedom: int
    residual_rad: tuple[float, float]
    innovation: float  # the chi-square as it was before the tracklet was taken for a noisy one, if it was


@kernel
def _predict(
    sky: Array, dynamics: Array, mean: Array, covariance: Array, epoch: float, times: Array, wanted: int
) -> tuple[Array, Array, Array]:
    """Mean and covariance at times[wanted], and the sigma points' elements at all the times."""
    lower, bundle = lower_root(covariance), np.empty((_POINTS, ORBIT_SIZE))
    for i in range(ORBIT_SIZE):
        bundle[0, i] = mean[i]
        for j in range(ORBIT_SIZE):
            bundle[_AHEAD + j if j < BALLISTIC else _BALLISTIC_PAIR, i] = mean[i] + _SPREAD * lower[i, j]
            bundle[_BEHIND + j if j < BALLISTIC else _BALLISTIC_PAIR + 1, i] = mean[i] - _SPREAD * lower[i, j]
    in_air = has_along_force(mean, dynamics)
    propagated = propagate_lanes(sky, dynamics, bundle[: _POINTS if in_air else _BALLISTIC_PAIR], epoch, times, False)
    mean, covariance, offsets = mean.copy(), np.empty((ORBIT_SIZE, ORBIT_SIZE)), np.empty((ORBIT_SIZE, _POINTS))
    for i in range(ORBIT_SIZE):
        ahead = _SPREAD * load_lanes(lower, i, 0)
        behind = -ahead
        if i < ELEMENT_COUNT:
            there = propagated[wanted, i]
            mean[i], pair = there[0], (_BALLISTIC_PAIR, _BALLISTIC_PAIR + 1) if in_air else (0, 0)
            ahead = choose(1 << BALLISTIC, there[pair[0]], load_lanes(there, _AHEAD)) - mean[i]
            behind = choose(1 << BALLISTIC, there[pair[1]], load_lanes(there, _BEHIND)) - mean[i]
        shift = _WEIGHT * sum_lanes(ahead + behind)
        mean[i], offsets[i, 2 * WIDTH], ahead, behind = mean[i] + shift, -shift, ahead - shift, behind - shift
        store_lanes(ahead, offsets, i, 0)
        store_lanes(behind, offsets, i, WIDTH)
        for j in range(i + 1):
            outer = sum_lanes(ahead * load_lanes(offsets, j, 0) + behind * load_lanes(offsets, j, WIDTH))
            covariance[i, j] = covariance[j, i] = _WEIGHT * outer + _CENTRE_WEIGHT * -shift * offsets[j, 2 * WIDTH]
    add_process_noise(mean, own_noise(mean, dynamics, epoch), times[wanted] - epoch, covariance)
    return mean, covariance, propagated


@kernel
def _residuals(
    points: Array, rows: Array, index: int, mean: Array, lower: Array, propagated: Array, middle: int, first_side: int
) -> tuple[Array, float, tuple[float, float]]:
    """[line, sigma point] for three sides: ahead, behind, and the centre; then the `error_partials`.

    Then the centre's range and residual. Across the tracklet all sigma points take the centre's perturbations.
    """
    first, count = point_span(rows, index)
    residuals = np.empty((line_count(points, rows, index), 4 * WIDTH))
    range_line, size = 2 * count, semi_major_axis(mean[MEAN_MOTION])
    east = north = distance = 0.0
    for i in range(count):
        here, since = propagated[i + (i >= middle)], points[first + i, point.TIME] - rows[index, column.EPOCH]
        ranged = points[first + i, point.SIGMA_RANGE] > 0.0
        for side in range(first_side, 3):
            reach = (_SPREAD, -_SPREAD, 0.0)[side]
            n, k, h, q, p, longitude = elements_in(lower, 0)
            faster = mean[MEAN_MOTION] + reach * n - propagated[middle, MEAN_MOTION, 0]
            elements = (
                here[MEAN_MOTION, 0] + faster,
                here[ECCENTRICITY_X, 0] - propagated[middle, ECCENTRICITY_X, 0] + mean[ECCENTRICITY_X] + reach * k,
                here[ECCENTRICITY_Y, 0] - propagated[middle, ECCENTRICITY_Y, 0] + mean[ECCENTRICITY_Y] + reach * h,
                here[TILT_X, 0] - propagated[middle, TILT_X, 0] + mean[TILT_X] + reach * q,
                here[TILT_Y, 0] - propagated[middle, TILT_Y, 0] + mean[TILT_Y] + reach * p,
                here[LONGITUDE, 0]
                - propagated[middle, LONGITUDE, 0]
                + mean[LONGITUDE]
                + reach * longitude
                + faster * since,
            )
            position, velocity = position_velocity_sized(
                elements, resized(size, elements[MEAN_MOTION] / mean[MEAN_MOTION])
            )
            misses = point_residuals(points, first + i, rows, index, position, velocity)
            store_lanes(misses[0], residuals, i, WIDTH * side)
            store_lanes(misses[1], residuals, count + i, WIDTH * side)
            if ranged:
                store_lanes(points[first + i, point.RANGE] - misses[2], residuals, range_line, WIDTH * side)
            distance = lane(misses[2], 0)
        for axis in range(2 + ranged if first_side == 0 else 0):
            partials = error_partials(points, first + i, rows, index, in_lane(position, 0), in_lane(velocity, 0), axis)
            store_lanes(partials, residuals, i + axis * count if axis < 2 else range_line, 3 * WIDTH)
        range_line += ranged
        east, north = east + residuals[i, 2 * WIDTH] / count, north + residuals[count + i, 2 * WIDTH] / count
    return residuals, distance, (east, north)


@kernel
def _correct(mean: Array, lower: Array, residuals: Array, weight: float) -> tuple[Array, Array, float, float]:
    """From the sigma points' whitened residuals: mean, covariance, chi-square and half the log determinant."""
    lines, lower, residuals = residuals.shape[0], lower.copy(), residuals.copy()
    # The residuals split into a part that is linear in the state and a rest, which acts as noise.
    jacobian, noise = np.empty((ORBIT_SIZE + 1, lines)), np.empty((lines, lines))
    innovation = jacobian[ORBIT_SIZE]
    for a in range(lines):
        ahead, behind = load_lanes(residuals, a, 0), load_lanes(residuals, a, WIDTH)
        for j in range(ORBIT_SIZE):
            jacobian[j, a] = lane(behind - ahead, j) / (2.0 * _SPREAD)
        innovation[a] = _WEIGHT * sum_lanes(ahead + behind)
        rest, centre = 0.5 * (ahead + behind) - innovation[a], residuals[a, 2 * WIDTH] - innovation[a]
        store_lanes(rest, residuals, a, 0)
        for b in range(a + 1):
            noise[a, b] = (a == b) / weight + _CENTRE_WEIGHT * centre * (residuals[b, 2 * WIDTH] - innovation[b])
            noise[a, b] += 2.0 * _WEIGHT * sum_lanes(rest * load_lanes(residuals, b, 0))
    log_determinant = factor(noise, lines)
    gram = np.empty((ORBIT_SIZE + 1, ORBIT_SIZE + 1))
    for i in range(ORBIT_SIZE + 1):
        solve_lower(noise, lines, jacobian[i])
        for j in range(i + 1):
            gram[i, j] = i == j and i < ORBIT_SIZE
            for a in range(lines):
                gram[i, j] += jacobian[i, a] * jacobian[j, a]
    log_determinant += factor(gram, ORBIT_SIZE)
    pull = gram[ORBIT_SIZE]
    chi_square = pull[ORBIT_SIZE] - solve_lower(gram, ORBIT_SIZE, pull)
    mean, covariance = mean.copy(), np.empty((ORBIT_SIZE, ORBIT_SIZE))
    for i in range(ORBIT_SIZE):
        solve_lower(gram, ORBIT_SIZE, lower[i])
        for j in range(ORBIT_SIZE):
            mean[i] += lower[i, j] * pull[j]
        for j in range(i + 1):
            total = 0.0
            for k in range(ORBIT_SIZE):
                total += lower[i, k] * lower[j, k]
            covariance[i, j] = covariance[j, i] = total
    return mean, covariance, chi_square, log_determinant


@kernel
def _is_curved(residuals: Array) -> bool:
    """Whether the sigma points' whitened residuals bend by more than the noise."""
    for line in range(residuals.shape[0]):
        bend = load_lanes(residuals, line, 0) + load_lanes(residuals, line, WIDTH) - 2.0 * residuals[line, 2 * WIDTH]
        if abs(bend) > 4.0:
            return True
    return False


@kernel
def _as_tangent(residuals: Array, offset: Array) -> None:
    """From shrunken sigma points about a place `offset` sigmas away, to the prior's on the tangent there."""
    for line in range(residuals.shape[0]):
        rise = (load_lanes(residuals, line, 0) - load_lanes(residuals, line, WIDTH)) / (2.0 * _SHRINK)
        centre = residuals[line, 2 * WIDTH] - sum_lanes(rise * load_lanes(offset, 0)) / _SPREAD
        store_lanes(centre + rise, residuals, line, 0)
        store_lanes(centre - rise, residuals, line, WIDTH)
        residuals[line, 2 * WIDTH] = centre


@kernel
def _relinearised(
    points: Array, rows: Array, index: int, mean: Array, lower: Array, propagated: Array, middle: int
) -> tuple[Array, float]:
    """The iterated update (Bell and Cathey 1993), for an error that spans degrees. Gives lines and their peak."""
    place, offset, shrunken, earlier = mean, np.zeros(ORBIT_SIZE), np.empty_like(lower), math.inf
    for i in range(ORBIT_SIZE):
        store_lanes(_SHRINK * load_lanes(lower, i, 0), shrunken, i, 0)
    for _ in range(_MAX_ITERATIONS):
        residuals, distance, _left = _residuals(points, rows, index, place, shrunken, propagated, middle, 0)
        _as_tangent(residuals, offset)
        peak = whiten(points, rows, index, 0.0, distance, residuals, 0)
        place, _covariance, chi_square, _determinant = _correct(mean, lower, residuals, 1.0)
        if not abs(chi_square - earlier) > 0.1 + 0.01 * chi_square:
            break
        store_lanes(load_lanes(place, 0) - load_lanes(mean, 0), offset, 0)
        solve_lower(lower, ORBIT_SIZE, offset)
        earlier = chi_square
    return residuals, peak


@kernel
def _update(
    sky: Array, dynamics: Array, points: Array, rows: Array, index: int, mean: Array, covariance: Array, epoch: float
) -> tuple[Array, Array, float, float, int, tuple[float, float], float]:
    first, count = point_span(rows, index)
    times, middle = np.empty(count + 1), 0
    for i in range(count):
        middle += points[first + i, point.TIME] < rows[index, column.EPOCH]
    for i in range(count):
        times[i + (i >= middle)] = points[first + i, point.TIME]
    times[middle] = rows[index, column.EPOCH]
    prior, covariance, propagated = _predict(sky, dynamics, mean, covariance, epoch, times, middle)
    lower = lower_root(covariance)
    residuals, distance, _ = _residuals(points, rows, index, prior, lower, propagated, middle, 0)
    peak, lines = whiten(points, rows, index, 0.0, distance, residuals, 0), residuals.shape[0]
    if _is_curved(residuals):
        residuals, peak = _relinearised(points, rows, index, prior, lower, propagated, middle)
    mean, covariance, chi_square, log_determinant = _correct(prior, lower, residuals, 1.0)
    log_ratio, innovation = peak - 0.5 * chi_square - log_determinant, chi_square
    if may_be_noisy(chi_square, float(lines)):
        noisy = _correct(prior, lower, residuals, NOISY_WEIGHT)
        ratio = peak - 0.5 * noisy[2] - noisy[3] - noisy_cost(0.0)
        if ratio > log_ratio:
            mean, covariance, chi_square, log_ratio = noisy[0], noisy[1], noisy[2], ratio
    _, _, left = _residuals(points, rows, index, mean, lower, propagated, middle, 2)
    return mean, covariance, log_ratio, chi_square, lines, left, innovation


def predict(orbit: Orbit, time: float) -> Orbit:
    """The orbit at another time, earlier or later, with process noise."""
    sky = sky_table(orbit.epoch, time)
    mean, covariance, _ = _predict(
        sky, orbit.dynamics.row, orbit.mean, orbit.covariance, orbit.epoch, np.array([float(time)]), 0
    )
    return orbit.with_estimate(time, mean, covariance)


def update(orbit: Orbit, table: TrackletTable, index: int) -> Update:
    """Predict to a tracklet's epoch and take it in. The chi-square is NaN if the orbit is too vague to propagate."""
    tracklet = table.at(index)
    images = tracklet.tracklet.images
    sky = sky_table(min(orbit.epoch, images[0].time), max(orbit.epoch, images[-1].time))
    mean, covariance, log_ratio, chi_square, freedom, residual, innovation = _update(
        sky, orbit.dynamics.row, table.points, table.rows, index, orbit.mean, orbit.covariance, orbit.epoch
    )
    return Update(
        orbit.with_estimate(tracklet.epoch, mean, covariance), log_ratio, chi_square, freedom, residual, innovation
    )
