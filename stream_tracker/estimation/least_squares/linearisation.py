"""Tracklets linearised about one trajectory under the full force model.

Once that is done, the fit to any subset of them is a few microseconds of linear algebra.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_tracker.admissible_regions.population import ANY_DRAG, ECCENTRIC
from stream_tracker.astro.constants import DAY, MU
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
)
from stream_tracker.astro.ephemeris import POLE, sky_vector
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import elements_at
from stream_tracker.astro.vectors import Vector, wrapped
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, lanes_of, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.filters.process_noise import add_process_noise, model_error_km, noise_levels, own_noise
from stream_tracker.estimation.least_squares.evidence import set_prior
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, LOG_VOLUME, SQUARE, add_lines
from stream_tracker.estimation.least_squares.smoother import Timeline, noise_steps
from stream_tracker.estimation.least_squares.trajectories import Propagation, trajectory, transition
from stream_tracker.estimation.linear_algebra import invert, lower_root
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import (
    DESIGN_WIDTH,
    RESIDUAL,
    compare_point,
    lead_to_sight,
    line_count,
    point_span,
    whiten,
)
from stream_tracker.observations.table import TrackletTable

_NO_PRIOR = Orbit(math.nan, np.zeros(ORBIT_SIZE), np.zeros((ORBIT_SIZE, ORBIT_SIZE)))
_NEGLIGIBLE_ERROR = 7e-6  # of the orbit's size: below this over the whole arc, the process noise needs no smoother
OWN_PRIOR = -1


class Linearisation(NamedTuple):
    """Each array but `design` has one entry for each tracklet; `grams` and `steps` have the smoother's two more."""

    indices: Indices
    epoch: float
    kind: int  # the population class in `prior`, or OWN_PRIOR
    orbit: Array
    coefficients: tuple[float, float]  # the sizes of the force coefficients that the process noise assumes
    decay: float  # as `Noise` has it
    pole: Vector
    prior: Array  # as a Gram array; what holds at every time
    design: Array  # whitened
    first_lines: Indices  # with one more entry at the end
    grams: Array
    peaks: Array  # as `whiten` gives them
    middles: Array  # the mean east and north line of the design, before whitening
    weights: Array  # one, or less for a tracklet that `selection` has found noisy
    # As `smoother` has them. Where the process noise is small they are empty, and it is each tracklet's own error.
    order: Indices
    steps: Array


@kernel
def _add_prior(propagated: Array, orbit: Array, mean: Array, widened: Array, gram: Array) -> None:
    """A Gaussian at another time, where the bundle has the elements `propagated`."""
    lower, lines = lower_root(widened), np.zeros((ORBIT_SIZE, DESIGN_WIDTH))
    for i in range(ORBIT_SIZE):
        jacobian = transition(propagated, i) if i < ELEMENT_COUNT else choose(1 << i, 1.0, 0.0)
        miss = wrapped(mean[i] - propagated[i, 0]) if i < ELEMENT_COUNT else mean[i] - orbit[i]
        for j in range(i):
            jacobian, miss = jacobian - lower[i, j] * load_lanes(lines, j, 0), miss - lower[i, j] * lines[j, RESIDUAL]
        store_lanes(jacobian / lower[i, i], lines, i, 0)
        lines[i, RESIDUAL] = miss / lower[i, i]
        gram[SQUARE, LOG_VOLUME] += 2.0 * math.log(lower[i, i])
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
        jacobian += design[line, i] * transition(propagated, i)
    store_lanes(jacobian, design, line, 0)


@kernel
def _compare(
    points: Array,
    rows: Array,
    index: int,
    propagated: Array,
    places: Indices,
    size_km: float,
    design: Array,
    middles: Array,
) -> float:
    """Fill a tracklet's lines, with partials by the orbit vector at the epoch. Gives the range.

    A trajectory that is early or late is moved along itself to the tracklet, where the measurement is linear.
    """
    first, count = point_span(rows, index)
    range_line, distance, lead = 2 * count, 0.0, 0.0
    for i in range(count):
        here = propagated[places[i]]
        n, k, h, q, p, longitude = elements = elements_at(here, 0)
        size = resized(size_km, n / math.sqrt(MU / size_km**3))
        if i == 0:
            lead = lead_to_sight(points, first, elements, size)
        distance += compare_point(
            points, first + i, rows, index, (n, k, h, q, p, longitude + lead), size, design, i, range_line
        )
        ranged = points[first + i, point.SIGMA_RANGE] > 0.0
        for axis in range(2 + ranged):
            line = axis * count + i if axis < 2 else range_line
            design[line, RESIDUAL] += lead * design[line, LONGITUDE]
            _by_epoch_elements(design, line, here)
            for entry in range(0, DESIGN_WIDTH if axis < 2 else 0, WIDTH):
                store_lanes(
                    load_lanes(middles, axis, entry) + load_lanes(design, line, entry) / count, middles, axis, entry
                )
        range_line += ranged
    return distance / count


