"""Competing hypotheses for one tracklet, grown one member at a time."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import (
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    orbit_axes,
    position_velocity,
    semi_major_axis,
)
from stream_tracker.astro.secular import drift_of, drifted
from stream_tracker.astro.vectors import cross, dot, moved, norm
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.evidence import weigh
from stream_tracker.estimation.linear import add_lines, copy_into
from stream_tracker.linking.mean_fit import Scene, Work, fit_mean_orbit, linearise, mean_design, middle_time, new_work
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import RESIDUAL, vector_in
from stream_tracker.observations.table import share_images

# A start is an orbit vector, followed by these.
PARTNER, KIND, PROMISE = ORBIT_SIZE, ORBIT_SIZE + 1, ORBIT_SIZE + 2
START_SIZE = ORBIT_SIZE + 3

_HOPELESS = -12.0  # log likelihood ratio
_BEHIND = 16.0  # how far a hypothesis may trail the best of its size


class Beam(NamedTuple):
    """Hypotheses of one size. An empty place has a score of -inf; the first member is the tracklet searched for."""

    members: Indices
    scores: Array
    chi_squares: Array
    kinds: Indices
    orbits: Array
    covariances: Array


@kernel
def _new_beam(width: int, size: int) -> Beam:
    scores = np.empty(width)
    for place in range(width):
        scores[place] = -math.inf
    return Beam(
        np.zeros((width, size), np.int64),
        scores,
        np.empty(width),
        np.empty(width, np.int64),
        np.empty((width, ORBIT_SIZE)),
        np.empty((width, ORBIT_SIZE, ORBIT_SIZE)),
    )


@kernel
def _place_for(beam: Beam, members: Indices, orbit: Array, span: float) -> int:
    """The place of the same members on the same count of revolutions, or else of the weakest hypothesis."""
    scores, held, orbits = beam.scores, beam.members, beam.orbits
    weakest = 0
    for place in range(scores.shape[0]):
        if scores[place] < scores[weakest]:
            weakest = place
        if scores[place] > -math.inf and abs(orbits[place, MEAN_MOTION] - orbit[MEAN_MOTION]) * span < 2.0:
            common = 0
            for i in range(members.shape[0]):
                for j in range(members.shape[0]):
                    common += held[place, i] == members[j]
            if common == members.shape[0]:
                return place
    return weakest


@kernel
def _keep(beam: Beam, place: int, members: Indices, orbit: Array, score: float, kind: int) -> None:
    beam.scores[place], beam.kinds[place] = score, kind
    for i in range(members.shape[0]):
        beam.members[place, i] = members[i]
    for i in range(ORBIT_SIZE):
        beam.orbits[place, i] = orbit[i]


@kernel
def _fit_into(
    points: Array, rows: Array, members: Indices, orbit: Array, kind: int, scene: Scene, work: Work, beam: Beam
) -> None:
    score, chi_square, kind = fit_mean_orbit(points, rows, members, orbit, kind, scene, work)
    place = _place_for(beam, members, orbit, 2.0 * abs(middle_time(rows, members) - scene.epoch))
    if score > max(beam.scores[place], _HOPELESS):
        _keep(beam, place, members, orbit, score, kind)
        beam.chi_squares[place] = chi_square
        copy_into(work.posteriors[0], beam.covariances[place])


@kernel
def fit_pairs(points: Array, rows: Array, index: int, starts: Array, scene: Scene, width: int) -> Beam:
    """The pair test by optimisation (Worthy 2017, ch. 5) from each start. Keeps the best `width`."""
    beam, work = _new_beam(width, 2), new_work()
    members, orbit = np.empty(2, np.int64), np.empty(ORBIT_SIZE)
    for start in range(starts.shape[0]):
        members[0], members[1] = index, int(starts[start, PARTNER])
        for i in range(ORBIT_SIZE):
            orbit[i] = starts[start, i]
        _fit_into(points, rows, members, orbit, int(starts[start, KIND]), scene, work, beam)
    return beam


@kernel
def _is_within(design: Array, lines: int, covariance: Array) -> bool:
    """Whether each line's residual, taken alone, lies within five sigmas."""
    for line in range(lines):
        variance = 1.0
        for i in range(ORBIT_SIZE):
            total = 0.0
            for j in range(ORBIT_SIZE):
                total += covariance[i, j] * design[line, j]
            variance += total * design[line, i]
        if not design[line, RESIDUAL] ** 2 < 25.0 * variance:
            return False
    return True


