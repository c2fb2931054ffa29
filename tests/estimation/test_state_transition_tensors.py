import math

import numpy as np
import pytest

from stream_tracker.admissible_regions.taylor import TaylorMap, algebra
from stream_tracker.astro.constants import DAY, EARTH_RADIUS, HOUR, MU
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, Keplerian, elements_from_keplerian
from stream_tracker.astro.propagation.averaged import Air, secular_flow
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.estimation.linear_propagation import propagate_linearly
from stream_tracker.estimation.state_transition_tensors import transition_map
from tests.planning.fujimoto import EARTH_RADIUS_KM
from tests.planning.scenes import DUSK, orbit_of, overhead


def fujimoto_moments(order, orbits=5):
    """His case (ii): the deviations of the action and the mean longitude."""
    unit, action = EARTH_RADIUS_KM**2 / HOUR, 4.6679
    seconds = orbits * math.tau * (action * unit) ** 3 / MU**2
    with algebra(order, 2) as (first, second):
        varied = action + math.sqrt(0.06243) * first
        start = [MU**2 / (varied * unit) ** 3, 0.0, 0.0, 0.0, 0.0, math.sqrt(3.0461e-8) * second]
        longitude = secular_flow(start, seconds, oblate=False)[LONGITUDE]
        return TaylorMap.of([varied - action, longitude - orbits * math.tau]).gaussian_moments()


@pytest.mark.parametrize(("order", "printed"), [(1, 0), (2, 0.5401), (3, 0.5401), (4, 0.5517)])
def test_mean_matches_fujimoto_table_2_2(order, printed):
    assert fujimoto_moments(order)[0][1] == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize(("order", "printed"), [(1, (-1.2605, 25.451)), (3, (-1.2966, 27.528))])
def test_covariance_matches_fujimoto_table_2_3(order, printed):
    assert fujimoto_moments(order)[1][1] == pytest.approx(printed, rel=1e-4)


def test_averaged_oblateness_turns_a_sun_synchronous_node_once_a_year():
    start = elements_from_keplerian(Keplerian(EARTH_RADIUS + 800, 0.001, math.radians(98.6), 0, 0, 0))
    _, _, _, q, p, _ = secular_flow(start, DAY)
    assert math.degrees(math.atan2(p, q)) == pytest.approx(360 / 365.2422, rel=2e-3)


def test_circular_decay_follows_king_hele():
    a, height, density, ballistic, seconds = 6678.1, 40.0, 1e-11, 0.01, 100 * 5431.0
    rate = -1000 * ballistic * density * math.sqrt(MU * a) / height  # Fujimoto's 2.53
    start = elements_from_keplerian(Keplerian(a, 0, 0.26, 0, 0, 0))
    n = secular_flow(start, seconds, Air(a, density, height), ballistic)[MEAN_MOTION]
    assert (MU / n**2) ** (1 / 3) - a == pytest.approx(height * math.log(1 + rate * seconds), rel=3e-4)


@pytest.mark.parametrize(("a_km", "e"), [(6760, 0.001), (7200, 0.07), (24400, 0.729)])
def test_averaged_drag_agrees_with_the_full_force_model(a_km, e):
    start, seconds = overhead(a_km, e, 5), 3 * DAY
    air = Air.at_perigee(start)
    averaged = [secular_flow(start, seconds, air, ballistic)[LONGITUDE] for ballistic in (0, 0.02)]
    full = [
        propagate_bundle(np.append(start, (0, b))[None], DUSK, [DUSK + seconds])[0, 0, LONGITUDE] for b in (0, 0.02)
    ]
    assert np.diff(averaged) == pytest.approx(np.diff(full), rel=0.35)


def test_higher_orders_follow_monte_carlo_where_drag_bends_the_errors():
    orbit = orbit_of(overhead(6720, 0.001, 10), (4e-6, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 1e-3, 6e-3))
    times = np.array([DUSK + 4 * DAY])
    propagation, errors = propagate_linearly(orbit, times), np.random.default_rng(1).normal(size=(60, 8))
    truth = np.array(
        [propagate_bundle((orbit.mean + propagation.root @ row)[None], DUSK, times)[0, 0] for row in errors]
    )
    linear, fourth = (
        np.sqrt(np.mean((transition_map(orbit, propagation, 0, times[0], order)(errors) - truth)[:, LONGITUDE] ** 2))
        for order in (1, 4)
    )
    assert linear * 6720 > 100  # km
    assert fourth < linear / 3
