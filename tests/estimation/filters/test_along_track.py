import numpy as np
import pytest

from stream_tracker.estimation.filters import along_track, ukf
from stream_tracker.observations.table import TrackletTable
from tests.tracks import overhead, reduced

SIGMAS = np.array([1e-9, 1e-4, 1e-4, 1e-4, 1e-4, 0.0, 0.01, 0.01])


def scene(truth, sigma, lead):
    table = TrackletTable()
    table.add(*reduced(truth, [0], images=3, step=5.0))
    spread = np.diag((SIGMAS + sigma * np.eye(8)[5]) ** 2)
    return truth.with_estimate(truth.epoch, truth.mean + lead * sigma * np.eye(8)[5], spread), table


@pytest.mark.parametrize("lead", [-2.5, -1.0, 0.3, 2.0])
def test_a_low_object_is_found_minutes_along_its_track(lead):
    truth = overhead(a=7100.0, inclination_deg=50)
    prior, table = scene(truth, 0.15, lead)
    update = along_track.update(prior, table, 0)
    assert update.chi_square < 25
    assert abs(update.orbit.mean[5] - truth.mean[5]) < 4 * update.orbit.covariance[5, 5] ** 0.5 < 0.005


def test_the_particles_agree_with_the_ukf_where_the_sky_is_nearly_flat():
    prior, table = scene(overhead(), 0.012, 0.8)
    ours, plain = along_track.update(prior, table, 0), ukf.update(prior, table, 0)
    sigmas = np.sqrt(plain.orbit.covariance.diagonal())
    assert ours.log_ratio == pytest.approx(plain.log_ratio, abs=0.2)
    assert np.abs((ours.orbit.mean - plain.orbit.mean) / sigmas).max() < 0.2
    assert np.sqrt(ours.orbit.covariance.diagonal()) == pytest.approx(sigmas, rel=0.1)