@kernel
def _forecast(
    points: Array, rows: Array, parents: Beam, parent: int, candidates: Indices, scene: Scene, work: Work, beam: Beam
) -> None:
    """Offer `beam` a parent with each candidate that passes its gate, scored without a new fit."""
    members, orbit, covariance = parents.members[parent], parents.orbits[parent], parents.covariances[parent]
    kind, size = parents.kinds[parent], members.shape[0]
    _, peaks = linearise(points, rows, members, orbit, kind, scene, work)
    drift, middle = drift_of(orbit, scene.sun), middle_time(rows, members)
    design, gram, factored, posteriors = work.design, work.gram, work.factored, work.posteriors
    e = math.hypot(orbit[1], orbit[2])
    lever = 4.0 * semi_major_axis(orbit[MEAN_MOTION]) * math.sqrt((1.0 + e) / (1.0 - e))
    shape = 2.5 * math.sqrt(covariance[1, 1] + covariance[2, 2] + covariance[3, 3] + covariance[4, 4])
    bend = lever * e / (1.0 - e)
    grown = np.empty(size + 1, np.int64)
    for i in range(size):
        grown[i] = members[i]
    normal, farthest = orbit_axes(orbit[TILT_X], orbit[TILT_Y])[2], semi_major_axis(orbit[MEAN_MOTION]) * (1.0 + e)
    leaning = 0.01 + 10.0 * math.sqrt(covariance[TILT_X, TILT_X] + covariance[TILT_Y, TILT_Y])
    for index in candidates:
        elapsed = rows[index, column.EPOCH] - scene.epoch
        # A line of sight that never comes near the orbit's plane is turned away before Kepler's equation.
        height, climb = (
            dot(vector_in(rows, index, column.OBSERVER), normal),
            dot(vector_in(rows, index, column.DIRECTION), normal),
        )
        slack = farthest * (leaning + abs(drift.node_rate * elapsed))
        reach = norm(vector_in(rows, index, column.OBSERVER))
        near, far = (
            height + climb * max(0.7 * farthest * (1.0 - e) / (1.0 + e) - reach, 0.0),
            height + climb * (1.3 * farthest + reach),
        )
        if min(near, far) > slack or max(near, far) < -slack:
            continue
        phase = covariance[LONGITUDE, LONGITUDE] + elapsed * (
            2.0 * covariance[LONGITUDE, 0] + elapsed * covariance[0, 0]
        )
        phase = math.sqrt(abs(phase)) + 0.2 * drift.decay * elapsed * elapsed
        margin = lever * (phase + shape) + 30.0 * (drift.error_km + drift.error_growth_km_s * abs(elapsed))
        sight = moved(
            position_velocity(drifted(orbit, drift, elapsed))[0], vector_in(rows, index, column.OBSERVER), -1.0
        )
        aside = cross(sight, vector_in(rows, index, column.DIRECTION))
        usable = dot(aside, aside) < margin * margin and phase < 1.0
        for member in members:
            usable = usable and not share_images(rows, member, index)
        if not usable:
            continue
        lines, peak = mean_design(
            points, rows, index, orbit, drift, scene.epoch, middle, design, bend * (phase + 0.4 * shape) ** 2
        )
        if not _is_within(design, lines, covariance):
            continue
        copy_into(gram, factored)
        add_lines(design, 0, lines, factored)
        score = weigh(factored, orbit, kind, scene.pole, posteriors)[0] + peaks + peak - scene.log_unknown_objects
        grown[size] = index
        place = _place_for(beam, grown, orbit, 2.0 * abs(middle - scene.epoch))
        if score > max(beam.scores[place], parents.scores[parent] - _BEHIND):
            _keep(beam, place, grown, orbit, score, kind)


@kernel
def grow(points: Array, rows: Array, parents: Beam, candidates: Indices, scene: Scene, width: int) -> Beam:
    """The best `width` hypotheses with one more member."""
    size, work = parents.members.shape[1] + 1, new_work()
    promising, beam = _new_beam(width, size), _new_beam(width, size)
    best = best_forecast = -math.inf
    for score in parents.scores:
        best = max(best, score)
    for parent in range(parents.scores.shape[0]):
        if parents.scores[parent] > best - _BEHIND:
            _forecast(points, rows, parents, parent, candidates, scene, work, promising)
    for score in promising.scores:
        best_forecast = max(best_forecast, score)
    for place in range(width):
        if promising.scores[place] > best_forecast - 2.0 * _BEHIND:
            members, orbit = promising.members[place], promising.orbits[place]
            _fit_into(points, rows, members, orbit, promising.kinds[place], scene, work, beam)
    return beam
