"""State transition tensors: an orbit's errors propagated to fourth order (Fujimoto 2013, ch. 2).

The orbit itself and the first order come from the full force model. The higher orders come from the averaged
two-body, J2 and drag flow, expanded in differential algebra.
"""

import numpy as np

from stream_tracker.admissible_regions.taylor import TaylorMap, algebra, combined
from stream_tracker.astro.elements import BALLISTIC, COEFFICIENTS, ELEMENTS
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.averaged import Air, secular_flow
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.linear_propagation import LinearPropagation, propagate_linearly

MAX_ORDER = 4


def transition_map(
    orbit: Orbit, propagation: LinearPropagation, index: int, time: float, order: int = MAX_ORDER
) -> TaylorMap:
    """The elements at one time of a propagation, as a polynomial in the unit errors of `propagation.root`."""
    count = propagation.root.shape[1]
    exponents = np.vstack([np.zeros(count), np.eye(count)]).astype(np.int64)
    coefficients = np.vstack([propagation.elements[index], propagation.jacobian[index].T])
    if order < 2:
        return TaylorMap(exponents, coefficients)
    with algebra(order, count) as errors:
        start = [combined(row, errors) + float(mean) for mean, row in zip(orbit.mean, propagation.root, strict=True)]
        air = None if orbit.dynamics.thrusting else Air.at_perigee(orbit.mean)
        propagated = secular_flow(start[ELEMENTS], float(time - orbit.epoch), air, start[BALLISTIC])
        higher = TaylorMap.of(propagated).terms_of_order(2, order)
    return TaylorMap(np.vstack([exponents, higher.exponents]), np.vstack([coefficients, higher.coefficients]))


def predict_by_tensors(orbit: Orbit, time: float) -> Orbit:
    """The mean and covariance at a time, to fourth order in the orbit's errors."""
    propagation = propagate_linearly(orbit, np.array([time]))
    elements, spread = transition_map(orbit, propagation, 0, time).gaussian_moments()
    root = np.vstack([propagation.jacobian[0], propagation.root[COEFFICIENTS]])
    covariance = root @ root.T
    covariance[ELEMENTS, ELEMENTS] = spread
    there = orbit.with_estimate(time, np.append(elements, orbit.mean[COEFFICIENTS]), covariance)
    return there.with_estimate(time, there.mean, covariance + process_noise(there, time - orbit.epoch))
