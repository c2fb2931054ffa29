"""Turn away most false pairs before the pair test, by fitting eight at a time to their first and last normal points.

These are a part of a pair's measurements, so a pair that they refute would fail the whole test too. A lane is one
start, and takes the next as soon as its fit has ended.
"""

import math

import numpy as np

from stream_tracker.admissible_regions.population import (
    AREA_TO_MASS_MEAN,
    AREA_TO_MASS_SIGMA,
    BALLISTIC_MEAN,
    BALLISTIC_SIGMA,
    ECCENTRIC,
    ROUND,
    SIGMA_ECCENTRICITY,
)
from stream_tracker.astro.constants import LIGHT_SPEED
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    elements_in,
    in_plane_sized,
    orbit_axes,
    position_jacobian,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.propagation.secular import Drift, decay_of, drift_sized, drifted
from stream_tracker.astro.vectors import dot, moved, norm, planar_norm, scaled
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lane, lanes_of, load_lanes, lowest_lane, store_lanes
from stream_tracker.linking.mht.mean_fit import (
    MAX_ITERATIONS,
    MOST_ECCENTRICITY,
    SearchContext,
    by_mean_orbit,
    is_hopeless,
    step_reach,
)
from stream_tracker.linking.pairs.starts import KIND, PARTNER
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import line_count, point_span, turn_along_arc
from stream_tracker.observations.scan_blocks import vectors_in

# Ends are [end, field, lane]: two for the tracklet searched for, and two for its partner. The variances are in rad^2.
_ELAPSED, _OBSERVER, _DIRECTION, _EAST, _OFFSET = 0, 1, 4, 7, 13
_WHITE, _SHARED, _SLOPE, _TURN, _END_SIZE = range(15, 20)
# Fits are [field, lane], and start with the orbit vector.
_SIZE_KM, _DECAY, _SIGMA_SHAPE, _ITERATION, _DOUBT, _FIT_SIZE = range(ORBIT_SIZE, ORBIT_SIZE + 6)
_RESIDUAL, _LINES = ORBIT_SIZE, 8

_GATE = 27.0  # at four degrees of freedom, two true links in a hundred thousand fail
_LEAST_ARC_RAD = 0.3  # over less, the curvature of the tracklets says more than their ends


@kernel
def _put_ends(points: Array, rows: Array, index: int, epoch: float, ends: Array, first_end: int, at: int) -> None:
    first, count = point_span(rows, index)
    row, turn = rows[index], turn_along_arc(rows, index)
    late = (row[column.RATE_EAST] ** 2 + row[column.RATE_NORTH] ** 2) * row[column.TIMING] ** 2
    for end in range(2):
        seen, fields = points[first + end * (count - 1)], ends[first_end + end]
        fields[_ELAPSED, at] = seen[point.TIME] - row[column.CLOCK] - epoch
        for axis in range(3):
            fields[_OBSERVER + axis, at] = (
                seen[point.OBSERVER + axis] - row[column.CLOCK] * seen[point.OBSERVER_VELOCITY + axis]
            )
        for entry in range(_OFFSET - _DIRECTION):
            fields[_DIRECTION + entry, at] = seen[point.DIRECTION + entry]
        for axis in range(2):
            fields[_OFFSET + axis, at] = (
                row[column.OFFSET_EAST + axis] + row[column.ABERRATION] * seen[point.ABERRATION_EAST + axis]
            )
        fields[_WHITE, at] = (row[column.NOISE_SCALE] * seen[point.SIGMA]) ** 2
    fields[_SHARED, at], fields[_TURN, at] = row[column.TRACKLET_BIAS] ** 2 + late, turn * turn
    fields[_SLOPE, at] = row[column.DRIFT] ** 2 + 4.0 * late * turn * turn


