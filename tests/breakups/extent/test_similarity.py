import numpy as np
import pytest
from scipy import integrate, linalg, stats

from stream_tracker.breakups.extent import similarity
from stream_tracker.breakups.extent.similarity import DISTANCES, log_similarity

FIRST, SECOND = np.array([[2.0, 0.6], [0.6, 1.0]]), np.array([[1.0, -0.3], [-0.3, 3.0]])


def integral(function):
    grid = np.linspace(-14, 14, 401)
    points = np.dstack(np.meshgrid(grid, grid))
    densities = (stats.multivariate_normal(cov=matrix).pdf(points) for matrix in (FIRST, SECOND))
    return integrate.trapezoid(integrate.trapezoid(function(*densities), grid), grid)


def test_distances_between_gaussians_match_their_defining_integrals():
    assert similarity.kullback_leibler(FIRST, SECOND) == pytest.approx(integral(lambda p, q: p * np.log(p / q)))
    assert similarity.bhattacharyya(FIRST, SECOND) == pytest.approx(-np.log(integral(lambda p, q: np.sqrt(p * q))))
    assert similarity.hellinger(FIRST, SECOND) ** 2 == pytest.approx(integral(lambda p, q: (p**0.5 - q**0.5) ** 2 / 2))


def test_foerstner_distance_is_the_length_of_the_geodesic():
    root = linalg.fractional_matrix_power(SECOND, -0.5)
    assert similarity.foerstner(FIRST, SECOND) == pytest.approx(np.linalg.norm(linalg.logm(root @ FIRST @ root)))


def test_compound_distance_adds_the_turn_to_the_change_of_the_axes():
    turn = np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2
    turned = turn @ np.diag([4.0, 25.0]) @ turn.T
    assert similarity.compound(np.diag([1.0, 9.0]), turned) == pytest.approx(np.hypot(0.5, 0.5) + np.hypot(1, 2))


@pytest.mark.parametrize("measure", DISTANCES)
def test_similarity_falls_as_a_circle_grows_away_from_the_unit_one(measure):
    circles = np.array([scale * np.eye(2) for scale in (1.0, 1.1, 1.5, 2, 4)])
    assert DISTANCES[measure](np.eye(2), circles)[0] == pytest.approx(0, abs=1e-7)
    assert (np.diff(log_similarity(measure, np.eye(2), circles)) < 0).all()


@pytest.mark.parametrize("measure", DISTANCES)
def test_only_the_two_elementwise_measures_depend_on_the_units(measure):
    units = np.outer([6378, 1], [6378, 1])
    same = DISTANCES[measure](FIRST * units, SECOND * units) == pytest.approx(DISTANCES[measure](FIRST, SECOND))
    assert same == (measure not in ("frobenius", "compound"))
