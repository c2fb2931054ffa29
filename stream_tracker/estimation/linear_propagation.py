"""An uncertain orbit propagated to many times under the full force model, to first order in its errors."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import COEFFICIENTS, ELEMENTS
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.averaged import Air
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.process_noise import process_noise

_STEP_SIGMAS = 1e-2


class LinearPropagation(NamedTuple):
    """Elements are `elements + jacobian @ errors`, for independent unit errors along the columns of `root`."""

    root: Array  # [orbit vector, error], at the epoch
    elements: Array  # [time, 6]
    jacobian: Array  # [time, 6, error]
    noise: Array  # [time, 6, 6]: the covariance that forces outside the model add

    @property
    def covariances(self) -> Array:
        return self.jacobian @ self.jacobian.transpose(0, 2, 1) + self.noise


def covariance_root(covariance: Array) -> Array:
    """A matrix whose product with its transpose is the covariance, which may be singular or badly scaled."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    variances, axes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return sigmas[:, None] * axes * np.sqrt(np.maximum(variances, 0))


def propagate_linearly(orbit: Orbit, times: Array) -> LinearPropagation:
    """Osculating GCRF elements at the times, with their Jacobian and process noise."""
    root = covariance_root(orbit.covariance)
    orbits = np.vstack([orbit.mean, orbit.mean + _STEP_SIGMAS * root.T])
    # A bundle shares one drag, which would hide how drag changes with height.
    bundles = orbits[:, None] if Air.at_perigee(orbit.mean) else orbits[None]
    propagated = np.concatenate(
        [propagate_bundle(bundle, orbit.epoch, times, orbit.dynamics) for bundle in bundles], axis=1
    )
    jacobian = (propagated[:, 1:] - propagated[:, :1]).transpose(0, 2, 1) / _STEP_SIGMAS
    reached = (
        orbit.with_estimate(float(time), np.append(elements, orbit.mean[COEFFICIENTS]), orbit.covariance)
        for time, elements in zip(times, propagated[:, 0], strict=True)
    )
    return LinearPropagation(
        root,
        propagated[:, 0],
        jacobian,
        np.array([process_noise(there, there.epoch - orbit.epoch)[ELEMENTS, ELEMENTS] for there in reached]),
    )
