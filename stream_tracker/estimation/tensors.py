"""State transition tensors: an orbit's errors flown to fourth order (Fujimoto 2013, ch. 2).

The orbit itself and the first order come from the full force model. The higher orders come from the averaged
two-body, J2 and drag flow, expanded in differential algebra.
"""

import numpy as np

from stream_tracker.astro.averaged import Air, secular_flow
from stream_tracker.astro.elements import BALLISTIC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.estimation.flight import Flight
from stream_tracker.regions.taylor import TaylorMap, algebra, combined

MAX_ORDER = 4


def transition_map(orbit: Orbit, flight: Flight, index: int, time: float, order: int = MAX_ORDER) -> TaylorMap:
    """The elements at one time of a flight, as a polynomial in the independent unit errors of `flight.root`."""
    count = flight.root.shape[1]
    exponents = np.vstack([np.zeros(count), np.eye(count)]).astype(np.int64)
    coefficients = np.vstack([flight.elements[index], flight.slopes[index].T])
    if order < 2:
        return TaylorMap(exponents, coefficients)
    with algebra(order, count) as errors:
        start = [combined(row, errors) + float(mean) for mean, row in zip(orbit.mean, flight.root, strict=True)]
        flown = secular_flow(start[:6], float(time - orbit.epoch), Air.at_perigee(orbit.mean), start[BALLISTIC])
        higher = TaylorMap.of(flown).terms_of_order(2, order)
    return TaylorMap(np.vstack([exponents, higher.exponents]), np.vstack([coefficients, higher.coefficients]))
