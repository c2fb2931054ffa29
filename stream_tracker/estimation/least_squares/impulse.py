"""The evidence that one impulse, at an unknown time, takes a known orbit to some tracklets."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import (
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    element_rates,
    in_plane,
)
from stream_tracker.astro.vectors import Vector, planar_norm
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import Lanes, choose, lane, lanes_of, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.least_squares.linearisation import Linearisation
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, PULL, SQUARE, add_gram, solve
from stream_tracker.estimation.least_squares.selection import GATE_SIGMAS
from stream_tracker.estimation.linear_algebra import lower_root, solve_lower, solve_upper, times_rows
from stream_tracker.observations.polynomial_fit import is_improbable

# Radial, along-track and normal sigmas in km/s: keeping the longitude, keeping the plane, and anything else.
_DELTA_V_SIGMAS = np.array([[0.01, 0.25, 0.01], [0.03, 0.02, 1.5], [1.5, 1.5, 1.5]]) / 1000
_DELTA_V_SHARES = np.array([0.4, 0.4, 0.2])
# The time within a step is unknown, which adds three directions to the delta-v's own.
_DIRECTIONS = 6
_SIGMAS = np.hstack([_DELTA_V_SIGMAS, _DELTA_V_SIGMAS, np.zeros((len(_DELTA_V_SHARES), 2))])
_STEP_RAD, _MAX_STEPS = 0.2, 64
_WINDOW_TAIL = 0.002  # of the probability, on either side
_DOUBT = 0.01  # weight left on every time and kind, in case the first tracklets after a burn mislead


class Impulse(NamedTuple):
    """`orbit` is that after the likeliest delta-v; `covariance` is the known orbit's, widened by all likely ones."""

    log_evidence: float
    window: tuple[float, float]
    delta_v_rtn_km_s: Vector
    orbit: Array
    covariance: Array


@kernel
def _jumps(orbit: Array, start: float, step_s: float, steps: int) -> Array:
    """[step, direction, entry]: the change of the orbit vector at its epoch for a delta-v at another time."""
    jumps = np.zeros((steps + 1, ORBIT_SIZE, ORBIT_SIZE))
    for edge in range(steps + 1):
        elapsed = start + edge * step_s
        elements = (
            orbit[MEAN_MOTION],
            orbit[ECCENTRICITY_X],
            orbit[ECCENTRICITY_Y],
            orbit[TILT_X],
            orbit[TILT_Y],
            orbit[LONGITUDE] + orbit[MEAN_MOTION] * elapsed,
        )
        plane = in_plane(elements)
        x, y = plane.x / planar_norm(plane.x, plane.y), plane.y / planar_norm(plane.x, plane.y)
        for axis in range(3):
            n, k, h, q, p, longitude = element_rates(
                elements, plane, ((x, y, 0.0), (-y, x, 0.0), (0.0, 0.0, 1.0))[axis]
            )
            late = lanes_of(n, k, h, q, p, longitude - n * elapsed, 0.0, 0.0)
            store_lanes(late, jumps, edge, axis, 0)
            if edge:
                early = load_lanes(jumps, edge - 1, axis, 0)
                store_lanes(0.5 * (early + late), jumps, edge - 1, axis, 0)
                store_lanes((late - early) / math.sqrt(12.0), jumps, edge - 1, axis + 3, 0)
    return jumps[:steps]


@kernel
def _eliminate_orbit(gram: Array, offset: Lanes, root: Array, coupling: Array) -> tuple[Array, float]:
    """Leave normal equations in a jump alone, for an orbit that lies `offset` off with the covariance of `root`.

    Gives the factor that solves for that orbit from `coupling`, and the log of its determinant.
    """
    moved = times_rows(offset, gram)
    gram[SQUARE, 0] += sum_lanes(offset * (moved - 2.0 * load_lanes(gram, PULL, 0)))
    store_lanes(load_lanes(gram, PULL, 0) - moved, gram, PULL, 0)
    system = np.empty((ORBIT_SIZE, ORBIT_SIZE))
    for row in range(SQUARE):
        store_lanes(times_rows(load_lanes(gram, row, 0), root), coupling, row, 0)
    for row in range(ORBIT_SIZE):
        total = choose(1 << row, 1.0, 0.0)
        for i in range(ORBIT_SIZE):
            total += root[i, row] * load_lanes(coupling, i, 0)
        store_lanes(total, system, row, 0)
    lower, log_determinant = lower_root(system), 0.0
    for row in range(SQUARE):
        square = solve_lower(lower, ORBIT_SIZE, coupling[row])
        gram[SQUARE, 0] -= square if row == PULL else 0.0
    for i in range(ORBIT_SIZE):
        log_determinant += math.log(lower[i, i])
        for row in range(SQUARE):
            gram[row, i] -= sum_lanes(load_lanes(coupling, row, 0) * load_lanes(coupling, i, 0))
    return lower, log_determinant


