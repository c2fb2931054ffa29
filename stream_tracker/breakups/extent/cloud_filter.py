"""Binz's (2019, ch. 5) filter for a cloud as one extended object, in equinoctial elements.

The centroid has an unscented Kalman filter, and the extent a particle filter over inverse-Wishart matrices.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import ELEMENTS, MEAN_MOTION
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.breakups.extent.ellipsoids import (
    conditioned,
    inverse_wishart,
    scaled_covariance,
    squared_distances,
    uniform_inside,
)
from stream_tracker.breakups.extent.frames import Frame
from stream_tracker.breakups.extent.similarity import log_similarity
from stream_tracker.compiled import Array
from stream_tracker.messages.breakup_settings import Similarity

MIN_FREEDOM, MAX_FREEDOM = 8.0, 30.0
VIRTUAL_MEMBERS = 100

_ALPHA, _BETA, _KAPPA = 0.75, 0.5, 3.0  # 5.3.1
_SPREAD = _ALPHA**2 * (6 + _KAPPA)
_MEAN_WEIGHTS = np.array([1 - 6 / _SPREAD] + [0.5 / _SPREAD] * 12)
_COVARIANCE_WEIGHTS = _MEAN_WEIGHTS + np.eye(13)[0] * (1 - _ALPHA**2 + _BETA)


class CloudEstimate(msgspec.Struct, frozen=True, eq=False):
    """`covariance` is the centroid's; `extent` encloses the members, and `freedom` is the confidence in it."""

    epoch: float
    centroid: Array
    covariance: Array
    extent: Array
    freedom: float = 10.0


class Tuning(NamedTuple):
    """The first five defaults are Binz's."""

    particles: int = 10_000
    gate: float = 1.25
    similarity: Similarity = "bhattacharyya"
    decay_s: float | None = None  # of the degrees of freedom; one period unless given
    growth_updates: float = 600.0  # that take the degrees of freedom from least to most
    area_to_mass: float = 0.2  # of a typical fragment, m^2/kg
    tracklet_bias: float = 1e-5  # process noise of the centroid at each step, as a share of the extent
    sharpness: float = 1.0  # the power of the similarity: above 1, a frame counts for more


class Update(NamedTuple):
    estimate: CloudEstimate
    gated: NDArray[np.bool_]  # the frame's points that were used
    whole: bool  # no part of the cloud was hidden


def _sigma_points(estimate: CloudEstimate) -> Array:
    steps = np.linalg.cholesky(_SPREAD * estimate.covariance).T
    return estimate.centroid + np.vstack([np.zeros(6), steps, -steps])


def _nudged(centroid: Array) -> tuple[Array, Array]:
    """The centroid and six neighbours for finite differences, and their steps."""
    steps = 1e-7 * np.array([centroid[MEAN_MOTION], 1, 1, 1, 1, 1])
    return centroid + np.vstack([np.zeros(6), np.diag(steps)]), steps


def predict(estimate: CloudEstimate, time: float, tuning: Tuning) -> CloudEstimate:
    """Equations 5.13a-c, 5.18 and 5.23."""
    neighbours, steps = _nudged(estimate.centroid)
    orbits = np.full((20, 8), tuning.area_to_mass)
    orbits[:, ELEMENTS] = np.vstack([neighbours, _sigma_points(estimate)])
    propagated = propagate_bundle(orbits, estimate.epoch, np.array([time]))[0]
    transition = (propagated[1:7] - propagated[0]).T / steps
    extent = conditioned(transition @ estimate.extent @ transition.T)
    centroid = _MEAN_WEIGHTS @ propagated[7:]
    offsets = propagated[7:] - centroid
    covariance = conditioned((offsets.T * _COVARIANCE_WEIGHTS) @ offsets + tuning.tracklet_bias * extent, 1e-12)
    kept = math.exp(-abs(time - estimate.epoch) / (tuning.decay_s or TWO_PI / estimate.centroid[MEAN_MOTION]))
    return CloudEstimate(time, centroid, covariance, extent, MIN_FREEDOM + kept * (estimate.freedom - MIN_FREEDOM))