@kernel
def _timeline(orbit: Array, epoch: float, times: Array, propagated: Array, places: Indices) -> Timeline:
    """With nodes at these places among the times, and one more at the epoch. Without places it is empty."""
    count = places.shape[0] + (places.shape[0] > 0)
    timeline = Timeline(
        np.empty(count, np.int64),
        np.empty(count),
        np.empty((count, ORBIT_SIZE)),
        np.empty((count, ORBIT_SIZE, ORBIT_SIZE)),
    )
    transposed = np.empty((ORBIT_SIZE, ORBIT_SIZE))
    for node in range(count):
        store_lanes(load_lanes(orbit, 0), timeline.orbits, node, 0)
        timeline.times[node] = times[places[node]] if node < count - 1 else epoch
        for i in range(ORBIT_SIZE):
            moves = i < ELEMENT_COUNT and node < count - 1
            row = transition(propagated[places[node]], i) if moves else choose(1 << i, 1.0, 0.0)
            for j in range(ORBIT_SIZE):
                transposed[j, i] = lane(row, j)
            if moves:
                timeline.orbits[node, i] = propagated[places[node], i, 0]
        invert(transposed, timeline.to_epoch[node])
        place = node
        while place > 0 and timeline.times[timeline.order[place - 1]] > timeline.times[node]:
            timeline.order[place], place = timeline.order[place - 1], place - 1
        timeline.order[place] = node
    return timeline


@kernel
def _linearise(
    sky: Array,
    dynamics: Array,
    points: Array,
    rows: Array,
    indices: Indices,
    times: Array,
    places: Indices,
    orbit: Array,
    propagated: Array,
    epoch: float,
    coefficients: tuple[float, float],
    smoothed: bool,
    prior_epoch: float,
    prior_mean: Array,
    prior_covariance: Array,
) -> tuple[tuple[Array, Array, Array], tuple[Any, ...]]:
    has_prior, tracklets = not math.isnan(prior_epoch), indices.shape[0]
    coefficients = max(coefficients[0], abs(orbit[AREA_TO_MASS])), max(coefficients[1], abs(orbit[BALLISTIC]))
    noise = noise_levels(orbit, dynamics, epoch, coefficients)
    smoothed |= model_error_km(noise, orbit[MEAN_MOTION], times[-1] - times[0]) > _NEGLIGIBLE_ERROR * noise.size_km
    prior, grams = np.zeros(GRAM_SHAPE), np.zeros((tracklets + 2, SQUARE + 1, ORBIT_SIZE))
    if has_prior:
        widened = prior_covariance.copy()
        add_process_noise(prior_mean, noise, 0.0 if smoothed else prior_epoch - epoch, widened)
        _add_prior(propagated[places[-1]], orbit, prior_mean, widened, grams[tracklets] if smoothed else prior)
    else:
        set_prior(prior, orbit, ECCENTRIC, ANY_DRAG)
    first_lines, nodes, at = np.zeros(tracklets + 1, np.int64), np.full(tracklets + 1, places[-1]), 0
    for t in range(tracklets):
        first_lines[t + 1] = first_lines[t] + line_count(points, rows, indices[t])
    design, peaks, middles = (
        np.empty((first_lines[tracklets], DESIGN_WIDTH)),
        np.empty(tracklets),
        np.zeros((tracklets, 2, DESIGN_WIDTH)),
    )
    for t in range(tracklets):
        index, line, stop = indices[t], first_lines[t], first_lines[t + 1]
        distance = _compare(points, rows, index, propagated, places[at:], noise.size_km, design[line:stop], middles[t])
        nodes[t], at = places[at], at + point_span(rows, index)[1]
        error_km = 0.0 if smoothed else model_error_km(noise, orbit[MEAN_MOTION], rows[index, column.EPOCH] - epoch)
        peaks[t] = whiten(points, rows, index, error_km, distance, design, line)
        add_lines(design, line, stop, grams[t])
    timeline = _timeline(orbit, epoch, times, propagated, nodes[: smoothed * (tracklets + 1)])
    pole, weights, steps = sky_vector(sky, epoch, POLE), np.ones(tracklets), noise_steps(timeline, noise)
    return (timeline.times, timeline.orbits, timeline.to_epoch), (
        orbit,
        coefficients,
        noise.decay,
        pole,
        prior,
        design,
        first_lines,
        grams,
        peaks,
        middles,
        weights,
        timeline.order,
        steps,
    )


