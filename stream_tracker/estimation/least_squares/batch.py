"""Batch least squares under the full force model, and the tests that a new track must pass."""

import math
from itertools import compress, pairwise

import numpy as np

from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import ECCENTRICITY_X, ECCENTRICITY_Y, MEAN_MOTION
from stream_tracker.astro.ephemeris import SUN, sky_table, sky_vector
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import mean_longitude_rate
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.least_squares.linearisation import Linearisation, linearise, reach
from stream_tracker.estimation.least_squares.selection import GATE_SIGMAS, Solution, solve_subset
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
    return orbit.with_estimate(orbit.epoch, mean, orbit.covariance)


def converge(
    table: TrackletTable, indices: Indices, start: Orbit, prior_orbit: Orbit | None, rough: bool = False
) -> tuple[Linearisation, Solution] | None:
    """Gauss-Newton at the epoch of the newest tracklet, until a step is within linear reach; None if it diverges.

    A `rough` fit is for a caller that takes the last steps itself.
    """
    epochs, everything = table.epochs_at(indices.tolist()), np.array([1] * len(indices))
    epoch, span = max(epochs), max(epochs) - min(epochs)
    coefficients = 0.0, 0.0
    for iteration in range(_MAX_ITERATIONS):
        if not is_bound(start.mean):
            break
        problem = linearise(table, indices, start, epoch, prior_orbit, coefficients, rough)
        coefficients = problem.coefficients if iteration else (0.0, 0.0)  # the start's own may be wild
        solution = solve_subset(problem, table.rows, problem.peaks, everything)
        distance = reach(problem.orbit, solution.mean, span, problem.decay)
        if distance < (_ROUGH_REACH_RAD if rough else LINEAR_REACH_RAD):
            return problem, solution
        step = (solution.mean - problem.orbit) * min(1.0, _LONGEST_STEP_RAD / distance)
        start = start.with_estimate(epoch, problem.orbit + step, start.covariance)
    return None


def rough_fit(table: TrackletTable, indices: Indices, start: Orbit, prior_orbit: Orbit | None = None) -> Orbit | None:
    """Near enough for one step under the full force model; None if it diverges."""
    found = converge(table, indices, start, prior_orbit, rough=True)
    return found and start.with_estimate(found[0].epoch, found[1].mean, found[1].covariance)


def degrees_of_freedom(problem: Linearisation, chosen: Indices) -> int:
    """The measurements of the chosen tracklets, less the elements that they must fix."""
    lines = sum(end - first for first, end in compress(pairwise(problem.first_lines.tolist()), chosen.tolist()))
    return max(lines - 4 if problem.kind >= 0 else lines, 1)  # the population's prior adds two lines


def passes_residual_tests(problem: Linearisation, solution: Solution) -> bool:
    """Fujimoto (2013), 4.4: the residuals are small as a whole, and slope with time in no tracklet.

    A wrong count of revolutions fits the angles and shows in the slopes. Both tests are at GATE_SIGMAS.
    """
    freedom = float(degrees_of_freedom(problem, solution.chosen))
    return solution.level and not is_improbable(solution.chi_square, freedom, GATE_SIGMAS)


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
