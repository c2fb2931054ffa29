"""The unscented Kalman filter of a track (Julier and Uhlmann 2004), in equinoctial elements.

The sigma points lie sqrt(8) sigmas out, and the central one has weight in the covariance only (alpha 1, beta 2,
kappa 0). The update is taken in the coordinates of the covariance's factor, which keeps it positive definite.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, ORBIT_SIZE
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import fly
from stream_tracker.astro.sky import sky_table
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.linear import factor, solve_lower
from stream_tracker.estimation.process_noise import add_process_noise
from stream_tracker.observations import points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import line_count, point_residuals, point_span, whiten
from stream_tracker.observations.table import TrackletTable

_POINTS = 2 * ORBIT_SIZE + 1
_SPREAD = math.sqrt(ORBIT_SIZE)
_WEIGHT, _CENTRE_WEIGHT = 0.5 / ORBIT_SIZE, 2.0


class Update(NamedTuple):
    """`log_ratio` compares the tracklet's density under the track with that for one object drawn at random."""

    orbit: Orbit
    log_ratio: float
    chi_square: float
    freedom: int
    residual_rad: tuple[float, float]


@kernel
def _sigma_points(mean: Array, covariance: Array) -> tuple[Array, Array]:
    lower, sigma_points = covariance.copy(), np.empty((_POINTS, ORBIT_SIZE))
    factor(lower, ORBIT_SIZE)
    for i in range(ORBIT_SIZE):
        sigma_points[0, i] = mean[i]
        for j in range(ORBIT_SIZE):
            if j > i:
                lower[i, j] = 0.0
            sigma_points[1 + 2 * j, i] = mean[i] + _SPREAD * lower[i, j]
            sigma_points[2 + 2 * j, i] = mean[i] - _SPREAD * lower[i, j]
    return sigma_points, lower


@kernel
def _predict(
    sky: Array, mean: Array, covariance: Array, epoch: float, times: Array, wanted: int
) -> tuple[Array, Array, Array]:
    """Mean and covariance at times[wanted], and the sigma points' elements at all the times."""
    bundle, _ = _sigma_points(mean, covariance)
    flown = fly(sky, bundle, epoch, times)
    mean, covariance = np.empty(ORBIT_SIZE), np.empty((ORBIT_SIZE, ORBIT_SIZE))
    for i in range(ORBIT_SIZE):
        shift = 0.0
        for s in range(_POINTS):
            if i < 6:
                bundle[s, i] = flown[wanted, s, i]
            shift += _WEIGHT * (bundle[s, i] - bundle[0, i])
        mean[i] = bundle[0, i] + shift
        for j in range(i + 1):
            total = 0.0
            for s in range(_POINTS):
                total += (_WEIGHT if s else _CENTRE_WEIGHT) * (bundle[s, i] - mean[i]) * (bundle[s, j] - mean[j])
            covariance[i, j] = covariance[j, i] = total
    add_process_noise(mean, times[wanted] - epoch, covariance)
    return mean, covariance, flown


@kernel
def _residuals(
    points: Array, rows: Array, index: int, orbits: Array, s: int, flown: Array, residuals: Array
) -> tuple[float, float, float]:
    """Fill column s. Across the tracklet every sigma point takes the perturbations of the central one."""
    first, count = point_span(rows, index)
    range_line, distance, east, north = 2 * count, 0.0, 0.0, 0.0
    for i in range(count):
        faster = (orbits[s, MEAN_MOTION] - flown[count, 0, MEAN_MOTION]) * (
            points[first + i, point.TIME] - rows[index, column.EPOCH]
        )
        elements = (
            orbits[s, 0] + flown[i, 0, 0] - flown[count, 0, 0],
            orbits[s, 1] + flown[i, 0, 1] - flown[count, 0, 1],
            orbits[s, 2] + flown[i, 0, 2] - flown[count, 0, 2],
            orbits[s, 3] + flown[i, 0, 3] - flown[count, 0, 3],
            orbits[s, 4] + flown[i, 0, 4] - flown[count, 0, 4],
            orbits[s, LONGITUDE] + flown[i, 0, LONGITUDE] - flown[count, 0, LONGITUDE] + faster,
        )
        residuals[i, s], residuals[count + i, s], distance = point_residuals(points, first + i, rows, index, elements)
        east, north = east + residuals[i, s] / count, north + residuals[count + i, s] / count
        if points[first + i, point.SIGMA_RANGE] > 0.0:
            residuals[range_line, s] = points[first + i, point.RANGE] - distance
            range_line += 1
    return distance, east, north


