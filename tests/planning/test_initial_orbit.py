import numpy as np

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.astro.time import parse_utc
from stream_tracker.observations.site import Site
from stream_tracker.planning.initial_orbit import initial_orbit
from tests.planning.scenes import DUSK, overhead, reduced

NAMIB = Site("NAMIB", -23.24, 16.36, 1830.0, 1.0)


def test_an_arc_from_two_sites_is_as_wide_as_its_errors():
    rng, elements, squares = np.random.default_rng(1), overhead(), []
    for _ in range(8):
        tracklets = reduced(elements, DUSK, rng), reduced(elements, DUSK + 1800, rng, site=NAMIB)
        found = initial_orbit(tracklets, OrbitLimits())
        miss = propagate_state(state_from_elements(elements), DUSK, [parse_utc(found.epoch)])[0] - found.state
        squares.append(miss @ np.linalg.solve(found.covariance, miss))
    assert 3 < np.mean(squares) < 10  # six is ideal
