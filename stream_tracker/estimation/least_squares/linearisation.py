"""Tracklets linearised about one trajectory under the full force model.

Once that is done, the fit to any subset of them is a few microseconds of linear algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.population import ECCENTRIC
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_BITS,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_BITS,
    resized,
    store_elements,
)
from stream_tracker.astro.ephemeris import POLE, sky_table, sky_vector
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import elements_at, feels_air, propagate_lanes
from stream_tracker.astro.vectors import Vector, wrapped
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lane, lanes_of, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.filters.process_noise import add_process_noise, model_error_km, noise_levels
from stream_tracker.estimation.least_squares.evidence import set_prior
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, SQUARE, add_lines
from stream_tracker.estimation.linear_algebra import lower_root
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import (
    DESIGN_WIDTH,
    RESIDUAL,
    compare_point,
    line_count,
    point_span,
    whiten,
)
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import MAX_DURATION_S

_NUDGES = np.array([1e-11, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-2, 1e-3])
_PER_NUDGE = 1 / _NUDGES
# The entry that each orbit of the bundle has nudged, as a bit. Above the air the last is left out, and eight remain.
_NUDGED = (0, *(1 << entry for entry in range(1, BALLISTIC)), 1 << MEAN_MOTION, 1 << BALLISTIC)
_NO_PRIOR = Orbit(math.nan, np.zeros(ORBIT_SIZE), np.zeros((ORBIT_SIZE, ORBIT_SIZE)))
OWN_PRIOR = -1


class Linearisation(NamedTuple):
    """Each array but `design` and `prior` has one entry for each tracklet."""

    indices: Indices
    epoch: float
    kind: int  # the population class in `prior`, or OWN_PRIOR
    orbit: Array
    max_area_to_mass: float
    pole: Vector
    prior: Array  # as a Gram array
    design: Array  # whitened
    first_lines: Indices  # with one more entry at the end
    grams: Array
    peaks: Array  # as `whiten` gives them
    middles: Array  # the mean east and north line of the design, before whitening


@kernel
def _transition(propagated: Array, element: int) -> Lanes:
    """The partials of one element, where the bundle has the elements `propagated`, by the orbit vector at the epoch."""
    nudged = choose(1 << MEAN_MOTION, propagated[element, BALLISTIC], load_lanes(propagated, element, 0))
    nudged = choose(1 << BALLISTIC, propagated[element, ORBIT_SIZE if propagated.shape[1] > WIDTH else 0], nudged)
    return (nudged - propagated[element, 0]) * load_lanes(_PER_NUDGE, 0)


@kernel
def _add_prior(propagated: Array, orbit: Array, mean: Array, covariance: Array, elapsed: float, gram: Array) -> None:
    """A Gaussian at another time, where the bundle has the elements `propagated`."""
    widened, lines = covariance.copy(), np.zeros((ORBIT_SIZE, DESIGN_WIDTH))
    add_process_noise(mean, elapsed, widened)
    lower = lower_root(widened)
    for i in range(ORBIT_SIZE):
        jacobian = _transition(propagated, i) if i < ELEMENT_COUNT else choose(1 << i, 1.0, 0.0)
        miss = wrapped(mean[i] - propagated[i, 0]) if i < ELEMENT_COUNT else mean[i] - orbit[i]
        for j in range(i):
            jacobian, miss = jacobian - lower[i, j] * load_lanes(lines, j, 0), miss - lower[i, j] * lines[j, RESIDUAL]
        store_lanes(jacobian / lower[i, i], lines, i, 0)
        lines[i, RESIDUAL] = miss / lower[i, i]
    add_lines(lines, 0, ORBIT_SIZE, gram)


@kernel
def _ordered_times(points: Array, rows: Array, indices: Indices, extra: float) -> tuple[Array, Indices]:
    """The times of all points and one more, ascending, and the place of each in that order."""
    total = 1
    for index in indices:
        total += point_span(rows, index)[1]
    given, times, places = np.empty(total), np.empty(total), np.zeros(total, np.int64)
    given[total - 1], at = extra, 0
    for index in indices:
        first, count = point_span(rows, index)
        for i in range(count):
            given[at + i] = points[first + i, point.TIME]
        at += count
    for i in range(total):
        for j in range(total):
            places[i] += given[j] < given[i] or (given[j] == given[i] and j < i)
        times[places[i]] = given[i]
    return times, places


@kernel
def _by_epoch_elements(design: Array, line: int, propagated: Array) -> None:
    jacobian = lanes_of(0.0)
    for i in range(ELEMENT_COUNT):
        jacobian += design[line, i] * _transition(propagated, i)
    store_lanes(jacobian, design, line, 0)


@kernel
def _linearise(
    sky: Array,
    points: Array,
    rows: Array,
    indices: Indices,
    start: Array,
    start_epoch: float,
    epoch: float,
    max_area_to_mass: float,
    rough: bool,
    prior_epoch: float,
    prior_mean: Array,
    prior_covariance: Array,
) -> tuple[Array, float, Vector, Array, Array, Indices, Array, Array, Array]:
    has_prior, tracklets = not math.isnan(prior_epoch), indices.shape[0]
    orbit, max_area_to_mass, bundle = (
        start.copy(),
        max(max_area_to_mass, abs(start[AREA_TO_MASS])),
        np.empty((ORBIT_SIZE + 1, ORBIT_SIZE)),
    )
    if start_epoch != epoch:
        times = np.empty(1)
        store_lanes(load_lanes(start, 0), bundle, 0, 0)
        times[0] = epoch
        store_elements(orbit, elements_at(propagate_lanes(sky, bundle[:1], start_epoch, times, rough)[0], 0))
    for row in range(ORBIT_SIZE + 1):
        store_lanes(load_lanes(orbit, 0) + choose(_NUDGED[row], load_lanes(_NUDGES, 0), 0.0), bundle, row, 0)
    times, places = _ordered_times(points, rows, indices, prior_epoch if has_prior else epoch)
    propagated = propagate_lanes(sky, bundle[: ORBIT_SIZE + feels_air(orbit)], epoch, times, rough)
    prior = np.zeros(GRAM_SHAPE)
    if has_prior:
        _add_prior(propagated[places[-1]], orbit, prior_mean, prior_covariance, prior_epoch - epoch, prior)
    else:
        set_prior(prior, orbit, ECCENTRIC)

    first_lines = np.zeros(tracklets + 1, np.int64)
    for t in range(tracklets):
        first_lines[t + 1] = first_lines[t] + line_count(points, rows, indices[t])
    design, grams = np.empty((first_lines[tracklets], DESIGN_WIDTH)), np.zeros((tracklets, SQUARE + 1, ORBIT_SIZE))
    peaks, middles = np.empty(tracklets), np.zeros((tracklets, 2, DESIGN_WIDTH))
    levels, at = noise_levels(orbit, max_area_to_mass), 0
    for t in range(tracklets):
        index, line = indices[t], first_lines[t]
        first, count = point_span(rows, index)
        range_line, distance = line + 2 * count, 0.0
        for i in range(count):
            here = propagated[places[at + i]]
            size = resized(levels[2], here[MEAN_MOTION, 0] / orbit[MEAN_MOTION])
            elements = elements_at(here, 0)
            distance += compare_point(points, first + i, rows, index, elements, size, design, line + i, range_line)
            for axis in range(2):
                _by_epoch_elements(design, line + axis * count + i, here)
                for entry in range(0, DESIGN_WIDTH, WIDTH):
                    share = load_lanes(design, line + axis * count + i, entry) / count
                    store_lanes(load_lanes(middles, t, axis, entry) + share, middles, t, axis, entry)
            if points[first + i, point.SIGMA_RANGE] > 0.0:
                _by_epoch_elements(design, range_line, here)
                range_line += 1
        at += count
        error_km = model_error_km(levels, orbit[MEAN_MOTION], rows[index, column.EPOCH] - epoch)
        peaks[t] = whiten(points, rows, index, error_km, distance / count, design, line)
        add_lines(design, line, range_line, grams[t])
    return orbit, max_area_to_mass, sky_vector(sky, epoch, POLE), prior, design, first_lines, grams, peaks, middles


def linearise(
    table: TrackletTable,
    indices: Indices,
    start: tuple[Array, float],
    epoch: float,
    prior_orbit: Orbit | None,
    max_area_to_mass: float = 0.0,
    rough: bool = False,
) -> Linearisation:
    """About an orbit vector with its time, propagated to `epoch`. A `prior_orbit` replaces the population's prior.

    The model's error grows with the area to mass. An iteration passes its largest so far as `max_area_to_mass`;
    else weights and solution can chase each other for ever.
    """
    given, times = prior_orbit or _NO_PRIOR, table.epochs_at(indices.tolist())
    times += epoch, start[1], prior_orbit.epoch if prior_orbit else epoch
    sky = sky_table(min(times) - MAX_DURATION_S, max(times) + MAX_DURATION_S)
    parts = _linearise(
        sky,
        table.points,
        table.rows,
        indices,
        *start,
        epoch,
        max_area_to_mass,
        rough,
        given.epoch,
        given.mean,
        given.covariance,
    )
    return Linearisation(indices, epoch, OWN_PRIOR if prior_orbit else ECCENTRIC, *parts)


@kernel
def reach(trajectory: Array, orbit: Array, span: float) -> float:
    """About how far in radians one orbit vector strays from another. A linear model errs by its square."""
    step = abs(load_lanes(orbit, 0) - load_lanes(trajectory, 0))
    drift = lane(step, LONGITUDE) + lane(step, MEAN_MOTION) * span
    shape = math.sqrt(sum_lanes(choose(ECCENTRICITY_BITS | TILT_BITS, step * step, 0.0)))
    return 0.3 * drift + shape + 5e-5 * lane(step, AREA_TO_MASS) * span / DAY
