import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.astro.constants import MU
from stream_tracker.astro.elements import (
    Keplerian,
    element_rates,
    elements_from_keplerian,
    elements_from_state,
    in_plane,
    keplerian_from_elements,
    orbit_axes,
    position_jacobian,
    state_from_elements,
    state_jacobian,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.vectors import wrapped
from tests.authority import brahe

one_millimeter = 1e-6

angles = st.floats(0, 6.28)
orbits = st.builds(Keplerian, st.floats(6600, 100_000), st.floats(0, 0.95), st.floats(0, 3.0), angles, angles, angles)


@given(orbits)
def test_state_agrees_with_brahe(orbit):
    theirs = brahe.state_koe_to_eci(np.array([orbit[0] * 1000, *orbit[1:]]), brahe.AngleFormat.RADIANS) / 1000
    assert state_from_elements(elements_from_keplerian(orbit)) == pytest.approx(theirs, rel=0, abs=one_millimeter)


@given(orbits, st.integers(-1000, 1000))
def test_elements_round_trip_through_a_state_after_any_count_of_turns(orbit, turns):
    elements = elements_from_keplerian(orbit._replace(mean_anomaly_rad=orbit.mean_anomaly_rad + turns * 2 * math.pi))
    error = elements_from_state(state_from_elements(elements)) - elements
    assert [error[0] / elements[0], *error[1:5], wrapped(error[5])] == pytest.approx([0] * 6, abs=1e-9)


@given(orbits)
def test_keplerian_elements_name_the_same_state(orbit):
    elements = elements_from_keplerian(orbit)
    again = elements_from_keplerian(keplerian_from_elements(elements))
    assert state_from_elements(again) == pytest.approx(state_from_elements(elements), rel=0, abs=one_millimeter)


@pytest.mark.parametrize("way", [1, -1], ids=["inclination 0", "inclination 180"])
@pytest.mark.parametrize("longitude", [0, 1, math.pi])
def test_circular_equatorial_orbit_round_trips(way, longitude):
    outward = np.array([math.cos(longitude), math.sin(longitude), 0])
    state = np.append(42164 * outward, way * math.sqrt(MU / 42164) * np.cross([0, 0, 1], outward))
    elements = elements_from_state(state)
    assert state_from_elements(elements) == pytest.approx(state, rel=0, abs=one_millimeter)
    assert keplerian_from_elements(elements)[:3] == pytest.approx((42164, 0, math.acos(way)), abs=1e-9)


@given(orbits, st.integers(0, 2))
def test_gauss_equations_match_a_small_kick(orbit, axis):
    elements = elements_from_keplerian(orbit)
    delta_v = np.append(np.zeros(3), orbit_axes(*elements[3:5])[axis]) * 1e-7
    ahead, behind = elements_from_state(state_from_elements(elements) + np.array([delta_v, -delta_v]))
    change = ahead - behind
    change[5] = wrapped(change[5])
    rates = element_rates(tuple(elements), in_plane(tuple(elements)), tuple(np.eye(3)[axis]))
    scale = np.array([elements[0], 1, 1, 1, 1, 1])
    assert rates / scale == pytest.approx(change / 2e-7 / scale, rel=1e-4, abs=1e-4)


@given(orbits, st.integers(0, 2))
def test_position_slopes_match_the_jacobian(orbit, axis):
    elements = elements_from_keplerian(orbit)
    jacobian = position_jacobian(tuple(elements), in_plane(tuple(elements)), tuple(np.eye(3)[axis]))
    numerical = np.array(orbit_axes(*elements[3:5])[axis]) @ state_jacobian(elements)[:3]
    scale = np.array([elements[0], 1, 1, 1, 1, 1]) / orbit.semi_major_axis_km
    assert jacobian * scale == pytest.approx(numerical * scale, abs=1e-5)


def test_state_covariance_matches_monte_carlo():
    state = state_from_elements(elements_from_keplerian(Keplerian(26_000, 0.6, 1.1, 1, 2, 3)))
    sigmas = np.array([1, 2, 0.5, 1e-4, 3e-4, 2e-4])
    orbit = Orbit.from_state(0.0, state, np.diag(sigmas**2))
    draws = np.random.default_rng(1).normal(size=(20_000, 8)) @ np.linalg.cholesky(orbit.covariance).T
    sampled = state_from_elements(orbit.mean + draws) / sigmas
    assert np.cov(sampled.T) == pytest.approx(np.eye(6), abs=0.04)
    assert orbit.state_covariance / np.outer(sigmas, sigmas) == pytest.approx(np.eye(6), abs=1e-6)
