"""Where objects are known to gather. This weights a search and its odds; the admissible region alone bounds it.

Each class is a Gaussian in the eccentricity vector. The first three are flat in the logarithm of the mean motion and
in the direction of the orbit's normal; the rest are Gaussian about the geostationary orbit too.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION, TWO_PI
from stream_tracker.astro.elements import ELEMENTS
from stream_tracker.compiled import Array, kernel

ECCENTRIC, ROUND, CIRCULAR, NEAR_BELT, BELT, STATION_KEPT = range(6)
CLASSES = 6
SHARE = np.array([0.2, 0.08, 0.17, 0.05, 0.3, 0.2])
SIGMA_ECCENTRICITY = np.array([0.4, 0.04, 0.004, 0.03, 0.003, 0.0004])
SIGMA_MEAN_MOTION = EARTH_ROTATION * np.array([0.0, 0.0, 0.0, 0.05, 0.01, 0.00025])
SIGMA_TILT = np.array([0.0, 0.0, 0.0, 0.09, 0.07, 0.0005])

# Area to mass for sunlight, m^2/kg: intact objects, fragments, and foil. The last class also regularises fits.
AREA_TO_MASS_SHARE = np.array([0.9, 0.06, 0.04])
AREA_TO_MASS_SIGMA = np.array([0.025, 0.3, 4.0])
AREA_TO_MASS_MEAN = 0.025
# The same for drag, which also absorbs the error of the atmosphere. They serve thrust in mm/s^2 too.
BALLISTIC_SHARES = np.array([0.65, 0.3, 0.05])
BALLISTIC_SIGMAS = np.array([0.025, 0.3, 3.0])
BALLISTIC_MEAN = 0.015
SEARCHED_DRAG, ANY_DRAG = 1, 2  # the widest class: a search that allowed the last would have no gate along the track
BALLISTIC_SIGMA = float(BALLISTIC_SIGMAS[SEARCHED_DRAG])

_LOG_MEAN_MOTION_SPAN = 4.5  # from low orbits to periods of a week


@kernel
def flat_density(mean_motion: float, tilt_x: float, tilt_y: float) -> float:
    """Density in mean motion and the two tilt elements of the classes that are flat in them."""
    return 1.0 / (mean_motion * _LOG_MEAN_MOTION_SPAN * math.pi * (1.0 + tilt_x * tilt_x + tilt_y * tilt_y) ** 2)


@kernel
def phase_space_factor(mean_motion: float, semi_major_axis: float, tilt_x: float, tilt_y: float) -> float:
    """Turns a density in the five slow elements into one in position and velocity; from Delaunay's variables."""
    action = mean_motion * semi_major_axis * semi_major_axis
    return 0.75 * mean_motion * (1.0 + tilt_x * tilt_x + tilt_y * tilt_y) ** 2 / (TWO_PI * action**3)


def log_density(elements: Array, equator: tuple[float, float]) -> float:
    """Of the six equinoctial elements of one object drawn from the population. `equator` is the tilt of that plane."""
    n, k, h, q, p, _ = elements[ELEMENTS].tolist()
    by_shape = SHARE * np.exp(-0.5 * (k * k + h * h) / SIGMA_ECCENTRICITY**2) / (TWO_PI * SIGMA_ECCENTRICITY**2)
    motion, tilt = SIGMA_MEAN_MOTION[NEAR_BELT:], SIGMA_TILT[NEAR_BELT:]
    squares = ((n - EARTH_ROTATION) / motion) ** 2 + ((q - equator[0]) ** 2 + (p - equator[1]) ** 2) / tilt**2
    on_belt = by_shape[NEAR_BELT:] @ (np.exp(-0.5 * squares) / (TWO_PI**1.5 * motion * tilt**2))
    return math.log((by_shape[:NEAR_BELT].sum() * flat_density(n, q, p) + on_belt) / TWO_PI)


def share_near(mean_motion: float, factor: float) -> float:
    """Of the population, the share whose mean motion is within a factor of this one."""
    on_belt = abs(math.log(mean_motion / EARTH_ROTATION)) < math.log(factor)
    flat = SHARE[:NEAR_BELT].sum() * 2 * math.log(factor) / _LOG_MEAN_MOTION_SPAN
    return float(flat + on_belt * SHARE[NEAR_BELT:].sum())