@kernel
def _compare_end(ends: Array, end: int, orbit: Array, drift: Drift, design: Array) -> Lanes:
    """Fill an end's two lines of a design [line, entry, lane]. Gives the range."""
    elapsed = load_lanes(ends, end, _ELAPSED, 0)
    elements = drifted(orbit, drift, elapsed)
    plane = in_plane_sized(elements, resized(drift.size_km, elements[MEAN_MOTION] / orbit[MEAN_MOTION]))
    f, g, w = orbit_axes(elements[TILT_X], elements[TILT_Y])
    sight = moved(moved(scaled(f, plane.x), g, plane.y), vectors_in(ends, end, _OBSERVER), -1.0)
    sight = moved(sight, moved(scaled(f, plane.x_rate), g, plane.y_rate), -norm(sight) / LIGHT_SPEED)
    distance = norm(sight)
    direction = scaled(sight, 1.0 / distance)
    ahead = dot(direction, vectors_in(ends, end, _DIRECTION)) > 0.0
    for axis in range(2):
        tangent = vectors_in(ends, end, _EAST + 3 * axis)
        aside = dot(tangent, direction)
        along = scaled(moved(tangent, direction, -aside), 1.0 / distance)
        jacobian = position_jacobian(elements, plane, (dot(along, f), dot(along, g), dot(along, w)))
        partials = by_mean_orbit(jacobian, elements, orbit, drift, elapsed)
        for entry in range(ORBIT_SIZE):
            store_lanes(partials[entry], design, 2 * end + axis, entry, 0)
        residual = choose(ahead, -aside - load_lanes(ends, end, _OFFSET + axis, 0), 1.0)
        store_lanes(residual, design, 2 * end + axis, _RESIDUAL, 0)
    return distance


@kernel
def _whiten(ends: Array, last: int, model: Lanes, design: Array) -> None:
    """The sum and the difference of a tracklet's ends have independent errors. `model` is the force model's, in rad."""
    white = load_lanes(ends, last - 1, _WHITE, 0) + load_lanes(ends, last, _WHITE, 0)
    white += 2.0 * model * model * load_lanes(ends, last, _TURN, 0)
    of_sum = 1.0 / math.sqrt(white + 4.0 * (load_lanes(ends, last, _SHARED, 0) + model * model))
    of_difference = 1.0 / math.sqrt(white + load_lanes(ends, last, _SLOPE, 0))
    for line in range(2 * last - 2, 2 * last):
        for entry in range(_RESIDUAL + 1):
            early, late = load_lanes(design, line, entry, 0), load_lanes(design, line + 2, entry, 0)
            store_lanes((late + early) * of_sum, design, line, entry, 0)
            store_lanes((late - early) * of_difference, design, line + 2, entry, 0)


@kernel
def _fill_gram(design: Array, fits: Array, gram: Array) -> None:
    """The lower triangle of [entry, entry, lane], with the residual last, under the prior of `set_prior`."""
    for i in range(_RESIDUAL + 1):
        for j in range(i + 1):
            total = lanes_of(0.0)
            for line in range(_LINES):
                total += load_lanes(design, line, i, 0) * load_lanes(design, line, j, 0)
            store_lanes(total, gram, i, j, 0)
    n, k, h, q, p, _ = elements_in(fits, 0)
    shape, tilt, zero = load_lanes(fits, _SIGMA_SHAPE, 0), 1.0 + q * q + p * p, lanes_of(0.0)
    sigmas = 0.5 * n, shape, shape, tilt, tilt, zero + 1e30, zero + AREA_TO_MASS_SIGMA[-1], zero + BALLISTIC_SIGMA
    light, air = AREA_TO_MASS_MEAN - load_lanes(fits, AREA_TO_MASS, 0), BALLISTIC_MEAN - load_lanes(fits, BALLISTIC, 0)
    misses, square = (zero, -k, -h, zero, zero, zero, light, air), load_lanes(gram, _RESIDUAL, _RESIDUAL, 0)
    for i in range(ORBIT_SIZE):
        weight = 1.0 / (sigmas[i] * sigmas[i])
        store_lanes(load_lanes(gram, i, i, 0) * (1.0 + 1e-14) + weight, gram, i, i, 0)
        store_lanes(load_lanes(gram, _RESIDUAL, i, 0) + weight * misses[i], gram, _RESIDUAL, i, 0)
        square += weight * misses[i] * misses[i]
    store_lanes(square, gram, _RESIDUAL, _RESIDUAL, 0)


