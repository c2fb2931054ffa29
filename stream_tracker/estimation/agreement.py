"""How well two estimates of an orbit agree."""

import math

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import ELEMENT_COUNT, ELEMENTS, LONGITUDE
from stream_tracker.astro.orbit import Orbit
from stream_tracker.observations.polynomial_fit import is_improbable

_GATE_SIGMAS = 4.0


def log_agreement(one: Orbit, other: Orbit) -> float:
    """Log density of the difference of the elements of two orbits at one epoch, or -inf where it is improbable."""
    miss, covariance = (one.mean - other.mean)[ELEMENTS], (one.covariance + other.covariance)[ELEMENTS, ELEMENTS]
    scale = np.sqrt(covariance.diagonal())
    if not np.isfinite(scale.sum() + miss.sum()):
        return -math.inf
    miss[LONGITUDE] = math.remainder(miss[LONGITUDE], TWO_PI)
    square = float(miss / scale @ np.linalg.solve(covariance / np.outer(scale, scale), miss / scale))
    if is_improbable(square, float(ELEMENT_COUNT), _GATE_SIGMAS):
        return -math.inf
    return -0.5 * (square + float(np.linalg.slogdet(TWO_PI * covariance)[1]))
