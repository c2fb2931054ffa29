import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import elements_from_state
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.least_squares.normal_equations import LOG_VOLUME, PULL, SQUARE, add_lines
from stream_tracker.estimation.least_squares.smoother import smooth
from tests.tracks import START, overhead


@given(st.integers(0, 2**32 - 1))
def test_the_smoother_agrees_with_filterpys_and_gives_its_likelihood(seed):
    random, count = np.random.default_rng(seed), 5
    designs, residuals, steps = (
        random.normal(size=(count, 3, 8)),
        random.normal(size=(count, 3)),
        random.normal(0, 0.3, (count, 8, 8)),
    )
    grams, others = np.zeros((count, 10, 8)), np.zeros((count + 1, 10, 8))
    for design, residual, gram in zip(designs, residuals, grams, strict=True):
        add_lines(np.column_stack([design, residual, np.zeros((3, 7))]), 0, 3, gram)
    grams[0, :8] += np.eye(8)  # the prior
    steps[0] = 0
    smooth(np.arange(count), steps, grams, np.ones(count), np.zeros((10, 8)), others)

    reference, means, covariances, log_likelihood = KalmanFilter(dim_x=8, dim_z=3), [], [], 0.0
    noises = [step.T @ step for step in steps]
    for design, residual, noise in zip(designs, residuals, noises, strict=True):
        reference.predict(Q=noise)
        reference.H = design
        reference.update(residual[:, None])
        means.append(reference.x.copy())
        covariances.append(reference.P.copy())
        log_likelihood += multivariate_normal.logpdf(reference.y.ravel(), cov=reference.S) + 1.5 * np.log(2 * np.pi)
    for node in range(count - 2, -1, -1):  # Rauch, Tung and Striebel
        gain = covariances[node] @ np.linalg.inv(covariances[node] + noises[node + 1])
        means[node] = means[node] + gain @ (means[node + 1] - means[node])
    for total, mean in zip(others[:count] + grams, means, strict=True):
        ours = np.linalg.solve(total[:8], total[PULL])
        assert ours == pytest.approx(mean.ravel(), abs=1e-8)
        twice = total[SQUARE, 0] - ours @ total[PULL] + total[SQUARE, LOG_VOLUME] + np.linalg.slogdet(total[:8])[1]
        assert -twice / 2 == pytest.approx(log_likelihood, abs=1e-7)


@pytest.mark.parametrize("orbit", [overhead(), overhead(7000, 0.001, 53)], ids=["geo", "leo"])
def test_process_noise_is_that_of_random_burns(orbit):
    random, sigmas, times, ends = (
        np.random.default_rng(3),
        np.array([0.3, 0.5, 0.4]),
        START + np.linspace(0, DAY / 2, 24),
        [],
    )
    for _ in range(150):
        state, time = orbit.state_gcrf, START
        for then in np.sort(random.uniform(times[0], times[-1], 16)):
            state, time = propagate_state(state, time, [then], 0.025, 0.04)[0], then
            state[3:] += random.normal(0, sigmas * np.sqrt(0.5 / 16)) @ local_axes(state) / 1000
        ends.append(elements_from_state(propagate_state(state, time, times[-1:], 0.025, 0.04)[0]))
    coasted = elements_from_state(orbit.states_at(times[-1:])[0])
    misses = np.array(ends) - coasted
    misses[:, 5] = (misses[:, 5] + np.pi) % (2 * np.pi) - np.pi
    there = Orbit(
        times[-1], np.append(coasted, orbit.mean[6:]), orbit.covariance, Dynamics(noise_rtn_m_s=tuple(sigmas))
    )
    squares = (misses @ np.linalg.inv(process_noise(there, DAY / 2)[:6, :6]) * misses).sum(axis=1)
    assert 4.5 < squares.mean() < 7.5