@kernel
def _solve(gram: Array, step: Array) -> Lanes:
    """By an LDL factorisation, whose unit factor goes above the diagonal. Gives the chi-square at the solution."""
    for k in range(ORBIT_SIZE):
        inverse = 1.0 / load_lanes(gram, k, k, 0)
        for i in range(k + 1, _RESIDUAL + 1):
            factor = load_lanes(gram, i, k, 0) * inverse
            store_lanes(factor, gram, k, i, 0)
            for j in range(k + 1, i + 1):
                store_lanes(load_lanes(gram, i, j, 0) - factor * load_lanes(gram, j, k, 0), gram, i, j, 0)
    for k in range(ORBIT_SIZE - 1, -1, -1):
        change = load_lanes(gram, k, _RESIDUAL, 0)
        for i in range(k + 1, ORBIT_SIZE):
            change -= load_lanes(gram, k, i, 0) * load_lanes(step, i, 0)
        store_lanes(change, step, k, 0)
    return load_lanes(gram, _RESIDUAL, _RESIDUAL, 0)


@kernel
def _iterate(
    ends: Array, fits: Array, context: SearchContext, design: Array, gram: Array, step: Array
) -> tuple[int, int]:
    """One step of `fit_mean_orbit`. Gives the lanes that have ended, and those of them that pass."""
    elements, size = elements_in(fits, 0), load_lanes(fits, _SIZE_KM, 0)
    orbit = (*elements, load_lanes(fits, AREA_TO_MASS, 0), load_lanes(fits, BALLISTIC, 0))
    drift = drift_sized(elements, size, context.sun, load_lanes(fits, _DECAY, 0))
    error_km = planar_norm(drift.error_km, 0.5 * drift.error_growth_km_s * load_lanes(ends, 2, _ELAPSED, 0))
    distance = lanes_of(0.0)
    for end in range(4):
        earlier, distance = distance, _compare_end(ends, end, orbit, drift, design)  # type: ignore[arg-type]
        if end % 2:
            _whiten(ends, end, 2.0 * error_km / (earlier + distance), design)
    _fill_gram(design, fits, gram)
    before, chi_square = load_lanes(gram, _RESIDUAL, _RESIDUAL, 0), _solve(gram, step)

    change, shape = elements_in(step, 0), load_lanes(fits, _SIGMA_SHAPE, 0)
    k, h = elements[ECCENTRICITY_X] + change[ECCENTRICITY_X], elements[ECCENTRICITY_Y] + change[ECCENTRICITY_Y]
    widens: int = (shape < SIGMA_ECCENTRICITY[ECCENTRIC]) & (planar_norm(k, h) > 2.0 * SIGMA_ECCENTRICITY[ROUND])
    store_lanes(choose(widens, SIGMA_ECCENTRICITY[ECCENTRIC], shape), fits, _SIGMA_SHAPE, 0)
    iteration, doubt = load_lanes(fits, _ITERATION, 0) + 1.0, load_lanes(fits, _DOUBT, 0)
    settled = ~widens & (before - chi_square < 0.3)
    failed = (~widens & is_hopeless(chi_square, before - chi_square, 4.0, doubt)) | (iteration > MAX_ITERATIONS - 0.5)
    store_lanes(iteration, fits, _ITERATION, 0)
    store_lanes(0.2 * doubt, fits, _DOUBT, 0)

    share, moves = 1.0 / step_reach(elements, change), ~(widens | failed)
    for entry in range(ORBIT_SIZE):
        value = load_lanes(fits, entry, 0)
        store_lanes(choose(moves, value + share * load_lanes(step, entry, 0), value), fits, entry, 0)
    n, k, h, _, _, _ = elements_in(fits, 0)
    excess = max(planar_norm(k, h) / MOST_ECCENTRICITY, 1.0)
    store_lanes(k / excess, fits, ECCENTRICITY_X, 0)
    store_lanes(h / excess, fits, ECCENTRICITY_Y, 0)
    store_lanes(resized(size, n / elements[MEAN_MOTION]), fits, _SIZE_KM, 0)
    return settled | failed, (settled | failed) & (before < _GATE)