@kernel
def _weigh_step(gram: Array, jump: Array, work: Array, logs: Array, best: Array) -> None:
    """Fill in the log evidence of each kind. `best` keeps the highest so far, its chi-square, delta-v and shift."""
    shared, system = work[0], work[1]
    for a in range(_DIRECTIONS):
        weighted = times_rows(load_lanes(jump, a, 0), gram)
        shared[PULL, a] = sum_lanes(load_lanes(jump, a, 0) * load_lanes(gram, PULL, 0))
        for b in range(a + 1):
            shared[a, b] = shared[b, a] = sum_lanes(weighted * load_lanes(jump, b, 0))
    for kind in range(_DELTA_V_SHARES.shape[0]):
        sigmas = load_lanes(_SIGMAS, kind, 0)
        for a in range(ORBIT_SIZE):
            store_lanes(choose(1 << a, 1.0, 0.0) + lane(sigmas, a) * sigmas * load_lanes(shared, a, 0), system, a, 0)
        store_lanes(sigmas * load_lanes(shared, PULL, 0), system, PULL, 0)
        system[SQUARE, 0] = gram[SQUARE, 0]
        chi_square, determinant = solve(system)
        logs[kind] = -0.5 * (chi_square + math.log(determinant / _DELTA_V_SHARES[kind] ** 2))
        if logs[kind] > best[0, 0]:
            best[0, 0], best[0, 1], delta_v = logs[kind], chi_square, sigmas * load_lanes(system, PULL, 0)
            store_lanes(delta_v, best, 1, 0)
            store_lanes(times_rows(delta_v, jump), best, 2, 0)


@kernel
def _weigh(
    problem: Linearisation, across: Indices, mean: Array, covariance: Array, start: float, end: float
) -> tuple[float, tuple[float, float], Vector, Array, Array] | None:
    gram, coupling, lines, root = np.zeros(GRAM_SHAPE), np.empty(GRAM_SHAPE), 0, lower_root(covariance)
    for place in across:
        add_gram(problem.grams[place], gram)
        lines += problem.first_lines[place + 1] - problem.first_lines[place]
    lower, log_determinant = _eliminate_orbit(gram, load_lanes(mean, 0) - load_lanes(problem.orbit, 0), root, coupling)
    steps = max(min(int((end - start) * problem.orbit[MEAN_MOTION] / _STEP_RAD) + 1, _MAX_STEPS), 1)
    jumps, step_s = _jumps(problem.orbit, start - problem.epoch, (end - start) / steps, steps), (end - start) / steps
    logs, work, best = (
        np.empty((steps, len(_DELTA_V_SHARES))),
        np.zeros((2, SQUARE + 1, ORBIT_SIZE)),
        np.zeros((3, ORBIT_SIZE)),
    )
    best[0, 0], best[0, 1] = -math.inf, math.inf
    for step in range(steps):
        _weigh_step(gram, jumps[step], work, logs[step], best)
    if is_improbable(best[0, 1], float(lines), GATE_SIGMAS):
        return None

    total, passed, first, last, widened = 0.0, 0.0, 0, 0, covariance.copy()
    for step in range(steps):
        for kind in range(logs.shape[1]):
            logs[step, kind] = math.exp(logs[step, kind] - best[0, 0])
            total += logs[step, kind]
    for step in range(steps):
        variances = lanes_of(0.0)
        for kind in range(logs.shape[1]):
            passed, sigmas = passed + logs[step, kind] / total, load_lanes(_SIGMAS, kind, 0)
            variances += (logs[step, kind] / total + _DOUBT * _DELTA_V_SHARES[kind] / steps) * sigmas * sigmas
        first, last = first + (passed < _WINDOW_TAIL), last + (passed < 1.0 - _WINDOW_TAIL)
        for a in range(_DIRECTIONS):
            for i in range(ORBIT_SIZE):
                spread = lane(variances, a) * jumps[step, a, i] * load_lanes(jumps, step, a, 0)
                store_lanes(load_lanes(widened, i, 0) + spread, widened, i, 0)
    response, after = coupling[PULL], np.empty(ORBIT_SIZE)
    store_lanes(load_lanes(response, 0) - times_rows(load_lanes(best, 2, 0), coupling), response, 0)
    solve_upper(lower, ORBIT_SIZE, response)
    for i in range(ORBIT_SIZE):
        after[i] = mean[i] + best[2, i] + sum_lanes(load_lanes(root, i, 0) * load_lanes(response, 0))
    window = start + first * step_s, start + min(last + 1, steps) * step_s
    evidence = best[0, 0] + math.log(total / steps) - log_determinant
    return evidence, window, (best[1, 0], best[1, 1], best[1, 2]), after, widened


def weigh_impulse(
    problem: Linearisation, across: Indices, mean: Array, covariance: Array, start: float, end: float
) -> Impulse | None:
    """Summed over the kinds of delta-v and the times from `start` to `end`; None if even the best leaves a misfit.

    `across` are places in the problem.
    """
    found = _weigh(problem, across, mean, covariance, start, end)
    return found and Impulse(*found)
