"""Tracklets linearised about one trajectory under the full force model.

Once that is done, the fit to any subset of them is a few microseconds of linear algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import AREA_TO_MASS, LONGITUDE, MEAN_MOTION, ORBIT_SIZE, elements_of
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import fly
from stream_tracker.astro.sky import POLE, sky_table, sky_vector
from stream_tracker.astro.vectors import Vector, wrapped
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.evidence import GRAM_SIZE, add_prior
from stream_tracker.estimation.linear import add_lines, factor, solve_lower
from stream_tracker.estimation.process_noise import add_process_noise, model_error_km, noise_levels
from stream_tracker.observations import points as point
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
from stream_tracker.regions.population import ECCENTRIC

_NUDGES = (1e-11, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-2, 1e-3)
_NO_ANCHOR = Orbit(math.nan, np.zeros(ORBIT_SIZE), np.zeros((ORBIT_SIZE, ORBIT_SIZE)))
OWN_PRIOR = -1


class Linearisation(NamedTuple):
    """Each array but `design` and `prior` has one entry for each tracklet."""

    indices: Indices
    epoch: float
    orbit: Array
    lightest: float
    kind: int  # the population class in `prior`, or OWN_PRIOR
    pole: Vector
    prior: Array  # as a Gram matrix
    design: Array  # whitened
    first_lines: Indices  # with one more entry at the end
    grams: Array
    peaks: Array  # as `whiten` gives them
    middles: Array  # the mean east and north line of the design, before whitening


@kernel
def _anchor_gram(flown: Array, orbit: Array, mean: Array, covariance: Array, elapsed: float, gram: Array) -> None:
    """A Gaussian at another time, where the bundle has the elements `flown`."""
    lower, lines = covariance.copy(), np.zeros((GRAM_SIZE, ORBIT_SIZE))
    add_process_noise(mean, elapsed, lower)
    factor(lower, ORBIT_SIZE)
    for i in range(ORBIT_SIZE):
        if i < 6:
            lines[RESIDUAL, i] = wrapped(mean[i] - flown[0, i])
            for j in range(ORBIT_SIZE):
                lines[j, i] = (flown[j + 1, i] - flown[0, i]) / _NUDGES[j]
        else:
            lines[RESIDUAL, i], lines[i, i] = mean[i] - orbit[i], 1.0
    for i in range(GRAM_SIZE):
        solve_lower(lower, ORBIT_SIZE, lines[i])
        for j in range(i + 1):
            for k in range(ORBIT_SIZE):
                gram[i, j] += lines[i, k] * lines[j, k]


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
def _by_epoch_elements(design: Array, line: int, flown: Array, slopes: Array) -> None:
    for i in range(6):
        slopes[i] = design[line, i]
    for j in range(ORBIT_SIZE):
        total = 0.0
        for i in range(6):
            total += slopes[i] * (flown[j + 1, i] - flown[0, i])
        design[line, j] = total / _NUDGES[j]


@kernel
def _linearise(
    sky: Array,
    points: Array,
    rows: Array,
    indices: Indices,
    orbit: Array,
    epoch: float,
    lightest: float,
    anchor_epoch: float,
    anchor_mean: Array,
    anchor_covariance: Array,
) -> tuple[Vector, Array, Array, Indices, Array, Array, Array]:
    anchored, tracklets = not math.isnan(anchor_epoch), indices.shape[0]
    bundle = np.empty((ORBIT_SIZE + 1, ORBIT_SIZE))
    for row in range(ORBIT_SIZE + 1):
        for i in range(ORBIT_SIZE):
            bundle[row, i] = orbit[i] + (_NUDGES[i] if row == i + 1 else 0.0)
    times, places = _ordered_times(points, rows, indices, anchor_epoch if anchored else epoch)
    flown = fly(sky, bundle, epoch, times)
    prior = np.zeros((GRAM_SIZE, GRAM_SIZE))
    if anchored:
        _anchor_gram(flown[places[-1]], orbit, anchor_mean, anchor_covariance, anchor_epoch - epoch, prior)
    else:
        add_prior(prior, orbit, ECCENTRIC)

    first_lines = np.zeros(tracklets + 1, np.int64)
    for t in range(tracklets):
        first_lines[t + 1] = first_lines[t] + line_count(points, rows, indices[t])
    design, grams = np.empty((first_lines[tracklets], DESIGN_WIDTH)), np.zeros((tracklets, GRAM_SIZE, GRAM_SIZE))
    peaks, middles, slopes = np.empty(tracklets), np.zeros((tracklets, 2, GRAM_SIZE)), np.empty(6)
    levels, at = noise_levels(orbit, lightest), 0
    for t in range(tracklets):
        index, line = indices[t], first_lines[t]
        first, count = point_span(rows, index)
        range_line, distance = line + 2 * count, 0.0
        for i in range(count):
            here = flown[places[at + i]]
            distance += compare_point(
                points, first + i, rows, index, elements_of(here[0]), design, line + i, range_line
            )
            for axis in range(2):
                _by_epoch_elements(design, line + axis * count + i, here, slopes)
                for entry in range(GRAM_SIZE):
                    middles[t, axis, entry] += design[line + axis * count + i, entry] / count
            if points[first + i, point.SIGMA_RANGE] > 0.0:
                _by_epoch_elements(design, range_line, here, slopes)
                range_line += 1
        at += count
        error_km = model_error_km(levels, orbit[MEAN_MOTION], rows[index, column.EPOCH] - epoch)
        peaks[t] = whiten(points, rows, index, error_km, distance / count, design, line)
        add_lines(design, line, range_line, grams[t])
    return sky_vector(sky, epoch, POLE), prior, design, first_lines, grams, peaks, middles


def linearise(
    table: TrackletTable, indices: Indices, orbit: Array, epoch: float, anchor: Orbit | None, lightest: float = 0.0
) -> Linearisation:
    """About an orbit vector at an epoch. An `anchor` is a prior that takes the place of the population's.

    The model's error grows with the area to mass. An iteration passes the largest that it has met as `lightest`;
    else weights and solution can chase each other for ever.
    """
    lightest = max(lightest, abs(float(orbit[AREA_TO_MASS])))
    rows, given = table.rows, anchor or _NO_ANCHOR
    times = [epoch, anchor.epoch if anchor else epoch, *rows[indices, column.START : column.END + 1].ravel().tolist()]
    sky = sky_table(min(times), max(times))
    parts = _linearise(
        sky, table.points, rows, indices, orbit, epoch, lightest, given.epoch, given.mean, given.covariance
    )
    return Linearisation(indices, epoch, orbit, lightest, OWN_PRIOR if anchor else ECCENTRIC, *parts)


def reach(linearisation: Linearisation, orbit: Array, span: float) -> float:
    """About how far in radians another orbit strays from the trajectory. The linear model errs by its square."""
    step = (orbit - linearisation.orbit).tolist()
    drift = abs(step[LONGITUDE]) + abs(step[MEAN_MOTION] * span)
    return 0.3 * drift + math.hypot(*step[1:5]) + 5e-5 * abs(step[AREA_TO_MASS] * span) / DAY
