"""Batch least squares under the full force model, and the tests that a new track must pass."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import ECCENTRICITY_X, ECCENTRICITY_Y, MEAN_MOTION, ORBIT_SIZE
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import propagate_bundle
from stream_tracker.astro.secular import mean_longitude_rate
from stream_tracker.astro.sky import SUN, sky_table, sky_vector
from stream_tracker.compiled import Array, Indices
from stream_tracker.estimation.linearisation import Linearisation, linearise, reach
from stream_tracker.estimation.selection import GATE_SIGMAS, Solution, solve_subset
from stream_tracker.observations import rows as column
from stream_tracker.observations.arcs import is_improbable
from stream_tracker.observations.measurement import RESIDUAL
from stream_tracker.observations.site import Calibration
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet

LINEAR_REACH_RAD = 2e-4  # within this the linear model errs by a hundredth of an arcsecond

_MAX_ITERATIONS = 10
_LONGEST_STEP_RAD = 0.1
_OBSERVABLE_SHARE = 0.25
_OBSERVABLE_SIGMA = 0.02


class Fit(NamedTuple):
    """`residuals_rad` are observed minus fitted, east and north, at the middle of each tracklet."""

    orbit: Orbit
    chi_square: float
    freedom: int
    residuals_rad: Array
    passes_residual_tests: bool


def is_bound(orbit: Array) -> bool:
    n, k, h = orbit[:3].tolist()
    return 1e-7 < n < 1.3e-3 and k * k + h * h < 0.95 and math.isfinite(orbit.sum())


def osculating(orbit: Orbit) -> Orbit:
    """From the linker's mean elements. Only the mean motion is corrected: no other difference grows with time."""
    sun, mean = sky_vector(sky_table(orbit.epoch, orbit.epoch), orbit.epoch, SUN), orbit.mean.copy()
    for _ in range(2):
        mean[MEAN_MOTION] += orbit.mean[MEAN_MOTION] - mean_longitude_rate(mean, sun)
    return Orbit(orbit.epoch, mean, orbit.covariance)


def moved_to(orbit: Array, epoch: float, time: float) -> Array:
    """An orbit vector at another time."""
    if time == epoch:
        return orbit
    return np.append(propagate_bundle(orbit.reshape(1, ORBIT_SIZE), epoch, np.array([time]))[0, 0], orbit[6:])


def converge(
    table: TrackletTable, indices: Indices, start: Orbit, anchor: Orbit | None, within: float = LINEAR_REACH_RAD
) -> tuple[Linearisation, Solution] | None:
    """Gauss-Newton at the epoch of the newest tracklet, until a step is `within` reach; None if it diverges."""
    epochs = table.rows[indices, column.EPOCH].tolist()
    epoch, span = max(epochs), max(epochs) - min(epochs)
    orbit, everything = moved_to(start.mean, start.epoch, epoch), np.ones(len(indices), np.int64)
    lightest = 0.0
    for iteration in range(_MAX_ITERATIONS):
        if not is_bound(orbit):
            break
        problem = linearise(table, indices, orbit, epoch, anchor, lightest)
        lightest = problem.lightest if iteration else 0.0  # the start's own value may be wild
        solution = solve_subset(problem, table.rows, problem.peaks, everything)
        distance = reach(problem, solution.mean, span)
        if distance < within:
            return problem, solution
        orbit = orbit + (solution.mean - orbit) * min(1.0, _LONGEST_STEP_RAD / distance)
    return None


def freedom(problem: Linearisation, solution: Solution) -> int:
    lines = int(np.diff(problem.first_lines) @ solution.chosen)
    return max(lines - 4 if problem.kind >= 0 else lines, 1)  # the population's prior adds two lines


def passes_residual_tests(problem: Linearisation, solution: Solution, rows: Array) -> bool:
    """Fujimoto (2013), 4.4: the residuals are small as a whole, and slope with time in no tracklet.

    A wrong count of revolutions fits the angles and shows in the slopes. Both tests are at GATE_SIGMAS.
    """
    if is_improbable(solution.chi_square, float(freedom(problem, solution)), GATE_SIGMAS):
        return False
    residuals = problem.design[:, RESIDUAL] - problem.design[:, :ORBIT_SIZE] @ (solution.mean - problem.orbit)
    chosen = solution.chosen > 0
    east, count = problem.first_lines[:-1][chosen], rows[problem.indices[chosen], column.POINT_COUNT].astype(np.int64)
    starts = np.concatenate([east, east + count])
    rises = residuals[starts + np.concatenate([count, count]) - 1] - residuals[starts]
    return bool(np.abs(rises).max() < GATE_SIGMAS * math.sqrt(2))


def observability_time(radius_km: float) -> float:
    """Over arcs much shorter than this, gravity does not show and no orbit is observable (Worthy 2017, 5.59)."""
    return math.sqrt(radius_km**3 / (3 * MU))


def is_observable(orbit: Orbit, span: float) -> bool:
    """Whether a Gaussian may replace the admissible region (Worthy 2017, ch. 3).

    The arc must be long enough for gravity to show, and the data, not the prior, must fix the size and shape.
    """
    n, variances = float(orbit.mean[MEAN_MOTION]), orbit.covariance.diagonal().tolist()
    loosest = max(variances[MEAN_MOTION] / n**2, variances[ECCENTRICITY_X] + variances[ECCENTRICITY_Y])
    return span > _OBSERVABLE_SHARE * observability_time((MU / n**2) ** (1 / 3)) and loosest < _OBSERVABLE_SIGMA**2


def fit_orbit(
    tracklets: Iterable[ReducedTracklet],
    start: Orbit,
    calibrations: Mapping[str, Calibration] | None = None,
    prior: Orbit | None = None,
) -> Fit | None:
    """The orbit at the epoch of the newest tracklet, or None if the fit diverges from `start`."""
    table = TrackletTable.of(tracklets, calibrations)
    if (result := converge(table, np.arange(len(table)), start, prior)) is None:
        return None
    problem, solution = result
    return Fit(
        Orbit(problem.epoch, solution.mean, solution.covariance),
        solution.chi_square,
        freedom(problem, solution),
        solution.residuals_rad,
        passes_residual_tests(problem, solution, table.rows),
    )
