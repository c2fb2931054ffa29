"""Binz's (2019, ch. 5) filter for a cloud as one extended object, in equinoctial elements, updated from angles.

The centroid has an unscented Kalman filter, and the extent a particle filter over inverse-Wishart matrices. Binz
weights a particle by its likeness to the scatter of a radar's whole frame. A telescope sees a few members at a time, so
here the weight is the likelihood of their sightings. filterpy is imported on first use, since that takes a second.
"""

import math
from operator import add
from typing import Any

import msgspec
import numpy as np

from stream_tracker.astro.elements import ELEMENT_COUNT, MEAN_MOTION, eccentricities_of, orbit_vector, state_jacobian
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.breakups import ejection
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.extent.angles import MEASURED, TAIL_FREEDOM, Frame, weigh_scatters
from stream_tracker.breakups.extent.ellipsoids import conditioned, inverse_wishart
from stream_tracker.breakups.extent.similarity import log_similarity
from stream_tracker.compiled import Array, Indices
from stream_tracker.messages.breakup_settings import BreakupSettings

SCATTERS_IN_EXTENT = 144.0  # twelve scales of the Student's t hold 96% of the members

_ALPHA, _BETA, _KAPPA = 0.75, 0.5, 3.0  # 5.3.1
_SCATTERS_IN_TAILS = 3.0  # about the variance of the members inside the gate
_FIRST_FREEDOM = 14.0
_FREEDOM_OF_A_SIGHTING = 0.2  # it shows four of six dimensions, and such tails tell a third of what a Gaussian's do
_PARENT_MEMBERS = 20  # momentum is conserved, so a known parent tells as much of the centroid as this many members
_MOST_IN_FRAME = 24
_LIGHTEST_M2_KG = 2.0


class Members(msgspec.Struct, frozen=True, eq=False):
    """Sums over the gated members. Their elements add up to `seen + unseen @ centroid`, with the error `covariance`."""

    count: int
    seen: Array
    unseen: Array  # the part of each that its sighting does not show
    covariance: Array


class CloudEstimate(msgspec.Struct, frozen=True, eq=False):
    """`covariance` is the centroid's; `extent` encloses the members, and `freedom` is the confidence in it."""

    epoch: float
    centroid: Array
    covariance: Array
    extent: Array
    freedom: float = _FIRST_FREEDOM
    members: Members | None = None

    @property
    def relative_sigma(self) -> float:
        """Of the length of each of the extent's long axes. Angles tell little of the thinnest."""
        return math.sqrt(0.5 / max(self.freedom - ELEMENT_COUNT - 3, 1))


def first_estimate(origin: Origin) -> CloudEstimate:
    """A ball of delta-vs at the origin, thick enough in position for the bend that large delta-vs give (5.3.5)."""
    elements, scale = origin.elements, origin.delta_v_scale_km_s
    radius, speed = np.linalg.norm(origin.state_gcrf.reshape(2, 3), axis=1)
    thickness = radius * (3 * scale / speed) ** 2 + origin.slack_km
    to_elements = np.linalg.inv(state_jacobian(elements))
    scatter = conditioned(to_elements @ np.diag([thickness**2] * 3 + [scale**2] * 3) @ to_elements.T)
    covariance = scatter / (_PARENT_MEMBERS if origin.parent_id else 1)
    return CloudEstimate(origin.time, elements, covariance, SCATTERS_IN_EXTENT * scatter)


