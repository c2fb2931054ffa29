"""Batch least squares under the full force model, and the tests that a new track must pass."""

import math

import numpy as np

from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import ECCENTRICITY_X, ECCENTRICITY_Y, MEAN_MOTION
from stream_tracker.astro.ephemeris import SUN, sky_table, sky_vector
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import mean_longitude_rate
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import load_lanes, sum_lanes
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise, reach
from stream_tracker.estimation.least_squares.selection import GATE_SIGMAS, Solution, solve_subset
from stream_tracker.observations.measurement import RESIDUAL, point_span
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.table import TrackletTable

LINEAR_REACH_RAD = 2e-4  # within this the linear model errs by a hundredth of an arcsecond

_ROUGH_REACH_RAD = 3e-3
_MAX_ITERATIONS = 10
_LONGEST_STEP_RAD = 0.1
_OBSERVABLE_SHARE = 0.25
_OBSERVABLE_SIGMA = 0.02


def is_bound(orbit: Array) -> bool:
    """Whether an orbit vector is finite, and an orbit of the Earth that can be propagated."""
    n, k, h, *rest = orbit.tolist()
    return 1e-7 < n < 1.3e-3 and k * k + h * h < 0.95 and math.isfinite(sum(rest))


@kernel
def _osculating(sky: Array, mean: Array, epoch: float) -> Array:
    orbit = mean.copy()
    for _ in range(2):
        orbit[MEAN_MOTION] += mean[MEAN_MOTION] - mean_longitude_rate(orbit, sky_vector(sky, epoch, SUN))
    return orbit


def osculating(orbit: Orbit) -> Orbit:
    """From the linker's mean elements. Only the mean motion is corrected: no other difference grows with time."""
    mean = _osculating(sky_table(orbit.epoch, orbit.epoch), orbit.mean, orbit.epoch)
    return Orbit(orbit.epoch, mean, orbit.covariance)


def converge(
    table: TrackletTable, indices: Indices, start: Orbit, prior_orbit: Orbit | None, rough: bool = False
) -> tuple[Linearisation, Solution] | None:
    """Gauss-Newton at the epoch of the newest tracklet, until a step is within linear reach; None if it diverges.

    A `rough` fit is for a caller that takes the last steps itself.
    """
    epochs, everything = table.epochs_at(indices.tolist()), np.array([1] * len(indices))
    epoch, span = max(epochs), max(epochs) - min(epochs)
    orbit, time, max_area_to_mass = start.mean, start.epoch, 0.0
    for iteration in range(_MAX_ITERATIONS):
        if not is_bound(orbit):
            break
        problem = linearise(table, indices, (orbit, time), epoch, prior_orbit, max_area_to_mass, rough)
        max_area_to_mass = problem.max_area_to_mass if iteration else 0.0  # the start's own value may be wild
        solution = solve_subset(problem, table.rows, problem.peaks, everything)
        distance = reach(problem.orbit, solution.mean, span)
        if distance < (_ROUGH_REACH_RAD if rough else LINEAR_REACH_RAD):
            return problem, solution
        orbit, time = problem.orbit + (solution.mean - problem.orbit) * min(1.0, _LONGEST_STEP_RAD / distance), epoch
    return None


@kernel
def degrees_of_freedom(problem: Linearisation, chosen: Indices) -> int:
    """The measurements of the chosen tracklets, less the elements that they must fix."""
    lines = 0
    for t in range(chosen.shape[0]):
        lines += chosen[t] * (problem.first_lines[t + 1] - problem.first_lines[t])
    return max(lines - 4 if problem.kind >= 0 else lines, 1)  # the population's prior adds two lines


@kernel
def _passes(problem: Linearisation, chosen: Indices, chi_square: float, mean: Array, rows: Array) -> bool:
    design, step = problem.design, load_lanes(mean, 0) - load_lanes(problem.orbit, 0)
    passes = not is_improbable(chi_square, float(degrees_of_freedom(problem, chosen)), GATE_SIGMAS)
    for t in range(chosen.shape[0]):
        count = point_span(rows, problem.indices[t])[1]
        for axis in range(2 * chosen[t]):
            first = problem.first_lines[t] + axis * count
            rise = design[first + count - 1, RESIDUAL] - design[first, RESIDUAL]
            rise -= sum_lanes(step * (load_lanes(design, first + count - 1, 0) - load_lanes(design, first, 0)))
            passes = passes and abs(rise) < GATE_SIGMAS * math.sqrt(2.0)
    return passes


def passes_residual_tests(problem: Linearisation, solution: Solution, rows: Array) -> bool:
    """Fujimoto (2013), 4.4: the residuals are small as a whole, and slope with time in no tracklet.

    A wrong count of revolutions fits the angles and shows in the slopes. Both tests are at GATE_SIGMAS.
    """
    return _passes(problem, solution.chosen, solution.chi_square, solution.mean, rows)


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
