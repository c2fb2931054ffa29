"""What the force model leaves out, as random accelerations and as force coefficients that wander."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY, SOLAR_PRESSURE
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    eccentricity_of,
    element_rates,
    elements_of,
    in_plane_sized,
    orbit_axes,
    semi_major_axis,
)
from stream_tracker.astro.forces import dynamics as field
from stream_tracker.astro.forces.gravity import oblateness
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import decay_rates, precession_rates_sized
from stream_tracker.astro.vectors import dot, moved, scaled
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import Lanes, lane, lanes_of, load_lanes, store_lanes

_HOLDS_S = 2e4  # how long a random acceleration lasts
_UNEXPLAINED_KM_S2 = 2e-12  # outgassing, heat and earthshine
_SUNLIGHT_SHARE = 0.03  # a real object is no sphere; nearly all of this averages out over a revolution
_SUNLIGHT_DRIFT_SHARE = 0.002
_AIR_SHARE = 0.12  # storms, winds, and the shape of the day side's bulge
_LEAST_BALLISTIC = 0.005
_FINE_GRAVITY_KM_S2 = 1.3e-10  # tides, and the field beyond its degree, at a radius of 7,000 km
_SHORT_PERIOD_KM_S = 4e-7  # what the same do to the speed within a revolution; it falls as the tides do
# The share by which each coefficient wanders in a day.
_AREA_WALK, _BALLISTIC_WALK, _THRUST_WALK = 0.05, 0.15, 0.03


class Noise(NamedTuple):
    """Variances for each second: of the velocity in km/s, then of the two force coefficients."""

    along: float  # changes the period
    in_plane: float  # changes the eccentricity alone
    normal: float
    area: float
    last_entry: float
    decay: float  # rate of the mean motion, for each unit of the last entry
    size_km: float


@kernel
def noise_levels(orbit: Array, dynamics: Array, time: float, coefficients: tuple[float, float]) -> Noise:
    """For an orbit vector whose two force coefficients are as large as `coefficients`."""
    n, a, e = orbit[MEAN_MOTION], semi_major_axis(orbit[MEAN_MOTION]), eccentricity_of(orbit)
    (decay, air_decay), sunlight = decay_rates(orbit, dynamics, time, a), SOLAR_PRESSURE * coefficients[0]
    ballistic = abs(coefficients[1]) + _LEAST_BALLISTIC
    walk = (_BALLISTIC_WALK * ballistic) ** 2 / DAY
    if dynamics[field.THRUSTING]:
        ballistic = 4.0 * dynamics[field.HELD_BALLISTIC]  # it is held, so its own error is noise too
        walk = (_THRUST_WALK * coefficients[1]) ** 2 / DAY + dynamics[field.THRUST_NOISE]
    air = _AIR_SHARE * ballistic * air_decay * a / 3.0
    gravity = _FINE_GRAVITY_KM_S2 * min(7000.0 / (a * (1.0 - e)), 1.1) ** 11 * (1.0 - e)
    drifting = _UNEXPLAINED_KM_S2**2 + (_SUNLIGHT_DRIFT_SHARE * sunlight) ** 2 + air * air + (0.05 * gravity) ** 2
    periodic = _HOLDS_S * ((_SUNLIGHT_SHARE * sunlight) ** 2 + (gravity * n / 1e-3) ** 2)
    return Noise(
        _HOLDS_S * drifting + dynamics[field.ALONG_NOISE],
        periodic + 0.25 * dynamics[field.RADIAL_NOISE],
        periodic + _HOLDS_S * (_UNEXPLAINED_KM_S2**2 + 0.1 * air * air) + dynamics[field.NORMAL_NOISE],
        (_AREA_WALK * coefficients[0]) ** 2 / DAY,
        walk,
        decay,
        a,
    )


@kernel
def own_noise(orbit: Array, dynamics: Array, time: float) -> Noise:
    """`noise_levels` with the orbit's own coefficients."""
    return noise_levels(orbit, dynamics, time, (orbit[AREA_TO_MASS], orbit[BALLISTIC]))


@kernel
def model_error_km(noise: Noise, mean_motion: float, elapsed: float) -> float:
    """One sigma of the position after so many seconds, mostly along the track."""
    square = 3.0 * noise.along + 0.05 * noise.last_entry * (noise.decay * noise.size_km * elapsed) ** 2
    periodic = 4.0 * (noise.along + noise.in_plane) + noise.normal
    return math.sqrt(abs(elapsed) * (square * elapsed * elapsed + periodic / mean_motion**2))