def predict(estimate: CloudEstimate, time: float) -> CloudEstimate:
    """Equations 5.13a-c and 5.18. The extent also grows by how much further sunlight and drag move a light member."""

    def moved(elements: Array, _: float = 0.0, area_to_mass: float = ejection.FRAGMENT_AREA_TO_MASS) -> Array:
        orbit = orbit_vector(elements, area_to_mass, ejection.DRAG_OVER_SUNLIGHT * area_to_mass)
        return ejection.propagate_each(orbit[None], np.array([estimate.epoch]), time)[0]

    ukf = _centroid_filter(estimate, ELEMENT_COUNT, fx=moved)
    ukf.predict()
    middle, steps = moved(estimate.centroid), 1e-5 * np.array([estimate.centroid[MEAN_MOTION], 1, 1, 1, 1, 1])
    transition = np.array([moved(estimate.centroid + step) - middle for step in np.diag(steps)]).T / steps
    light = (
        _LIGHTEST_M2_KG * (moved(estimate.centroid, area_to_mass=ejection.FRAGMENT_AREA_TO_MASS + 0.1) - middle) / 0.1
    )
    spread = np.outer(light, light)
    extent = conditioned(transition @ estimate.extent @ transition.T + spread)
    # Low orbits only coast above, which leaves out short-period terms that are wider than the thinnest axes.
    typical = orbit_vector(estimate.centroid, *ejection.FRAGMENT_COEFFICIENTS)
    exact = propagate_bundle(typical[None], estimate.epoch, np.array([time]))[0, 0]
    centroid = ukf.x + (exact - middle if np.isfinite(exact).all() else 0.0)
    return CloudEstimate(time, centroid, conditioned(ukf.P + spread / 400, 1e-12), extent, estimate.freedom)


def update(estimate: CloudEstimate, frame: Frame, settings: BreakupSettings, rng: np.random.Generator) -> CloudEstimate:
    """Take sightings of members that are new to the filter. It must be at the epoch of the frame's elements."""
    first = 0
    while first < len(frame.measured):
        size = frame_size(estimate)
        estimate = _update(estimate, frame.part(slice(first, first + size)), settings, rng)
        first += size
    return estimate


def frame_size(estimate: CloudEstimate) -> int:
    """Sightings to take at once. Many more than the extent rests on would leave one particle all the weight."""
    return min(int(estimate.freedom / 4), _MOST_IN_FRAME)


def in_gate(estimate: CloudEstimate, frame: Frame, settings: BreakupSettings) -> np.ndarray:
    """Equations 5.2 and 5.3, for each sighting."""
    return _squares(estimate, frame) < SCATTERS_IN_EXTENT * settings.gate**2


def about_members(estimate: CloudEstimate, unseen: float) -> CloudEstimate:
    """With Binz's centroid, the mean of the members, of which so many are still to be seen.

    The filter itself follows the middle of their distribution, which a few fast ones do not pull about.
    """
    if (members := estimate.members) is None:
        return estimate
    total = members.count + unseen
    from_middle = (members.unseen + unseen * np.eye(ELEMENT_COUNT)) / total
    own = (members.covariance + unseen * _SCATTERS_IN_TAILS / SCATTERS_IN_EXTENT * estimate.extent) / total**2
    centroid = members.seen / total + from_middle @ estimate.centroid
    covariance = conditioned(own + from_middle @ estimate.covariance @ from_middle.T)
    return CloudEstimate(estimate.epoch, centroid, covariance, estimate.extent, estimate.freedom)