@kernel
def _correct(mean: Array, lower: Array, residuals: Array) -> tuple[Array, Array, float, float]:
    """From the sigma points' whitened residuals: mean, covariance, chi-square and half the log determinant."""
    lines = residuals.shape[0]
    # The residuals split into a part that is linear in the state and a rest, which acts as noise.
    slopes, noise = np.empty((ORBIT_SIZE + 1, lines)), np.empty((lines, lines))
    innovation = slopes[ORBIT_SIZE]
    for a in range(lines):
        innovation[a] = 0.0
        for j in range(ORBIT_SIZE):
            slopes[j, a] = (residuals[a, 2 + 2 * j] - residuals[a, 1 + 2 * j]) / (2.0 * _SPREAD)
            residuals[a, 1 + 2 * j] = 0.5 * (residuals[a, 1 + 2 * j] + residuals[a, 2 + 2 * j])
            innovation[a] += 2.0 * _WEIGHT * residuals[a, 1 + 2 * j]
        for b in range(a + 1):
            total = (a == b) + _CENTRE_WEIGHT * (residuals[a, 0] - innovation[a]) * (residuals[b, 0] - innovation[b])
            for s in range(1, _POINTS, 2):
                total += 2.0 * _WEIGHT * (residuals[a, s] - innovation[a]) * (residuals[b, s] - innovation[b])
            noise[a, b] = total
    log_determinant = factor(noise, lines)
    gram = np.empty((ORBIT_SIZE + 1, ORBIT_SIZE + 1))
    for i in range(ORBIT_SIZE + 1):
        solve_lower(noise, lines, slopes[i])
        for j in range(i + 1):
            gram[i, j] = i == j and i < ORBIT_SIZE
            for a in range(lines):
                gram[i, j] += slopes[i, a] * slopes[j, a]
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
def _update(
    sky: Array, points: Array, rows: Array, index: int, mean: Array, covariance: Array, epoch: float
) -> tuple[Array, Array, float, float, int, tuple[float, float]]:
    first, count = point_span(rows, index)
    times, middle = np.empty(count + 1), 0
    for i in range(count):
        middle += points[first + i, point.TIME] < rows[index, column.EPOCH]
    for i in range(count):
        times[i + (i >= middle)] = points[first + i, point.TIME]
    times[middle] = rows[index, column.EPOCH]
    mean, covariance, flown = _predict(sky, mean, covariance, epoch, times, middle)
    for entry in range(6):  # move the central orbit's elements at the tracklet's epoch behind those at its points
        for i in range(middle, count):
            flown[i, 0, entry], flown[i + 1, 0, entry] = flown[i + 1, 0, entry], flown[i, 0, entry]
    orbits, lower = _sigma_points(mean, covariance)
    residuals, distance = np.empty((line_count(points, rows, index), _POINTS)), 0.0
    for s in range(_POINTS - 1, -1, -1):
        distance, _, _ = _residuals(points, rows, index, orbits, s, flown, residuals)
    peak = whiten(points, rows, index, 0.0, distance, residuals, 0)
    mean, covariance, chi_square, log_determinant = _correct(mean, lower, residuals)
    for i in range(ORBIT_SIZE):
        orbits[0, i] = mean[i]
    _, east, north = _residuals(points, rows, index, orbits, 0, flown, residuals)
    return mean, covariance, peak - 0.5 * chi_square - log_determinant, chi_square, residuals.shape[0], (east, north)


def predict(orbit: Orbit, time: float) -> Orbit:
    """The orbit at another time, earlier or later, with process noise."""
    sky = sky_table(orbit.epoch, time)
    mean, covariance, _ = _predict(sky, orbit.mean, orbit.covariance, orbit.epoch, np.array([float(time)]), 0)
    return Orbit(time, mean, covariance)


def update(orbit: Orbit, table: TrackletTable, index: int) -> Update:
    """Predict to a tracklet's epoch and take it in. The chi-square is NaN if the orbit is too vague to fly."""
    tracklet = table.at(index)
    images = tracklet.tracklet.images
    sky = sky_table(min(orbit.epoch, images[0].time), max(orbit.epoch, images[-1].time))
    mean, covariance, log_ratio, chi_square, freedom, residual = _update(
        sky, table.points, table.rows, index, orbit.mean, orbit.covariance, orbit.epoch
    )
    return Update(Orbit(tracklet.epoch, mean, covariance), log_ratio, chi_square, freedom, residual)