@kernel
def _has_two_ends(points: Array, rows: Array, index: int) -> bool:
    """A range would say more than they do."""
    count = point_span(rows, index)[1]
    return count > 1 and line_count(points, rows, index) == 2 * count


@kernel
def screen_pairs(
    points: Array, rows: Array, index: int, starts: Array, tried: Indices, context: SearchContext
) -> Array:
    """The starts on the lines `tried`, moved nearer to their orbits. One that is refuted has a partner of -1."""
    screened, lines = np.empty((tried.shape[0], starts.shape[1])), np.zeros(WIDTH, np.int64)
    for line in range(tried.shape[0]):
        for entry in range(starts.shape[1]):
            screened[line, entry] = starts[tried[line], entry]
    if not _has_two_ends(points, rows, index):
        return screened
    ends, fits, step = np.empty((4, _END_SIZE, WIDTH)), np.empty((_FIT_SIZE, WIDTH)), np.empty((ORBIT_SIZE, WIDTH))
    design, gram = np.empty((_LINES, _RESIDUAL + 1, WIDTH)), np.empty((_RESIDUAL + 1, _RESIDUAL + 1, WIDTH))
    busy, taken, is_first = 0, 0, True
    while busy or taken < tried.shape[0]:
        while busy < (1 << WIDTH) - 1 and taken < tried.shape[0]:
            start, at, taken = screened[taken], lowest_lane(~busy), taken + 1
            partner = int(start[PARTNER])
            arc = start[MEAN_MOTION] * abs(rows[partner, column.EPOCH] - context.epoch)
            if not (arc > _LEAST_ARC_RAD and _has_two_ends(points, rows, partner)):
                continue
            _put_ends(points, rows, partner, context.epoch, ends, 2, at)
            for entry in range(ORBIT_SIZE):
                fits[entry, at] = start[entry]
            fits[_SIZE_KM, at], fits[_SIGMA_SHAPE, at] = (
                semi_major_axis(start[MEAN_MOTION]),
                SIGMA_ECCENTRICITY[int(start[KIND])],
            )
            fits[_ITERATION, at], fits[_DOUBT, at], fits[_DECAY, at] = 0.0, 1.0, 0.0
            if is_first:
                _put_ends(points, rows, index, context.epoch, ends, 0, 0)
                _spread_first(ends.reshape(-1, WIDTH))
                _spread_first(fits)
            lines[at], busy, is_first = taken - 1, busy | 1 << at, False
        if not busy:
            break
        eccentricities = planar_norm(load_lanes(fits, ECCENTRICITY_X, 0), load_lanes(fits, ECCENTRICITY_Y, 0))
        for at in range(WIDTH):
            if busy >> at & 1:
                n, size = fits[MEAN_MOTION, at], fits[_SIZE_KM, at]
                fits[_DECAY, at] = decay_of(n, size, lane(eccentricities, at), context.thrusting)
        ended, passed = _iterate(ends, fits, context, design, gram, step)
        ended, busy = ended & busy, busy & ~ended
        while ended:
            at = lowest_lane(ended)
            start, ended = screened[lines[at]], ended & ended - 1
            for entry in range(ORBIT_SIZE):
                start[entry] = fits[entry, at]
            start[KIND] = ECCENTRIC if fits[_SIGMA_SHAPE, at] == SIGMA_ECCENTRICITY[ECCENTRIC] else start[KIND]
            start[PARTNER] = start[PARTNER] if passed >> at & 1 else -1.0
    return screened


@kernel
def _spread_first(fields: Array) -> None:
    """An idle lane needs sound numbers, since all lanes wait for the slowest in Kepler's equation."""
    for field in range(fields.shape[0]):
        store_lanes(fields[field, 0], fields, field, 0)