def update(estimate: CloudEstimate, frame: Frame, tuning: Tuning, rng: np.random.Generator) -> Update:
    """Take a frame at the estimate's epoch. One with too few points in the gate changes nothing."""
    neighbours, steps = _nudged(estimate.centroid)
    expected = frame.measure(neighbours)
    jacobian = (expected[1:] - expected[0]).T / steps
    gate = conditioned(jacobian @ (estimate.extent + estimate.covariance) @ jacobian.T + frame.noise)
    gated = squared_distances(frame.points - expected[0], gate) <= tuning.gate**2  # 5.2, 5.3
    seen, imputed = frame.points[gated], _imputed(estimate, frame, rng)
    whole = len(imputed) == 0
    if len(seen) <= len(jacobian):
        return Update(estimate, gated, whole)

    measured, growth = scaled_covariance(np.vstack([seen, imputed]), 0.01 * frame.noise)
    particles = inverse_wishart(estimate.extent, estimate.freedom, tuning.particles, rng)
    projected = jacobian @ particles @ jacobian.T + growth * frame.noise
    log_weights = tuning.sharpness * log_similarity(tuning.similarity, measured, projected)
    weights = np.exp(log_weights - log_weights.max())
    extent = conditioned(np.tensordot(weights / weights.sum(), particles, 1))  # 5.21
    freedom = min(estimate.freedom + (MAX_FREEDOM - MIN_FREEDOM) / tuning.growth_updates, MAX_FREEDOM)  # 5.24
    centroid, covariance = estimate.centroid, estimate.covariance
    if whole:  # the middle of a part says little of the middle of the whole
        noise = adaptive_noise(seen) + frame.noise / len(seen)
        centroid, covariance = update_centroid(estimate, frame, seen.mean(axis=0), noise)
    return Update(CloudEstimate(estimate.epoch, centroid, covariance, extent, freedom), gated, whole)


def update_centroid(estimate: CloudEstimate, frame: Frame, measured: Array, noise: Array) -> tuple[Array, Array]:
    """Equations 5.13d-j."""
    points = _sigma_points(estimate)
    predicted = frame.measure(points)
    expected = _MEAN_WEIGHTS @ predicted
    weighted = (predicted - expected).T * _COVARIANCE_WEIGHTS
    innovation_covariance = weighted @ (predicted - expected) + noise
    gain = np.linalg.solve(innovation_covariance, weighted @ (points - estimate.centroid)).T
    covariance = estimate.covariance - gain @ innovation_covariance @ gain.T
    return estimate.centroid + gain @ (measured - expected), conditioned(covariance, 1e-12)


def adaptive_noise(points: Array) -> Array:
    """How far the mean would move if the gate dropped the farthest point (5.34).

    Farthest is by Mahalanobis distance, since a Euclidean one would mix kilometres with radians.
    """
    offsets = points - points.mean(axis=0)
    farthest = squared_distances(offsets, conditioned(offsets.T @ offsets + np.diag([1e-60] * len(offsets.T)))).argmax()
    return np.diag((offsets[farthest] / (len(points) - 1)) ** 2)


def _imputed(estimate: CloudEstimate, frame: Frame, rng: np.random.Generator) -> Array:
    """Virtual members of the hidden part of the cloud, as they would have been measured (5.3.6)."""
    if frame.hidden is None:
        return frame.points[:0]
    virtual = estimate.centroid + uniform_inside(estimate.extent, VIRTUAL_MEMBERS, rng)
    virtual = virtual[(virtual[:, MEAN_MOTION] > 0) & (np.hypot(virtual[:, 1], virtual[:, 2]) < 1)]
    return frame.measure(virtual[frame.hidden(virtual)])
