import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.admissible_regions import geometry, mixture
from stream_tracker.admissible_regions.admissible import admissible_region, bounds, membership
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS, MU
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.rows import attributable_row
from stream_tracker.simulation import simulate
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


@pytest.mark.parametrize("scenario", ["mixed", "low", "amateur"])
def test_a_cell_that_is_passed_over_could_not_have_been_a_component(scenario):
    nights, limits, passed_over = simulate(scenario, objects=12, seed=1), bounds(LIMITS), 0
    sites, random = {site.name: site for site in nights.sites}, np.random.default_rng(0)
    for tracklet in [each for each in nights.tracklets if len(each.images) > 1][:40]:
        row = attributable_row(reduce_tracklet(tracklet, sites[tracklet.site]).attributable)
        seen = geometry.sighting_of(row)
        for distance, rate in zip(
            np.geomspace(200, 60000, 100).tolist(), random.uniform(-8, 8, 100).tolist(), strict=True
        ):
            sigmas = 0.065 * distance, 0.14 * math.sqrt(MU / (EARTH_RADIUS + distance))
            if geometry.bends_otherwise(row, seen, distance, sigmas[0], 8.0):
                passed_over += 1
                assert geometry.conditioned(row, seen, distance, rate, (sigmas[0] ** 2, sigmas[1] ** 2, 0.0))[0] < 1e-9
            if geometry.is_far_too_low(seen, distance, rate, limits):
                passed_over += 1
                assert (
                    geometry.membership_at(seen, distance, rate, limits, (0.6 * sigmas[0], 0.6 * sigmas[1], 0.0)) < 0.02
                )
    assert passed_over > 500
