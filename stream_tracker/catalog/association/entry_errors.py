"""The orbit of a prior catalogue's entry, and its error: mostly along the track, and growing with age and drag."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions import population
from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import (
    BALLISTIC,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    elements_from_state,
    orbit_vector,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import decay_rate
from stream_tracker.compiled import Array
from stream_tracker.messages.exchange import KnownObject

MAX_AGE_S = 60 * DAY

_BALLISTIC_PER_BSTAR = 12.74  # m^2/kg
_GATED_LEAD_RAD = 0.03
_LEAST_BALLISTIC, _MOST_BALLISTIC = 0.01, 1.0


class Grade(NamedTuple):
    share: float  # of the entries of a catalogue
    error_km: float  # across the track at GEO; it shrinks for lower orbits
    drag: float  # the share of its decay that it gets wrong


GOOD, ROUGH, POOR = GRADES = Grade(0.5, 3.0, 0.2), Grade(0.3, 15.0, 0.5), Grade(0.2, 50.0, 1.0)


class EntryOrbit(NamedTuple):
    orbit: Orbit
    age: float  # of its mean elements; 0 for an orbit that came with a covariance

    def graded(self, grade: Grade) -> Orbit:
        orbit = self.orbit
        return orbit.with_estimate(orbit.epoch, orbit.mean, orbit.covariance + _errors(orbit.mean, grade, self.age))

    def for_coarse_gate(self) -> Orbit:
        """No vaguer than a coarse gate can follow: an old entry is still sought as far along its track as that."""
        orbit = self.graded(ROUGH)
        sigmas = np.sqrt(orbit.covariance.diagonal())
        most = np.full(len(sigmas), np.inf)
        most[[MEAN_MOTION, LONGITUDE, BALLISTIC]] = (
            0.2 * _GATED_LEAD_RAD / DAY,
            _GATED_LEAD_RAD,
            0.2 * abs(orbit.mean[BALLISTIC]),
        )
        shrink = np.minimum(most / np.maximum(sigmas, 1e-30), 1.0) if self.age else np.ones(len(sigmas))
        return orbit.with_estimate(orbit.epoch, orbit.mean, orbit.covariance * np.outer(shrink, shrink))


def entry_orbit(entry: KnownObject, time: float, teme_to_gcrf: Array) -> EntryOrbit | None:
    """Mean elements are evaluated at the time; None if they are too old, or SGP4 fails. The rotation is 6 by 6."""
    elements = entry.mean_elements
    if elements is None or abs(time - elements.epoch) >= MAX_AGE_S or (state := elements.state_teme(time)) is None:
        return EntryOrbit(entry.orbit, 0.0) if entry.orbit else None
    ballistic = min(max(_BALLISTIC_PER_BSTAR * elements.bstar, _LEAST_BALLISTIC), _MOST_BALLISTIC)
    mean = orbit_vector(elements_from_state(teme_to_gcrf @ state), population.AREA_TO_MASS_MEAN, ballistic)
    forces = population.AREA_TO_MASS_SIGMA[0], math.hypot(population.BALLISTIC_SIGMAS[0], ballistic)
    return EntryOrbit(Orbit(time, mean, np.diag([1e-15] * ELEMENT_COUNT + [*forces]) ** 2), time - elements.epoch)


def _errors(mean: Array, grade: Grade, age: float) -> Array:
    n, k, h, q, p, longitude = mean[:ELEMENT_COUNT].tolist()
    angle = grade.error_km / 42164 * math.sqrt(42164 / (MU / n**2) ** (1 / 3))
    tilt, drift = 0.5 * angle * (1 + float(mean[TILT_X] ** 2 + mean[TILT_Y] ** 2)), 2.0 * angle / DAY
    decay = grade.drag * decay_rate((n, k, h, q, p, longitude)) * float(mean[BALLISTIC]) if age else 0.0
    errors = np.diag([drift, angle, angle, tilt, tilt, math.hypot(angle, 0.5 * drift * age), 0, 0]) ** 2
    for row, by_row in (terms := ((MEAN_MOTION, decay * age), (LONGITUDE, 0.5 * decay * age * age))):
        for place, by_place in terms:
            errors[row, place] += by_row * by_place
    return errors
