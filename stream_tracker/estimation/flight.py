"""An uncertain orbit flown to many times under the full force model, to first order in its errors."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.averaged import Air
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import propagate_bundle
from stream_tracker.compiled import Array
from stream_tracker.estimation.process_noise import process_noise

_STEP_SIGMAS = 1e-2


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
    orbits = np.vstack([orbit.mean, orbit.mean + _STEP_SIGMAS * root.T])
    # A bundle shares one drag, which would hide how drag changes with height.
    bundles = orbits[:, None] if Air.at_perigee(orbit.mean) else orbits[None]
    flown = np.concatenate([propagate_bundle(bundle, orbit.epoch, times) for bundle in bundles], axis=1)
    slopes = (flown[:, 1:] - flown[:, :1]).transpose(0, 2, 1) / _STEP_SIGMAS
    return Flight(
        root, flown[:, 0], slopes, np.array([process_noise(orbit.mean, time - orbit.epoch)[:6, :6] for time in times])
    )
