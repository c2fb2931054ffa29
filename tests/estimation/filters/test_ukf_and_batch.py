import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.batch_fit import fit_orbit
from stream_tracker.astro.constants import DAY, HOUR, LIGHT_SPEED
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.least_squares.batch import is_observable, observability_time
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.table import TrackletTable
from tests.tracks import NIGHTS, SITE, START, overhead, reduced, tracklets

SIGMAS = np.array([1e-9, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 0.02, 0.02])


def moved_to(orbit, epoch, time):
    return np.append(propagate_bundle(orbit[None], epoch, [time])[0, 0], orbit[6:])


def test_a_filter_step_agrees_with_filterpy():
    truth = overhead()
    prior = Orbit(START, truth.mean + SIGMAS, np.diag(SIGMAS**2))
    (seen,) = reduced(truth, [5 * HOUR])
    rows = seen.points

    def measure(orbit):
        states = state_from_elements(np.array([moved_to(orbit, seen.epoch, time) for time in rows[:, point.TIME]]))
        sights = states[:, :3] - rows[:, point.OBSERVER : point.OBSERVER + 3]
        sights -= states[:, 3:] * np.linalg.norm(sights, axis=1, keepdims=True) / LIGHT_SPEED
        sights /= np.linalg.norm(sights, axis=1, keepdims=True)
        return np.concatenate([(sights * rows[:, axis : axis + 3]).sum(axis=1) for axis in (point.EAST, point.NORTH)])

    points = MerweScaledSigmaPoints(8, alpha=1, beta=2, kappa=0)
    reference = UnscentedKalmanFilter(8, 4, 5 * HOUR, measure, lambda x, dt: moved_to(x, START, START + dt), points)
    reference.x, reference.P, reference.Q = prior.mean, prior.covariance, process_noise(prior, 5 * HOUR)
    reference.predict()
    reference.sigmas_f = points.sigma_points(reference.x, reference.P)
    reference.update(np.zeros(4), np.diag(np.tile(rows[:, point.SIGMA], 2) ** 2))

    ours = ukf.update(prior, TrackletTable.of([seen]), 0)
    sigmas = np.sqrt(reference.P.diagonal())
    assert (ours.orbit.mean - reference.x) / sigmas == pytest.approx(0, abs=0.01)
    assert (ours.orbit.covariance - reference.P) / np.outer(sigmas, sigmas) == pytest.approx(0, abs=0.01)
    assert ours.chi_square == pytest.approx(reference.mahalanobis**2, rel=0.01)


def test_the_covariance_stays_positive_across_ten_decades():
    truth, sharp = overhead(), Site("HILL", 30.0, 0.0, 1000.0, 0.1)
    sight = truth.state_gcrf[:3] - SITE.state_gcrf(START)[:3]
    sight /= np.linalg.norm(sight)
    covariance = np.diag([1.0] * 3 + [1e-6] * 3)
    covariance[:3, :3] += 10_000**2 * np.outer(sight, sight)
    orbit = Orbit.from_state(START, truth.state_gcrf, covariance)
    # So vague an orbit is unbound at its outer sigma points, so take the part of it that is bound.
    orbit = Orbit(START, orbit.mean, orbit.covariance * 0.1)
    table = TrackletTable.of(reduce_tracklet(each, sharp) for each in tracklets(truth, range(20), images=1, site=sharp))
    for index in range(20):
        orbit = ukf.update(orbit, table, index).orbit
    ahead = ukf.predict(orbit, START + DAY).covariance
    scale = np.sqrt(ahead.diagonal())
    assert np.linalg.eigvalsh(ahead / np.outer(scale, scale)).min() > 0


@pytest.mark.parametrize("orbit", [overhead(), overhead(26560, 0.6, 63)], ids=["geo", "molniya"])
def test_the_fit_is_as_good_as_its_covariance_says(orbit):
    squares, passed = [], []
    for seed in range(60):
        fit = fit_orbit(reduced(orbit, NIGHTS[:8], seed=seed), orbit)
        error = fit.orbit.state_gcrf - orbit.states_at(np.array([fit.orbit.epoch]))[0]
        squares.append(error @ np.linalg.solve(fit.orbit.state_covariance, error))
        passed.append(fit.passes_residual_tests)
    assert 3.5 < np.mean(squares) < 7.5  # ideally 6; the truth here has no process noise
    assert all(passed)


def test_a_stranger_among_the_tracklets_fails_the_residual_tests():
    mixed = reduced(overhead(), NIGHTS[:6]) + reduced(overhead(east_deg=0.01), NIGHTS[6:7], prefix="b")
    mixed += reduced(overhead(), NIGHTS[7:9], prefix="c")
    assert not fit_orbit(mixed, overhead()).passes_residual_tests


def test_an_orbit_is_observable_only_after_a_fair_part_of_a_revolution():
    assert observability_time(6678) == pytest.approx(499, abs=0.5)  # Worthy (2017), 5.59
    for span, expected in ((400, False), (6 * HOUR, True)):
        fit = fit_orbit(reduced(overhead(), np.linspace(0, span, 4)), overhead())
        assert bool(fit and is_observable(fit.orbit, span)) == expected