def propagation_for(
    table: TrackletTable, indices: Indices, start: Orbit, epoch: float, prior_orbit: Orbit | None, rough: bool = False
) -> tuple[Propagation, Indices]:
    """What `linearise` needs for these arguments, and the place of each normal point among its times."""
    times, places = _ordered_times(table.points, table.rows, indices, prior_orbit.epoch if prior_orbit else epoch)
    return Propagation(start.mean, start.epoch, epoch, times, start.dynamics, rough), places


def _linearised(
    table: TrackletTable,
    indices: Indices,
    start: Orbit,
    epoch: float,
    prior_orbit: Orbit | None,
    options: tuple[tuple[float, float], bool, bool],
) -> tuple[tuple[Array, Array, Array], Linearisation]:
    given, (coefficients, rough, smoothed) = prior_orbit or _NO_PRIOR, options
    wanted, places = propagation_for(table, indices, start, epoch, prior_orbit, rough)
    sky, tracklets = wanted.sky, (table.points, table.rows, indices, wanted.times, places)
    (orbit, propagated), prior = trajectory(wanted, sky), (given.epoch, given.mean, given.covariance)
    nodes, parts = _linearise(
        sky, start.dynamics.row, *tracklets, orbit, propagated, epoch, coefficients, smoothed, *prior
    )
    return nodes, Linearisation(indices, epoch, OWN_PRIOR if prior_orbit else ECCENTRIC, *parts)


def linearise(
    table: TrackletTable,
    indices: Indices,
    start: Orbit,
    epoch: float,
    prior_orbit: Orbit | None,
    coefficients: tuple[float, float] = (0.0, 0.0),
    rough: bool = False,
) -> Linearisation:
    """About the mean of `start`, propagated to `epoch`. A `prior_orbit` replaces the population's prior.

    The process noise grows with the force coefficients. An iteration passes their largest so far as `coefficients`;
    else weights and solution can chase each other for ever.
    """
    return _linearised(table, indices, start, epoch, prior_orbit, (coefficients, rough, False))[1]


@kernel
def _steps_under(timeline: Timeline, orbit: Array, dynamics: Array, epoch: float) -> Array:
    return noise_steps(timeline, own_noise(orbit, dynamics, epoch))


def linearise_under(
    table: TrackletTable,
    indices: Indices,
    start: Orbit,
    fitted: Array,
    prior_orbit: Orbit | None,
    choices: Iterable[Dynamics],
) -> Iterator[Linearisation]:
    """The same at the epoch of `start`, for each of several dynamics that differ from its own in their noise alone.

    The noise is that of the `fitted` orbit vector's force coefficients.
    """
    nodes, problem = _linearised(table, indices, start, start.epoch, prior_orbit, ((0.0, 0.0), False, True))
    timeline = Timeline(problem.order, *nodes)
    for dynamics in choices:
        steps = _steps_under(timeline, fitted, dynamics.row, start.epoch)
        yield problem._replace(steps=steps, weights=np.ones(len(indices)))


@kernel
def reach(trajectory: Array, orbit: Array, span: float, decay: float) -> float:
    """About how far in radians one orbit vector strays from another. A linear model errs by its square.

    `decay` is the rate of the mean motion for each unit of their last entry.
    """
    step = abs(load_lanes(orbit, 0) - load_lanes(trajectory, 0))
    drift = lane(step, LONGITUDE) + lane(step, MEAN_MOTION) * span
    shape = math.sqrt(sum_lanes(choose(ECCENTRICITY_BITS | TILT_BITS, step * step, 0.0)))
    drift += 0.5 * abs(decay) * lane(step, BALLISTIC) * span * span
    return 0.3 * drift + shape + 5e-5 * lane(step, AREA_TO_MASS) * span / DAY
