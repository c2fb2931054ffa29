import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.admissible_regions import mixture
from stream_tracker.admissible_regions.admissible import admissible_region, membership
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS, MU
from tests.tracks import SITE, overhead, reduced

LIMITS = OrbitLimits()


def components(region):
    return np.vstack([region.circular.reshape(-1, 6), region.eccentric.reshape(-1, 6)])


def true_range_and_rate(orbit, epoch):
    relative = orbit.states_at(np.array([epoch]))[0] - SITE.state_gcrf(epoch)
    distance = np.linalg.norm(relative[:3])
    return distance, relative[:3] @ relative[3:] / distance


@given(st.floats(0, 0.7), st.floats(8000, 40000), st.floats(0, 60), st.floats(-0.1, 0.1))
def test_the_mixture_covers_the_true_orbit(e, perigee, inclination, turns):
    orbit = overhead(perigee / (1 - e), e, inclination)
    (seen,) = reduced(orbit, [turns * 2 * np.pi / orbit.mean[0]])
    parts = components(admissible_region(seen.attributable, LIMITS))
    distance, rate = true_range_and_rate(orbit, seen.epoch)
    x = (distance - parts[:, mixture.RANGE]) / parts[:, mixture.SIGMA_RANGE]
    y = (rate - parts[:, mixture.RANGE_RATE]) / parts[:, mixture.SIGMA_RANGE_RATE]
    correlation = parts[:, mixture.CORRELATION]
    assert parts[:, mixture.WEIGHT].sum() == pytest.approx(1)
    assert ((x * x - 2 * correlation * x * y + y * y) / (1 - correlation**2)).min() < 16


def test_membership_agrees_with_monte_carlo_across_the_boundary():
    (seen,) = reduced(overhead(), [0])
    noisy = msgspec.structs.replace(seen.attributable, sigma_rate_rad_s=1.5e-6)
    rates = np.array(noisy.rate_rad_s) + np.random.default_rng(1).normal(0, noisy.sigma_rate_rad_s, (4000, 2))
    ranges, counted = np.linspace(12_000, 52_000, 161), []
    for distance in ranges:
        position = np.array(noisy.observer_gcrf_km) + distance * np.array(noisy.direction)
        velocity = noisy.observer_velocity_km_s + distance * rates @ np.array([noisy.east, noisy.north])
        a = 1 / (2 / np.linalg.norm(position) - (velocity**2).sum(axis=1) / MU)
        e = np.sqrt(1 - (np.cross(position, velocity) ** 2).sum(axis=1) / (MU * a))
        inside = (a > 0) & (a * (1 - e) > EARTH_RADIUS + 120) & (a * (1 + e) < LIMITS.max_apogee_radius_km)
        counted.append(inside.mean())
    assert sum(0.1 < share < 0.9 for share in counted) > 5
    assert membership(noisy, ranges, 0.0, LIMITS) == pytest.approx(counted, abs=0.06)


def test_curvature_below_the_noise_leaves_a_wide_region():
    (seen,) = reduced(overhead(), [0], images=3, step=72.0)
    assert np.ptp(admissible_region(seen.attributable, LIMITS).eccentric[:, mixture.RANGE]) > 10_000


def test_the_curvature_of_a_low_pass_fixes_the_range():
    orbit = overhead(7400, 0.01, 30)
    (seen,) = reduced(orbit, [0], images=7, step=5.0)
    parts = components(admissible_region(seen.attributable, LIMITS))
    assert parts[:, mixture.WEIGHT] @ parts[:, mixture.RANGE] == pytest.approx(
        true_range_and_rate(orbit, seen.epoch)[0], rel=0.05
    )
