"""The neighbours of an orbit below the geosynchronous ones follow a theory. Here each is propagated by itself too."""

import numpy as np
import pytest

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, orbit_vector, state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.astro.time import parse_utc

NOW = parse_utc("2024-03-20T00:00Z")
# Each moves the orbit by tens of metres, or by kilometres in two days.
NUDGES = np.diag([2e-9, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 0.01, 0.002])


def follows_within(share, shape, days):
    orbit, times = orbit_vector(elements_from_keplerian(shape), 0.02, 0.02), NOW + DAY * np.array(days)
    bundle = np.vstack([orbit, orbit + NUDGES])
    together = np.array([state_from_elements(each)[:, :3] for each in propagate_bundle(bundle, NOW, times)])
    alone = [state_from_elements(propagate_bundle(each[None], NOW, times)[:, 0])[:, :3] for each in bundle]
    departures = np.swapaxes(alone, 0, 1) - alone[0][:, None]
    errors = np.linalg.norm(together - together[:, :1] - departures, axis=-1).max(axis=0)
    return errors < share * np.linalg.norm(departures, axis=-1).max(axis=0) + 0.002


@pytest.mark.parametrize("seed", range(8))
def test_a_neighbour_departs_as_it_does_when_propagated_alone(seed):
    random = np.random.default_rng(seed)
    size = random.uniform(6850, 9000)
    shape = Keplerian(size, random.uniform(0, min(0.08, 1 - 6800 / size)), *random.uniform(0, 2, 4))
    assert follows_within(0.05, shape, [-2, -0.3, 0.01, 2]).all()


@pytest.mark.parametrize("seed", range(8))
def test_so_does_the_neighbour_of_an_eccentric_orbit_wherever_it_starts(seed):
    random = np.random.default_rng(seed)
    size, anomaly = random.uniform(9000, 30000), random.uniform(0, 6) if seed % 2 else 0.02
    shape = Keplerian(size, 1 - random.uniform(7200, 7900) / size, *random.uniform(0, 2, 3), anomaly)
    assert follows_within(0.05, shape, [-1.5, -0.3, 0.01, 2]).all()
