import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from stream_tracker.admissible_regions.cells import Cells, clearance, states_on
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state, state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.estimation.filters.dempster_shafer import ParticleFilter, carry, chi_square_tail
from stream_tracker.observations.calibration import Calibration
from tests.planning.scenes import DUSK, overhead, reduced

LIMITS = OrbitLimits()


def arcs(elements, gaps, seed=1, **options):
    rng = np.random.default_rng(seed)
    return [reduced(elements, DUSK + gap, rng, **options) for gap in gaps]


def holds_truth(particles, elements):
    truth = propagate_state(state_from_elements(elements), DUSK, [particles.reference.epoch])[0]
    radii = np.linalg.norm(particles.draw(2000)[:, :3], axis=1)
    return radii.min() < np.linalg.norm(truth[:3]) < radii.max()


def test_one_tracklet_leaves_all_mass_on_ignorance():
    assert carry(arcs(overhead(), [0]), LIMITS).masses == pytest.approx((0, 1, 0), abs=0.01)


def test_ignorance_turns_into_belief_as_tracklets_come():
    first, *later = arcs(overhead(), [0, 100, 500, 1500], seed=4)
    particles, ignorance = ParticleFilter(first.attributable, LIMITS), []
    for tracklet in (first, *later):
        particles.update(tracklet)
        ignorance.append(particles.masses.ignorance)
    assert ignorance == sorted(ignorance, reverse=True)
    assert ignorance[-1] < 0.001 < 0.3 < particles.masses.belief
    assert holds_truth(particles, overhead())


def test_survives_where_a_plain_particle_filter_collapses():
    first, second = tracklets = arcs(overhead(), [0, 1800])
    rng, seen = np.random.default_rng(5), second.attributable
    cells = Cells.over(first.attributable, LIMITS, 30_000)
    plain = elements_from_state(
        states_on(first.attributable, *cells.ranges_and_rates(), rng.normal(size=(cells.size, 2)))
    )
    plain = rng.permutation(plain[clearance(plain, LIMITS) >= 0])[:6000]
    plain[:, LONGITUDE] += plain[:, MEAN_MOTION] * (second.epoch - first.epoch)
    sights = state_from_elements(plain)[:, :3] - seen.observer_gcrf_km
    misfits = ((sights / np.linalg.norm(sights, axis=1, keepdims=True) - seen.direction) ** 2).sum(
        axis=1
    ) / seen.sigma_rad**2
    weights = np.exp((misfits.min() - misfits) / 2)
    assert len(plain) == 6000
    assert weights.sum() ** 2 / (weights**2).sum() < 1.1
    assert misfits.min() > 100  # and the one that is left does not fit

    particles = carry(tracklets, LIMITS)
    assert 1 / (particles.shares**2).sum() > 20
    assert particles.masses.plausibility > 0.05
    assert holds_truth(particles, overhead())


def test_unrelated_tracklet_puts_the_mass_on_none_of_these():
    neighbour = overhead(east_deg=10.1, inclination_deg=3.3)
    assert carry(arcs(overhead(), [0, 300]) + arcs(neighbour, [600]), LIMITS).masses.none_of_these > 0.9999


def test_error_that_a_tracklet_shares_is_forgiven_where_the_site_is_known_to_wander():
    moved = overhead() + np.array([0, 0, 0, 0, 0, 20 * ARCSEC])
    tracklets = arcs(overhead(), [0, 200, 600, 800]) + arcs(moved, [400], seed=2)
    assert carry(tracklets, LIMITS).masses.plausibility < 1e-6
    assert carry(tracklets, LIMITS, calibration_of=lambda _: Calibration(wander_rad=10 * ARCSEC)).masses.belief > 0.05


def test_object_outside_the_limits_puts_the_mass_on_none_of_these():
    tracklets = arcs(overhead(), [0, 600, 1200])
    assert carry(tracklets, OrbitLimits(max_apogee_radius_km=30_000)).masses.none_of_these > 0.9999


@pytest.mark.parametrize(("elements", "gap"), [(overhead(), 400), (overhead(7200, 0.001, 55, 0), 25)])
def test_single_images_are_carried_in_any_order(elements, gap):
    images = arcs(elements, gap * np.arange(4), images=1)
    particles = carry(images, LIMITS)
    assert particles.masses.belief > 0.05
    assert holds_truth(particles, elements)
    assert carry(images[::-1], LIMITS).masses == particles.masses
    assert carry(images[:1], LIMITS) is None


@settings(max_examples=25)
@given(st.floats(12_000, 50_000), st.floats(0, 0.4), st.floats(0, 120), st.floats(60, 900), st.integers(0, 1000))
def test_true_pair_stays_plausible_and_its_masses_sum_to_one(a_km, e, inclination_deg, gap, seed):
    masses = carry(arcs(overhead(a_km, e, inclination_deg, 0), [0, gap], seed), LIMITS, 600).masses
    assert min(masses) >= 0
    assert sum(masses) == pytest.approx(1)
    assert masses.plausibility > 1e-3


@given(st.floats(0, 200), st.integers(1, 40))
def test_chi_square_tail_agrees_with_scipy(value, half):
    assert chi_square_tail(np.array(value), 2 * half) == pytest.approx(chi2.sf(value, 2 * half))
