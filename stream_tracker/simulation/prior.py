"""A prior catalogue of the simulated objects that is a little wrong."""

import math

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state, semi_major_axis
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import TYPICAL_AREA_TO_MASS
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.scenario import Scenario

_ACROSS = 0.1  # as in real catalogues, most of the error lies along the track
_DOUBLING_S = 7 * DAY


def draw_prior(scenario: Scenario, bodies: list[Body], random: Generator) -> list[KnownObject]:
    """Orbits at the start, off along the track by `prior_error_km` at one sigma, with covariances that say so."""
    entries = []
    for index in np.sort(random.permutation(len(bodies))[: math.ceil(scenario.prior * len(bodies))]):
        body = bodies[index]
        elements = elements_from_state(body.state_gcrf)
        angle = scenario.prior_error_km / semi_major_axis(elements[MEAN_MOTION])
        sigmas = np.full(6, _ACROSS * angle)
        sigmas[MEAN_MOTION], sigmas[LONGITUDE] = angle / _DOUBLING_S, angle
        mean = np.append(random.normal(elements, sigmas), [TYPICAL_AREA_TO_MASS] * 2)
        orbit = Orbit(body.epoch, mean, np.diag(np.append(sigmas, [0.03, 0.05]) ** 2))
        entries.append(KnownObject(f"SIM {body.name}", int(body.name) if body.name.isdecimal() else None, orbit))
    return entries
