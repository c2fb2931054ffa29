"""Poincaré elements, the canonical kin of the equinoctial ones (Fujimoto 2013, 2.37), in km and s."""

import numpy as np

from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import ELEMENTS
from stream_tracker.compiled import Array

ACTION, MEAN_LONGITUDE = 0, 1  # then a pair for the eccentricity, and a pair for the plane


def poincare_from_elements(elements: Array) -> Array:
    """Along the last axis, in the order of the paper."""
    n, k, h, q, p, longitude = np.moveaxis(elements[..., ELEMENTS], -1, 0)
    action, roundness = np.cbrt(MU * MU / n), np.sqrt(1 - k * k - h * h)
    shape = np.sqrt(2 * action / (1 + roundness))
    plane = 2 * np.sqrt(action * roundness / (1 + q * q + p * p))
    return np.stack([action, longitude, -h * shape, k * shape, -p * plane, q * plane], axis=-1)