@kernel
def _with_lead(orbit: Array, size_km: float) -> Lanes:
    """What changes in the other osculating elements of an object that has gained a radian by flying lower."""
    elements = elements_of(orbit)
    plane, (f, g, w) = in_plane_sized(elements, size_km), orbit_axes(orbit[TILT_X], orbit[TILT_Y])
    push = oblateness(moved(scaled(f, plane.x), g, plane.y), (0.0, 0.0, 1.0))
    n, k, h, q, p, _ = element_rates(elements, plane, (dot(push, f), dot(push, g), dot(push, w)))
    turn = 4.0 / 3.0 * precession_rates_sized(elements, size_km)[1]  # the node's rate goes as n to the power 7/3
    return lanes_of(n, k, h, q - turn * orbit[TILT_Y], p + turn * orbit[TILT_X], 0.0, 0.0, 0.0) / orbit[MEAN_MOTION]


@kernel
def _add_pair(covariance: Array, one: int, other: int, value: float) -> None:
    covariance[one, other] += value
    covariance[other, one] += value


@kernel
def fill_process_noise(orbit: Array, noise: Noise, elapsed: float, covariance: Array) -> None:
    """The covariance that is gained on the way to this orbit vector, forwards or backwards in time."""
    for i in range(ORBIT_SIZE):
        store_lanes(0.0, covariance, i, 0)
    span, slowness = abs(elapsed), 1.0 / (orbit[MEAN_MOTION] * noise.size_km) ** 2
    motion, walk, gain = 9.0 * noise.along * span / noise.size_km**2, noise.last_entry * span, noise.decay * elapsed
    shape = 2.0 * (noise.along + noise.in_plane) * span * slowness
    tilt = noise.normal * span * slowness * (1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2) ** 2 / 8.0
    covariance[MEAN_MOTION, MEAN_MOTION] = motion + walk * gain * gain / 3.0
    covariance[LONGITUDE, LONGITUDE] = (motion / 3.0 + walk * gain * gain / 20.0) * elapsed * elapsed + 2.0 * shape
    covariance[AREA_TO_MASS, AREA_TO_MASS], covariance[BALLISTIC, BALLISTIC] = noise.area * span, walk
    _add_pair(covariance, MEAN_MOTION, LONGITUDE, (motion / 2.0 + walk * gain * gain / 8.0) * elapsed)
    _add_pair(covariance, MEAN_MOTION, BALLISTIC, walk * gain / 2.0)
    _add_pair(covariance, LONGITUDE, BALLISTIC, walk * gain * elapsed / 6.0)
    for axis in range(2):
        covariance[ECCENTRICITY_X + axis, ECCENTRICITY_X + axis], covariance[TILT_X + axis, TILT_X + axis] = shape, tilt
    lead, row = _with_lead(orbit, noise.size_km), load_lanes(covariance, LONGITUDE, 0)
    for i in range(ORBIT_SIZE):
        added = lane(lead, i) * (row + lane(row, LONGITUDE) * lead) + lane(row, i) * lead
        store_lanes(load_lanes(covariance, i, 0) + added, covariance, i, 0)


@kernel
def add_process_noise(orbit: Array, noise: Noise, elapsed: float, covariance: Array) -> None:
    """The same, added to a covariance."""
    gained = np.empty((ORBIT_SIZE, ORBIT_SIZE))
    fill_process_noise(orbit, noise, elapsed, gained)
    for i in range(ORBIT_SIZE):
        store_lanes(load_lanes(covariance, i, 0) + load_lanes(gained, i, 0), covariance, i, 0)


@kernel
def _process_noise(orbit: Array, dynamics: Array, time: float, elapsed: float) -> Array:
    covariance = np.empty((ORBIT_SIZE, ORBIT_SIZE))
    fill_process_noise(orbit, own_noise(orbit, dynamics, time), elapsed, covariance)
    return covariance


def process_noise(orbit: Orbit, elapsed: float) -> Array:
    """The covariance of its vector that an orbit has gained over the last so many seconds; negative for backwards."""
    return _process_noise(orbit.mean, orbit.dynamics.row, orbit.epoch, float(elapsed))


def with_short_periods(orbit: Orbit) -> Orbit:
    """For publishing. A fit knows the mean period better than the force model knows the osculating one."""
    n, covariance = float(orbit.mean[MEAN_MOTION]), orbit.covariance.copy()
    size = semi_major_axis(n)
    covariance[MEAN_MOTION, MEAN_MOTION] += (3 * _SHORT_PERIOD_KM_S * min(7000 / size, 1.0) ** 2.5 / size) ** 2
    return orbit.with_estimate(orbit.epoch, orbit.mean, covariance)
