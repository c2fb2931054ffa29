"""Fit mean elements to a few tracklets by Gauss-Newton: the optimisation behind the pair test and its extensions."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.population import ECCENTRIC, ROUND, SEARCHED_DRAG, SIGMA_ECCENTRICITY
from stream_tracker.astro.elements import (
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    Elements,
    eccentricity_of,
    elements_of,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.propagation.secular import Drift, drift_of, drifted, turned
from stream_tracker.astro.vectors import Vector, planar_norm
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import lanes_of, load_lanes, store_lanes
from stream_tracker.estimation.least_squares.evidence import new_posteriors, set_prior, weigh
from stream_tracker.estimation.least_squares.normal_equations import (
    GRAM_SHAPE,
    PULL,
    SQUARE,
    add_lines,
    copy_gram,
    solve,
)
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import DESIGN_WIDTH, MAX_LINES, compare_point, point_span, whiten
from stream_tracker.observations.polynomial_fit import is_improbable

GATE_SIGMAS = 3.7  # one true link in ten thousand fails
MAX_ITERATIONS = 14
MOST_ECCENTRICITY = 0.95


class SearchContext(NamedTuple):
    """What is common to one search. Orbits stand at `epoch`."""

    epoch: float
    sun: Vector
    pole: Vector
    limits: Vector
    log_unknown_objects: float
    pooled: int
    thrusting: bool  # the last entry of an orbit vector is thrust, not drag


class Work(NamedTuple):
    orbit: Array
    design: Array
    gram: Array
    solved: Array
    posteriors: Array


@kernel
def new_work() -> Work:
    design = np.empty((MAX_LINES, DESIGN_WIDTH))
    return Work(np.empty(ORBIT_SIZE), design, np.empty(GRAM_SHAPE), np.empty(GRAM_SHAPE), new_posteriors())


@kernel
def middle_time(rows: Array, members: Indices) -> float:
    """Halfway between the first member's epoch and the last's."""
    earliest, latest = math.inf, -math.inf
    for index in members:
        earliest, latest = min(earliest, rows[index, column.EPOCH]), max(latest, rows[index, column.EPOCH])
    return 0.5 * (earliest + latest)


@kernel
def by_mean_orbit(
    jacobian: Elements, elements: Elements, orbit: Array, drift: Drift, elapsed: float
) -> tuple[float, ...]:
    """Turn partials by the drifted elements into partials by the orbit vector. This serves lanes too."""
    by_motion, by_k, by_h, by_q, by_p, by_longitude = jacobian
    q, p = elements[TILT_X], elements[TILT_Y]
    by_tilt = 4.0 * drift.precession * elapsed * (by_p * q - by_q * p) / ((1.0 + q * q + p * p) * (1.0 + q * q + p * p))
    by_k, by_h = turned(by_k, by_h, -drift.perigee_rate * elapsed)
    by_q, by_p = turned(by_q, by_p, -drift.node_rate * elapsed)
    return (
        by_motion + by_longitude * elapsed,
        by_k,
        by_h,
        by_q + by_tilt * orbit[TILT_X],
        by_p + by_tilt * orbit[TILT_Y],
        by_longitude,
        drift.light_gain * elapsed * (by_k * drift.light[1] - by_h * drift.light[0]),
        drift.decay * elapsed * (by_motion + 0.5 * elapsed * by_longitude),
    )


@kernel
def mean_design(
    points: Array,
    rows: Array,
    index: int,
    orbit: Array,
    drift: Drift,
    epoch: float,
    middle: float,
    design: Array,
    bend_km: float,
) -> tuple[int, float]:
    """Whitened lines of one tracklet. Gives their count, and what `whiten` gives.

    `bend_km` allows for the curvature that the Jacobian misses, where the orbit is far from known.
    """
    first, count = point_span(rows, index)
    lines, distance = 2 * count, 0.0
    for i in range(count):
        elapsed = points[first + i, point.TIME] - epoch
        elements = drifted(orbit, drift, elapsed)
        size = resized(drift.size_km, elements[MEAN_MOTION] / orbit[MEAN_MOTION]) if drift.decay else drift.size_km
        distance += compare_point(points, first + i, rows, index, elements, size, design, i, lines) / count
        ranged = points[first + i, point.SIGMA_RANGE] > 0.0
        for axis in range(3 if ranged else 2):
            line = design[i + axis * count if axis < 2 else lines]
            store_lanes(lanes_of(*by_mean_orbit(elements_of(line), elements, orbit, drift, elapsed)), line, 0)
        lines += ranged
    error_km = planar_norm(drift.error_km, drift.error_growth_km_s * (rows[index, column.EPOCH] - middle))
    return lines, whiten(points, rows, index, error_km + bend_km, distance, design, 0)


@kernel
def linearise(
    points: Array, rows: Array, members: Indices, orbit: Array, kind: int, context: SearchContext, work: Work
) -> tuple[int, float]:
    """Fill `work.gram`. Gives the count of lines, and the members' log peak densities over the background."""
    drift, middle = drift_of(orbit, context.sun, context.thrusting), middle_time(rows, members)
    design, gram = work.design, work.gram
    set_prior(gram, orbit, kind, SEARCHED_DRAG)
    total_lines, peaks = 0, context.log_unknown_objects
    for index in members:
        lines, peak = mean_design(points, rows, index, orbit, drift, context.epoch, middle, design, 0.0)
        add_lines(design, 0, lines, gram)
        total_lines, peaks = total_lines + lines, peaks + peak - context.log_unknown_objects
    return total_lines, peaks


