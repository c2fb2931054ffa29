import math

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.binz import CASES, run_case
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.extent.cloud_filter import (
    CloudEstimate,
    Tuning,
    adaptive_noise,
    predict,
    update,
    update_centroid,
)
from stream_tracker.breakups.extent.ellipsoids import squared_distances, uniform_inside
from stream_tracker.breakups.extent.frames import element_frame, sky_frame
from stream_tracker.breakups.extent.similarity import bhattacharyya

EPOCH = parse_utc("2024-03-01T00:00:00")
CENTROID = np.array([7.29e-5, 0.01, 0.0, 0.05, 0.02, 0.0])
EXTENT = np.diag(np.array([1e-7, 1e-3, 1e-3, 1e-3, 1e-3, 1e-2]) ** 2)
ESTIMATE = CloudEstimate(EPOCH, CENTROID, EXTENT / 100, EXTENT)
TUNING = Tuning(particles=500)


def test_centroid_update_agrees_with_filterpy_across_zero_right_ascension():
    observer = np.array([6378.0, 0, 0])
    sights = state_from_elements(CENTROID + uniform_inside(EXTENT, 30, np.random.default_rng(1)))[:, :3] - observer
    ranges = np.linalg.norm(sights, axis=1)
    frame = sky_frame(observer, sights / ranges[:, None], 1e-5, ranges, 0.02)
    points = MerweScaledSigmaPoints(6, alpha=0.75, beta=0.5, kappa=3)
    reference = UnscentedKalmanFilter(6, 3, 0, lambda x: frame.measure(x[None])[0], lambda x, _: x, points)
    reference.x, reference.P, reference.Q = CENTROID, ESTIMATE.covariance, np.zeros((6, 6))
    reference.predict()
    reference.update(frame.points.mean(axis=0), frame.noise)
    centroid, covariance = update_centroid(ESTIMATE, frame, frame.points.mean(axis=0), frame.noise)
    assert centroid - CENTROID == pytest.approx(reference.x - CENTROID, rel=1e-4)
    assert np.diag(covariance) == pytest.approx(np.diag(reference.P), rel=1e-4, abs=0)


def test_predicted_extent_holds_members_flown_for_a_day():
    members = CENTROID + uniform_inside(EXTENT, 200, np.random.default_rng(1))
    propagated = propagate_bundle(
        np.pad(members, ((0, 0), (0, 2)), constant_values=0.2), EPOCH, np.array([EPOCH + 86400])
    )
    later = predict(ESTIMATE, EPOCH + 86400, TUNING)
    before = squared_distances(members - CENTROID, EXTENT)
    assert squared_distances(propagated[0] - later.centroid, later.extent) == pytest.approx(before, abs=0.01)


def test_confidence_decays_over_a_period_and_grows_with_each_update():
    later = predict(ESTIMATE, EPOCH + 2 * math.pi / CENTROID[0], TUNING)
    assert later.freedom == pytest.approx(8 + 2 / math.e)
    rng = np.random.default_rng(1)
    frame = element_frame(CENTROID + uniform_inside(EXTENT, 50, rng), EXTENT / 1e6)
    assert update(ESTIMATE, frame, TUNING, rng).estimate.freedom == pytest.approx(10 + 22 / 600)
    assert update(ESTIMATE, frame, TUNING._replace(growth_updates=1), rng).estimate.freedom == 30


def test_gate_leaves_out_a_stray():
    rng = np.random.default_rng(1)
    points = CENTROID + np.vstack([uniform_inside(EXTENT, 50, rng), [0, 0, 0, 0, 0, 0.02]])
    assert update(ESTIMATE, element_frame(points, EXTENT / 1e6), TUNING, rng).gated.tolist() == [True] * 50 + [False]


def test_half_hidden_cloud_keeps_its_centroid_and_its_length():
    def after_frames(hidden):
        rng, estimate = np.random.default_rng(1), ESTIMATE
        members = CENTROID + uniform_inside(EXTENT, 200, rng)
        frame = element_frame(members[members[:, 5] > 0], EXTENT / 1e6, hidden)
        for _ in range(10):
            estimate = update(estimate, frame, Tuning(particles=2000, sharpness=6, growth_updates=1), rng).estimate
        length = estimate.extent[5, 5] / estimate.extent[4, 4] / 100
        return estimate.centroid[5], length

    (middle, length), (naive_middle, naive_length) = after_frames(lambda rows: rows[:, 5] <= 0), after_frames(None)
    assert (middle, length) == (0, pytest.approx(1, abs=0.35))
    assert naive_middle > 0.002
    assert naive_length < 0.55


def test_adaptive_noise_is_the_shift_from_dropping_the_farthest_point():
    points = np.vstack([np.random.default_rng(1).normal(size=(30, 2)) * [1000, 1], [0, 20]])
    assert np.diag(adaptive_noise(points)) == pytest.approx((points.mean(axis=0) - points[:-1].mean(axis=0)) ** 2)


def test_extent_that_starts_far_too_large_shrinks_to_the_members():
    rng, estimate = np.random.default_rng(1), CloudEstimate(EPOCH, CENTROID, EXTENT, 25 * EXTENT)
    frame = element_frame(CENTROID + uniform_inside(EXTENT, 300, rng), EXTENT / 1e6)
    for _ in range(25):
        estimate = update(estimate, frame, TUNING._replace(sharpness=12, growth_updates=3), rng).estimate
    assert bhattacharyya(25 * EXTENT, EXTENT) > 2.5
    assert bhattacharyya(estimate.extent, EXTENT) < 0.15


@pytest.mark.parametrize(("name", "angles_only", "most_km"), [("leo", False, 5), ("heo", False, 10), ("leo", True, 5)])
def test_binzs_cases_find_centroid_and_extent_in_one_pass(name, angles_only, most_km):
    case = CASES[name]
    figures = run_case(case._replace(tuning=case.tuning._replace(particles=500)), 1, angles_only)
    assert figures["centroid_error_km_median"] < most_km
    assert figures["bhattacharyya_position"] < 0.4