def draw_members(centroid: Array, extent: Array, count: int) -> Array:
    """Up to so many equally likely elements, in opposite pairs, without strays. They are the same at each call."""
    rng = np.random.default_rng(0)
    tails = np.sqrt(rng.chisquare(TAIL_FREEDOM, (count // 2, 1)) / TAIL_FREEDOM)
    offsets = rng.standard_normal((count // 2, ELEMENT_COUNT)) / tails / math.sqrt(SCATTERS_IN_EXTENT)
    offsets = offsets[np.linalg.norm(offsets, axis=1) < 2] @ np.linalg.cholesky(conditioned(extent)).T
    elements = centroid + np.vstack([offsets, -offsets])
    return elements[(elements[:, MEAN_MOTION] > 0) & (eccentricities_of(elements) < 0.99)]


def _squares(estimate: CloudEstimate, frame: Frame) -> Array:
    spread, innovations = (
        estimate.extent / SCATTERS_IN_EXTENT + estimate.covariance,
        frame.innovations(estimate.centroid),
    )
    scaled = np.linalg.solve(frame.jacobians @ spread @ frame.jacobians.mT + np.eye(MEASURED), innovations[..., None])
    return (innovations * scaled[..., 0]).sum(axis=1)


def _update(
    estimate: CloudEstimate, frame: Frame, settings: BreakupSettings, rng: np.random.Generator
) -> CloudEstimate:
    frame = frame.part(in_gate(estimate, frame, settings))
    if len(frame.measured) == 0:
        return estimate
    jacobians, innovations = frame.jacobians, frame.innovations(estimate.centroid)
    extent = _updated_extent(
        estimate, frame, jacobians @ estimate.covariance @ jacobians.mT + np.eye(MEASURED), settings, rng
    )

    # A member far out in the tails says little of the middle. On average each gives a Student's t's Fisher information.
    shown = TAIL_FREEDOM + MEASURED - 1
    widening = (TAIL_FREEDOM + _squares(estimate, frame)) * (shown + 2) / shown**2
    scatters = widening[:, None, None] * estimate.extent / SCATTERS_IN_EXTENT
    whiten = np.linalg.inv(np.linalg.cholesky(jacobians @ scatters @ jacobians.mT + np.eye(MEASURED)))
    jacobian = (whiten @ jacobians).reshape(-1, ELEMENT_COUNT)
    ukf = _centroid_filter(estimate, len(jacobian), hx=lambda centroid: jacobian @ (centroid - estimate.centroid))
    ukf.predict()
    ukf.update((whiten @ innovations[..., None]).ravel())  # 5.13d-j

    gains = scatters @ (whiten @ jacobians).mT @ whiten
    unseen = np.eye(ELEMENT_COUNT) - gains @ jacobians
    seen = estimate.centroid + (gains @ innovations[..., None] + unseen @ frame.bends[..., None])[..., 0]
    seen -= unseen @ estimate.centroid
    sums = (
        len(seen),
        seen.sum(axis=0),
        unseen.sum(axis=0),
        (unseen @ scatters @ unseen.mT + gains @ gains.mT).sum(axis=0),
    )
    members = Members(*(map(add, sums, msgspec.structs.astuple(estimate.members)) if estimate.members else sums))
    freedom = estimate.freedom + _FREEDOM_OF_A_SIGHTING * len(seen)
    return CloudEstimate(estimate.epoch, ukf.x, conditioned(ukf.P, 1e-12), extent, freedom, members)


def _updated_extent(
    estimate: CloudEstimate, frame: Frame, noises: Array, settings: BreakupSettings, rng: np.random.Generator
) -> Array:
    """Draw (5.15), weight and resample; then give each survivor the conjugate update with the members it implies."""
    scatter, seen = (
        estimate.extent / SCATTERS_IN_EXTENT,
        (frame.jacobians, noises, frame.innovations(estimate.centroid)),
    )
    known = estimate.freedom - ELEMENT_COUNT - 1

    def conjugate(scatters: Array) -> Array:
        implied = np.zeros_like(scatters)
        weigh_scatters(scatters, *seen, implied)
        return (known * scatter + implied) / (known + len(noises))

    particles = inverse_wishart(scatter, estimate.freedom, settings.particles, rng)
    if settings.similarity == "likelihood":
        log_weights = weigh_scatters(particles, *seen, particles[:0].copy())
    else:
        log_weights = log_similarity(settings.similarity, conjugate(scatter[None])[0], particles)
    survivors, counts = np.unique(_resampled(np.exp(log_weights - log_weights.max()), rng), return_counts=True)
    return SCATTERS_IN_EXTENT * conditioned(np.average(conjugate(particles[survivors]), axis=0, weights=counts))  # 5.21


def _centroid_filter(estimate: CloudEstimate, measured: int, fx: Any = lambda x, _: x, hx: Any = None) -> Any:
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    points = MerweScaledSigmaPoints(ELEMENT_COUNT, alpha=_ALPHA, beta=_BETA, kappa=_KAPPA)
    ukf = UnscentedKalmanFilter(ELEMENT_COUNT, measured, 0.0, hx, fx, points)
    ukf.x, ukf.P, ukf.Q = estimate.centroid, estimate.covariance, np.zeros_like(estimate.covariance)
    return ukf


def _resampled(weights: Array, rng: np.random.Generator) -> Indices:
    from filterpy.monte_carlo import systematic_resample

    # filterpy draws from NumPy's global generator. It is lent ours, so that results repeat.
    shared: Any = np.random  # its type stubs lack these two functions
    theirs = shared.get_bit_generator()
    shared.set_bit_generator(rng.bit_generator)
    try:
        return systematic_resample(weights / weights.sum() * (1 + 1e-12))  # it overruns a sum just short of one
    finally:
        shared.set_bit_generator(theirs)
