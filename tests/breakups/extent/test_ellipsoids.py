import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.enclosing import smallest_enclosing
from stream_tracker.breakups.extent import ellipsoids

SHAPE = np.array([[4.0, 1, 0.5], [1, 2, 0.2], [0.5, 0.2, 1]])


def test_inverse_wishart_draws_match_scipys():
    ours = ellipsoids.inverse_wishart(SHAPE, 12, 4000, np.random.default_rng(1))
    theirs = stats.invwishart(12, (12 - 4) * SHAPE).rvs(4000, random_state=2)
    assert ours.mean(axis=0) == pytest.approx(SHAPE, abs=0.1)
    for statistic in (np.linalg.det, lambda draws: draws[:, 0, 1], lambda draws: draws[:, 2, 2]):
        assert stats.ks_2samp(statistic(ours), statistic(theirs)).pvalue > 0.01


def test_smallest_ellipsoid_about_a_sheared_cube_is_its_sheared_sphere():
    cube = np.vstack([list(itertools.product((-1, 1), repeat=3)), np.random.default_rng(1).uniform(-1, 1, (50, 3))])
    assert smallest_enclosing(cube @ np.linalg.cholesky(SHAPE).T) == pytest.approx(3 * SHAPE, abs=1e-2)


def test_a_flat_matrix_is_widened_and_a_sound_one_is_kept():
    widened = ellipsoids.conditioned(np.outer([1e-6, 3], [1e-6, 3]), 1e-4)
    assert widened[0, 1] / np.sqrt(widened[0, 0] * widened[1, 1]) == pytest.approx(1 - 1e-4, abs=1e-6)
    assert ellipsoids.conditioned(SHAPE, 1e-4) == pytest.approx(SHAPE)
