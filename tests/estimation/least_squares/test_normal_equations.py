import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from stream_tracker.admissible_regions import population
from stream_tracker.astro.constants import EARTH_ROTATION, TWO_PI
from stream_tracker.estimation.least_squares import evidence
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, PULL, add_lines, fill_covariance, solve


@given(st.integers(0, 10**6), st.integers(9, 40))
def test_the_solution_agrees_with_lapack_whatever_the_units(seed, lines):
    rng = np.random.default_rng(seed)
    jacobian, residuals, units = rng.normal(size=(lines, 8)), rng.normal(size=lines), 10 ** rng.uniform(-3, 12, 8)
    design, gram, covariance = np.zeros((lines, 16)), np.zeros(GRAM_SHAPE), np.empty((8, 8))
    design[:, :8], design[:, 8] = jacobian * units, residuals
    add_lines(design, 0, lines, gram)
    chi_square, determinant = solve(gram)
    fill_covariance(gram, covariance)
    step, (left,), *_ = np.linalg.lstsq(jacobian, residuals)
    assert gram[PULL] * units == pytest.approx(step, abs=1e-8)
    assert chi_square == pytest.approx(left, abs=1e-8)
    assert determinant == pytest.approx(np.linalg.det(jacobian.T @ jacobian) * units.prod() ** 2, rel=1e-8)
    assert covariance * np.outer(units, units) @ jacobian.T @ jacobian == pytest.approx(np.eye(8), abs=1e-8)


@pytest.mark.parametrize(("eccentricity", "tilt"), [(2e-4, 3e-4), (2e-3, 0.05), (0.02, 0.1), (0.003, 0.6), (0.6, 0.1)])
def test_the_evidence_of_a_measured_orbit_is_the_populations_density_there(eccentricity, tilt):
    orbit = np.array([1.0001 * EARTH_ROTATION, eccentricity, 0, tilt, 0, 1, 0.03, 0.05])
    sigmas = np.array([1e-10, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 1e-4, 1e-4])
    design, gram = np.hstack([np.diag(1 / sigmas), np.zeros((8, 8))]), np.empty(GRAM_SHAPE)
    evidence.set_prior(gram, orbit, population.ECCENTRIC, population.ANY_DRAG)
    add_lines(design, 0, 8, gram)
    ours, _ = evidence.weigh(
        gram, orbit, population.ECCENTRIC, population.ANY_DRAG, (0.0, 0.0, 1.0), evidence.new_posteriors()
    )

    def normal(misses, spreads):
        return multivariate_normal.pdf(np.divide(misses, spreads), np.zeros(len(misses))) / np.prod(spreads)

    def place(kind):
        if kind < population.NEAR_BELT:
            return population.flat_density(orbit[0], tilt, 0.0)
        spreads = [population.SIGMA_MEAN_MOTION[kind], *[population.SIGMA_TILT[kind]] * 2]
        return normal([orbit[0] - EARTH_ROTATION, tilt, 0], spreads)

    shapes = [normal([eccentricity, 0], [sigma, sigma]) for sigma in population.SIGMA_ECCENTRICITY]
    area_factor = [
        normal([orbit[6] - population.AREA_TO_MASS_MEAN], [sigma]) for sigma in population.AREA_TO_MASS_SIGMA
    ]
    density = sum(population.SHARE[kind] * shapes[kind] * place(kind) for kind in range(population.CLASSES)) / TWO_PI
    density *= population.AREA_TO_MASS_SHARE @ area_factor
    drags = [normal([orbit[7] - population.BALLISTIC_MEAN], [sigma]) for sigma in population.BALLISTIC_SIGMAS]
    density *= population.BALLISTIC_SHARES @ drags
    assert ours == pytest.approx(np.log(density * TWO_PI**4 * sigmas.prod()), abs=0.01)
