"""What the force model leaves out, as random accelerations that hold for some hours."""

import math

import numpy as np

from stream_tracker.astro.constants import SOLAR_PRESSURE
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
    elements_of,
    semi_major_axis,
)
from stream_tracker.astro.propagation.secular import decay_rate
from stream_tracker.compiled import Array, kernel

_HOLDS_S = 2e4
_UNEXPLAINED_KM_S2 = 2e-12  # outgassing, heat and earthshine
_SUNLIGHT_SHARE = 0.03  # a real object is no sphere; nearly all of this averages out over a revolution
_SUNLIGHT_DRIFT_SHARE = 0.002
_AIR_SHARE = 0.5  # weather, and the day side's bulge
_FINE_GRAVITY_KM_S2 = 1e-9  # beyond degree 8, at a radius of 7,000 km
_COEFFICIENT_WALK = 0.02**2 / 86400  # each force coefficient wanders by 2% in a day


@kernel
def noise_levels(orbit: Array, area_to_mass: float) -> tuple[float, float, float]:
    """Spectral densities in km^2/s^3 of accelerations that change the period and that do not, and the orbit's size."""
    n, a = orbit[MEAN_MOTION], semi_major_axis(orbit[MEAN_MOTION])
    sunlight = SOLAR_PRESSURE * area_to_mass
    air = _AIR_SHARE * (abs(orbit[BALLISTIC]) + 0.02) * decay_rate(elements_of(orbit)) * a / 3.0
    e = eccentricity_of(orbit)
    gravity = _FINE_GRAVITY_KM_S2 * min(7000.0 / (a * (1.0 - e)), 1.1) ** 11 * (1.0 - e)
    drifting = _UNEXPLAINED_KM_S2**2 + (_SUNLIGHT_DRIFT_SHARE * sunlight) ** 2 + air * air + (0.03 * gravity) ** 2
    return _HOLDS_S * drifting, _HOLDS_S * ((_SUNLIGHT_SHARE * sunlight) ** 2 + (gravity * n / 1e-3) ** 2), a


@kernel
def model_error_km(levels: tuple[float, float, float], mean_motion: float, elapsed: float) -> float:
    drifting, periodic, _ = levels
    return math.sqrt(abs(elapsed) * (3.0 * drifting * elapsed**2 + 4.0 * (drifting + periodic) / mean_motion**2))


@kernel
def add_process_noise(orbit: Array, elapsed: float, covariance: Array) -> None:
    drifting, periodic, a = noise_levels(orbit, orbit[AREA_TO_MASS])
    motion = 9.0 * drifting * abs(elapsed) / (a * a)
    shape = 2.0 * (drifting + periodic) * abs(elapsed) / (orbit[MEAN_MOTION] * a) ** 2
    covariance[MEAN_MOTION, MEAN_MOTION] += motion
    covariance[MEAN_MOTION, LONGITUDE] += 0.5 * motion * elapsed
    covariance[LONGITUDE, MEAN_MOTION] += 0.5 * motion * elapsed
    covariance[LONGITUDE, LONGITUDE] += motion * elapsed * elapsed / 3.0 + 2.0 * shape
    for axis in range(2):
        covariance[ECCENTRICITY_X + axis, ECCENTRICITY_X + axis] += shape
        covariance[TILT_X + axis, TILT_X + axis] += shape * (1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2) ** 2 / 16.0
        coefficient = AREA_TO_MASS + axis
        covariance[coefficient, coefficient] += _COEFFICIENT_WALK * abs(elapsed) * orbit[coefficient] ** 2


def process_noise(orbit_vector: Array, elapsed: float) -> Array:
    """The covariance that an orbit vector gains over so many seconds."""
    covariance = np.zeros((ORBIT_SIZE, ORBIT_SIZE))
    add_process_noise(orbit_vector, float(elapsed), covariance)
    return covariance
