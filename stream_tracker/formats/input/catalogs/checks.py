"""Entries of a prior catalogue that make sense. Each function raises `ValueError` with the cause."""

import math

import numpy as np

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, MU
from stream_tracker.astro.elements import ECCENTRICITY, MEAN_MOTION, ORBIT_SIZE, POSITION, VELOCITY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.compiled import Array
from stream_tracker.formats.designators import designator_in
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.tracklet import MAX_ID_LENGTH

# For a state that comes with no covariance: about as good as a fresh TLE.
ASSUMED_SIGMA_KM = 5.0

_FARTHEST_KM = 2e6


def known_object(
    name: str | None, number: int | None, orbit: Orbit | Sgp4Elements, designator: str | None = None
) -> KnownObject:
    name = (name or "").strip()[:MAX_ID_LENGTH] or None
    if number is not None and not 0 <= number < 10**9:
        raise ValueError("the catalogue number must have at most nine digits")
    if isinstance(orbit, Orbit):
        return KnownObject(name, number, orbit=orbit, designator=designator_in(designator))
    return KnownObject(name, number, mean_elements=orbit, designator=designator_in(designator))


def mean_elements(
    epoch: float, revolutions_a_day: float, eccentricity: float, *angles_deg: float, bstar: float
) -> Sgp4Elements:
    """The angles are inclination, node, argument of perigee and mean anomaly."""
    if not (0.01 < revolutions_a_day < 20 and 0 <= eccentricity < 1 and 0 <= angles_deg[0] <= 180):
        raise ValueError("its mean motion, eccentricity or inclination is not that of an Earth orbit")
    if not (all(abs(angle) <= 720 for angle in angles_deg) and abs(bstar) < 1000):
        raise ValueError("one of its angles, or its drag term, is out of range")
    inclination, node, perigee, anomaly = map(math.radians, angles_deg)
    motion = revolutions_a_day * math.tau / DAY
    return Sgp4Elements(epoch, motion, eccentricity, inclination, node, perigee, anomaly, bstar)


def orbit_from_state(epoch: float, state: Array, covariance: Array | None) -> Orbit:
    if state.shape != (6,):
        raise ValueError("the state must have six numbers")
    radius, speed = math.hypot(*state[POSITION]), math.hypot(*state[VELOCITY])
    if not (EARTH_RADIUS < radius < _FARTHEST_KM and speed < math.sqrt(2 * MU / radius)):
        raise ValueError("the state is not that of a bound Earth orbit, in km and km/s")
    if covariance is None:
        covariance = np.diag([ASSUMED_SIGMA_KM] * 3 + [ASSUMED_SIGMA_KM * speed / radius] * 3) ** 2
    _check_covariance(covariance, 6)
    with np.errstate(all="ignore"):
        return checked_orbit(Orbit.from_state(epoch, state, covariance))


def checked_orbit(orbit: Orbit) -> Orbit:
    mean = orbit.mean
    if (
        mean.shape != (ORBIT_SIZE,)
        or not (abs(mean) < 1e6).all()
        or not (1e-7 < mean[MEAN_MOTION] < 2e-3 and math.hypot(*mean[ECCENTRICITY]) < 1)
    ):
        raise ValueError("its elements are not those of a bound Earth orbit")
    _check_covariance(orbit.covariance, 8)
    return orbit


def _check_covariance(covariance: Array, size: int) -> None:
    if covariance.shape != (size, size) or not (abs(covariance) < 1e20).all() or (covariance.diagonal() < 0).any():
        raise ValueError(f"the covariance must be {size} by {size}, finite, and with no negative variance")
    sigmas = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
    # Rounding to a few digits may leave an eigenvalue just below zero.
    if np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas))[0] < -1e-3:
        raise ValueError("the covariance is not positive definite")
