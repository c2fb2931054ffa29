"""An uncertain orbit flown to many times under the full force model, to first order in its errors."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import propagate_bundle
from stream_tracker.compiled import Array

_STEP_SIGMAS = 1e-3


class Flight(NamedTuple):
    """Elements are `elements + slopes @ errors`, for independent unit errors along the columns of `root`."""

    root: Array  # [orbit vector, error], at the epoch
    elements: Array  # [time, 6]
    slopes: Array  # [time, 6, error]
    noise: Array  # [time, 6, 6]: the covariance that forces outside the model add

    @property
    def covariances(self) -> Array:
        return self.slopes @ self.slopes.transpose(0, 2, 1) + self.noise


def covariance_root(covariance: Array) -> Array:
    """A matrix whose product with its transpose is the covariance, which may be singular or badly scaled."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    variances, axes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return sigmas[:, None] * axes * np.sqrt(np.maximum(variances, 0))


def fly_orbit(orbit: Orbit, times: Array) -> Flight:
    root = covariance_root(orbit.covariance)
    flown = propagate_bundle(np.vstack([orbit.mean, orbit.mean + _STEP_SIGMAS * root.T]), orbit.epoch, times)
    slopes = (flown[:, 1:] - flown[:, :1]).transpose(0, 2, 1) / _STEP_SIGMAS
    return Flight(root, flown[:, 0], slopes, np.zeros((len(times), 6, 6)))