@kernel
def step_reach(elements: Elements, step: Elements) -> float:
    """How many times further a step goes than the Jacobian holds, or else one. This serves lanes too."""
    tilt = 1.0 + elements[TILT_X] * elements[TILT_X] + elements[TILT_Y] * elements[TILT_Y]
    reach = max(
        abs(step[MEAN_MOTION]) / (0.2 * elements[MEAN_MOTION]),
        planar_norm(step[ECCENTRICITY_X], step[ECCENTRICITY_Y]) / 0.15,
    )
    reach = max(reach, planar_norm(step[TILT_X], step[TILT_Y]) / (0.15 * tilt))
    return max(max(reach, abs(step[LONGITUDE]) / 0.5), 1.0)


@kernel
def is_hopeless(chi_square: float, fall: float, freedom: float, doubt: float) -> int:
    """Of a linear forecast. Far from the solution that is rough: `doubt` starts at one, and shrinks with every step."""
    return ~int(chi_square < (40.0 + 3.0 * freedom) * (1.0 + 400.0 * doubt) + 1e-4 * fall)


@kernel
def take_step(orbit: Array, step: Array) -> None:
    """Shorten a step that reaches too far, and keep the orbit bound."""
    store_lanes(
        load_lanes(orbit, 0) + load_lanes(step, 0) / step_reach(elements_of(orbit), elements_of(step)), orbit, 0
    )
    excess = max(eccentricity_of(orbit) / MOST_ECCENTRICITY, 1.0)
    orbit[ECCENTRICITY_X], orbit[ECCENTRICITY_Y] = orbit[ECCENTRICITY_X] / excess, orbit[ECCENTRICITY_Y] / excess


@kernel
def fit_mean_orbit(
    points: Array, rows: Array, members: Indices, orbit: Array, kind: int, context: SearchContext, work: Work
) -> tuple[float, float, int]:
    """Improve `orbit` in place. Gives the log likelihood ratio, -inf on failure, the chi-square and the class used.

    On success `work.posteriors[WIDE]` holds the covariance.
    """
    gram, solved, step = work.gram, work.solved, work.solved[PULL]
    for iteration in range(MAX_ITERATIONS):
        lines, peaks = linearise(points, rows, members, orbit, kind, context, work)
        copy_gram(gram, solved)
        chi_square, _ = solve(solved)
        freedom, fall = max(lines - 4.0, 1.0), gram[SQUARE, 0] - chi_square
        if (
            kind == ROUND
            and planar_norm(orbit[ECCENTRICITY_X] + step[ECCENTRICITY_X], orbit[ECCENTRICITY_Y] + step[ECCENTRICITY_Y])
            > 2.0 * SIGMA_ECCENTRICITY[ROUND]
        ):
            kind = ECCENTRIC
            continue
        if fall < 0.3:
            a, e = semi_major_axis(orbit[MEAN_MOTION]), eccentricity_of(orbit)
            if a * (1.0 - e) < 0.99 * context.limits[0] or a * (1.0 + e) > context.limits[1]:
                break
            evidence, chi_square = weigh(gram, orbit, kind, SEARCHED_DRAG, context.pole, work.posteriors)
            if is_improbable(chi_square, freedom, GATE_SIGMAS):
                break
            return evidence + peaks, chi_square, kind
        if is_hopeless(chi_square, fall, freedom, 0.2**iteration) & 1:
            break
        take_step(orbit, step)
    return -math.inf, math.inf, kind
