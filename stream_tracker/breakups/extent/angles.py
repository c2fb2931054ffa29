"""The measurement model of the cloud's filter: a sighting's angles, rates and range, against a member's elements."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, TWO_PI
from stream_tracker.astro.elements import (
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    VELOCITY,
    eccentricity_of,
    elements_from_state,
    elements_of,
    orbit_vector,
    semi_major_axis,
    state_jacobian,
)
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.breakups import ejection
from stream_tracker.breakups import sightings as column
from stream_tracker.breakups.detection.origin import MAX_CHI_SQUARE, Origin
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.linear_algebra import factor, solve_lower

MEASURED = 5  # two angles, two rates, and a range or else zero
TAIL_FREEDOM = ejection.DELTA_V_FREEDOM  # members follow a Student's t about the centroid, as their delta-vs do
_STEP = 1e-7
_MOST_CORRECTION = 0.005  # rad


class Frame(NamedTuple):
    """Sightings of distinct members, from any sites and times, in units of their noise.

    A member with the elements x at the breakup would have given `measured + jacobians @ (about - x)` less than it did.
    """

    measured: Array  # [sighting, MEASURED]
    jacobians: Array  # [sighting, MEASURED, 6]
    about: Array  # [sighting, 6]
    bends: Array  # [sighting, 6]: the part of `about` that is not linear in its delta-v

    def innovations(self, elements: Array) -> Array:
        """Observed, less what one orbit would have given."""
        return self.measured + (self.jacobians @ (self.about - elements)[..., None])[..., 0]

    def part(self, chosen: slice | np.ndarray) -> "Frame":
        return Frame(*(field[chosen] for field in self))


def frame_of(origin: Origin, rows: Array, full_forces: bool = True) -> Frame:
    """Of those sightings that the origin can explain.

    A cloud soon spans more sky than one linearisation holds for. So each sighting has its own, about the orbit from
    the origin that passes nearest to it, which also settles its count of revolutions.
    """
    fits = origin.fit_each(rows)
    usable = (fits[:, ejection.LOG_DENSITY] > ejection.IMPOSSIBLE) & (fits[:, ejection.CHI_SQUARE] < 5 * MAX_CHI_SQUARE)
    delta_vs = fits[usable, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE]
    about = elements_from_state(origin.state_gcrf + np.pad(delta_vs, ((0, 0), (3, 0))))
    about[:, LONGITUDE] += TWO_PI * np.round((origin.elements[LONGITUDE] - about[:, LONGITUDE]) / TWO_PI)
    bends = about - origin.elements - delta_vs @ np.linalg.inv(state_jacobian(origin.elements))[:, VELOCITY].T
    rows, reached = rows[usable], np.full_like(about, np.nan)
    for index in range(len(rows) if full_forces else 0):
        orbit = orbit_vector(about[index], *ejection.FRAGMENT_COEFFICIENTS)
        reached[index] = propagate_bundle(orbit[None], origin.time, rows[index, [column.TIME]])[0, 0]
    return Frame(*_linearised(about, origin.time, rows, reached), about, bends)


@kernel
def _linearised(about: Array, epoch: float, rows: Array, reached: Array) -> tuple[Array, Array]:
    """Jacobians are of coasting. `reached` has each orbit at its sighting under the full forces, or NaN."""
    measured, jacobians = np.empty((rows.shape[0], MEASURED)), np.empty((rows.shape[0], MEASURED, ELEMENT_COUNT))
    orbit, noise = np.zeros(ORBIT_SIZE), np.empty(MEASURED)
    for seen in range(rows.shape[0]):
        row, n, elements = rows[seen], about[seen, MEAN_MOTION], elements_of(about[seen])
        for trial in range(-1, ELEMENT_COUNT):
            step = _STEP * (n if trial == MEAN_MOTION else 1.0)
            for i in range(ELEMENT_COUNT):
                orbit[i] = about[seen, i] + step * (i == trial)
            elements = ejection.coasted_elements(orbit, row[column.TIME] - epoch)
            misses = ejection.sighting_misses(elements, semi_major_axis(elements[MEAN_MOTION]), row)
            if trial < 0:  # the short-period terms of oblateness, which coasting leaves out, count as noise
                slack = J2 * EARTH_RADIUS**2 / (semi_major_axis(n) * (1.0 - eccentricity_of(orbit)))
                noise[0] = noise[1] = math.sqrt((row[column.SIGMA] * misses[MEASURED]) ** 2 + slack**2)
                noise[2] = noise[3] = math.sqrt((row[column.SIGMA_RATE] * misses[MEASURED]) ** 2 + (slack * n) ** 2)
                noise[4] = math.sqrt(row[column.SIGMA_RANGE] ** 2 + slack**2)
            for axis in range(MEASURED):
                if trial < 0:
                    measured[seen, axis] = -misses[axis] / noise[axis]
                else:
                    jacobians[seen, axis, trial] = (misses[axis] / noise[axis] + measured[seen, axis]) / step
        # Far from where it coasts to, the slopes would not hold.
        if abs(reached[seen, LONGITUDE] - elements[LONGITUDE]) < _MOST_CORRECTION:
            misses = ejection.sighting_misses(
                elements_of(reached[seen]), semi_major_axis(reached[seen, MEAN_MOTION]), row
            )
            for axis in range(MEASURED):
                measured[seen, axis] = -misses[axis] / noise[axis]
    return measured, jacobians


@kernel
def weigh_scatters(scatters: Array, jacobians: Array, noises: Array, innovations: Array, implied: Array) -> Array:
    """The log likelihood of the sightings for each scatter matrix of the members, but for a constant.

    Unless it is empty, `implied` [scatter, 6, 6] gains the members' own weighted scatter, as expected under each.
    """
    log_likelihoods = np.zeros(scatters.shape[0])
    gains, spread, left = np.empty((ELEMENT_COUNT, MEASURED)), np.empty((MEASURED, MEASURED)), np.empty(MEASURED)
    offset = np.empty(ELEMENT_COUNT)
    for particle in range(scatters.shape[0]):
        scatter = scatters[particle]
        for seen in range(jacobians.shape[0]):
            jacobian = jacobians[seen]
            size = MEASURED if jacobian[MEASURED - 1, LONGITUDE] != 0.0 else MEASURED - 1
            for axis in range(size):
                left[axis] = innovations[seen, axis]
                for i in range(ELEMENT_COUNT):
                    total = 0.0
                    for j in range(ELEMENT_COUNT):
                        total += scatter[i, j] * jacobian[axis, j]
                    gains[i, axis] = total
                for other in range(axis + 1):
                    total = noises[seen, axis, other]
                    for i in range(ELEMENT_COUNT):
                        total += jacobian[other, i] * gains[i, axis]
                    spread[axis, other] = total
            log_likelihoods[particle] -= factor(spread, size)
            square = solve_lower(spread, size, left)
            log_likelihoods[particle] -= 0.5 * (TAIL_FREEDOM + size) * math.log1p(square / TAIL_FREEDOM)
            if implied.shape[0] == 0:
                continue
            weight = (TAIL_FREEDOM + size) / (TAIL_FREEDOM + square)
            for i in range(ELEMENT_COUNT):
                solve_lower(spread, size, gains[i])
                offset[i] = 0.0
                for axis in range(size):
                    offset[i] += gains[i, axis] * left[axis]
            for i in range(ELEMENT_COUNT):
                for j in range(ELEMENT_COUNT):
                    total = scatter[i, j] + weight * offset[i] * offset[j]
                    for axis in range(size):
                        total -= gains[i, axis] * gains[j, axis]
                    implied[particle, i, j] += total
    return log_likelihoods
