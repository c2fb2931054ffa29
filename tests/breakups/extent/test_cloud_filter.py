import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from benchmarks.binz import CASES, observe, origin_of, run_case
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import ELEMENTS, TILT
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.breakups.extent.angles import TAIL_FREEDOM, frame_of, weigh_scatters
from stream_tracker.breakups.extent.cloud_filter import (
    SCATTERS_IN_EXTENT,
    draw_members,
    first_estimate,
    predict,
    update,
)
from stream_tracker.breakups.extent.ellipsoids import inverse_wishart, squared_distances
from stream_tracker.messages.breakup_settings import BreakupSettings

SETTINGS = BreakupSettings()
CASE = CASES["geo"]._replace(pass_s=(10_000, 30_000))
ORIGIN = origin_of(CASE, SETTINGS)
START = first_estimate(ORIGIN)


def cloud(count, rng, centroid=START.centroid, widening=1.0):
    """Members that SciPy draws, and a telescope's sightings of them."""
    shape = widening**2 * START.extent / SCATTERS_IN_EXTENT
    sigmas = np.sqrt(np.diag(shape))
    unit = stats.multivariate_t(shape=shape / np.outer(sigmas, sigmas), df=TAIL_FREEDOM).rvs(count, rng)
    members = centroid + sigmas * unit
    members = members[squared_distances(members - centroid, shape) < 25**2]
    return members, observe(CASE, np.pad(members, ((0, 0), (0, 2))), True, rng)


def test_measurement_model_explains_sightings_that_were_propagated_numerically():
    rng = np.random.default_rng(1)
    members = START.centroid + rng.normal(size=(40, 6)) @ np.linalg.cholesky(START.extent / 400).T
    frame = frame_of(ORIGIN, observe(CASE, np.pad(members, ((0, 0), (0, 2))), True, rng))
    assert len(frame.measured) == len(members)
    assert np.median(np.abs(frame.innovations(members)[:, :4])) < 2
    assert np.median(np.abs(frame.innovations(START.centroid)[:, :2])) > 30


def test_particles_are_weighted_by_scipys_students_t():
    rng = np.random.default_rng(1)
    scatters, jacobians = inverse_wishart(np.eye(6), 12, 5, rng), rng.normal(size=(7, 5, 6))
    noises, innovations = np.tile(np.eye(5), (7, 1, 1)), 3 * rng.normal(size=(7, 5))
    ours = weigh_scatters(scatters, jacobians, noises, innovations, scatters[:0].copy())
    theirs = np.array(
        [
            sum(
                stats.multivariate_t(shape=jacobian @ scatter @ jacobian.T + np.eye(5), df=TAIL_FREEDOM).logpdf(miss)
                for jacobian, miss in zip(jacobians, innovations, strict=True)
            )
            for scatter in scatters
        ]
    )
    assert ours - ours[0] == pytest.approx(theirs - theirs[0])


def test_centroid_errors_match_their_covariance_over_many_clouds():
    rng, squares = np.random.default_rng(1), []
    for _ in range(25):
        centroid = START.centroid + np.linalg.cholesky(START.covariance) @ rng.normal(size=6)
        estimate = update(START, frame_of(ORIGIN, cloud(60, rng, centroid)[1]), SETTINGS, rng)
        squares += [*squared_distances((estimate.centroid - centroid)[None], estimate.covariance)]
        assert np.trace(estimate.covariance[TILT, TILT]) < 0.6 * np.trace(START.covariance[TILT, TILT])
    assert np.median(squares) == pytest.approx(stats.chi2(6).median(), rel=0.4)


@pytest.mark.parametrize("widening", [0.5, 2.0])
def test_extent_finds_a_cloud_of_another_size_from_angles_alone(widening):
    rng = np.random.default_rng(1)
    estimate = update(START, frame_of(ORIGIN, cloud(400, rng, widening=widening)[1]), SETTINGS, rng)
    sizes = np.sqrt(np.diag(estimate.extent) / np.diag(START.extent))
    assert abs(np.log(np.median(sizes) / widening)) < 3 * estimate.relative_sigma < 0.25


def test_predicted_extent_holds_members_propagated_for_a_day():
    members = draw_members(START.centroid, START.extent / 25, 200)
    propagated = np.array(
        [
            propagate_bundle(np.append(each, (0.2, 0.34))[None], START.epoch, np.array([START.epoch + DAY]))[0, 0]
            for each in members
        ]
    )
    later, before = predict(START, START.epoch + DAY), squared_distances(members - START.centroid, START.extent)
    assert squared_distances(propagated[:, ELEMENTS] - later.centroid, later.extent) == pytest.approx(before, abs=0.03)


def test_update_repeats_itself_and_leaves_numpys_global_generator_alone():
    frame, before = frame_of(ORIGIN, cloud(20, np.random.default_rng(1))[1]), np.random.get_state(legacy=False)
    first, second = (update(START, frame, SETTINGS, np.random.default_rng(2)) for _ in range(2))
    assert first.extent.tolist() == second.extent.tolist() != START.extent.tolist()
    np.testing.assert_equal(np.random.get_state(legacy=False), before)


def test_filterpy_is_not_imported_with_the_tracker():
    code = "import sys, stream_tracker.tracker.tracker; sys.exit('filterpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("name", "telescope", "similarity"),
    [
        ("leo", False, "likelihood"),
        ("heo", False, "likelihood"),
        ("leo", True, "likelihood"),
        ("leo", False, "bhattacharyya"),
    ],
)
def test_binzs_cases_find_centroid_and_extent_in_one_pass(name, telescope, similarity):
    figures = run_case(CASES[name], 1, BreakupSettings(similarity=similarity), telescope)
    assert figures["centroid_error_km"] < (5 if name == "leo" else 10)
    assert figures["share_inside"] > 0.85
    assert figures["bhattacharyya_position"] < 0.4
