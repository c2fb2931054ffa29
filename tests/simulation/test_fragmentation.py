import numpy as np
import pytest
from scipy import stats

from stream_tracker.simulation.fragmentation import draw_fragments


def many_explosions(count):
    random = np.random.default_rng(4)
    return [np.concatenate(part) for part in zip(*(draw_fragments(count, random) for _ in range(100)), strict=True)]


def test_counts_follow_the_power_law():
    lengths = many_explosions(239)[0]
    counts = [np.sum(lengths > size) / 100 for size in (0.0999, 0.15, 0.25, 1.0)]
    assert counts == pytest.approx([239, 125, 55, 6], rel=0.1)


def test_kicks_are_isotropic_and_log_normal_about_the_area_to_mass():
    _, area_to_mass, delta_vs = many_explosions(239)
    speeds = np.linalg.norm(delta_vs, axis=1)
    excess = np.log10(speeds * 1000) - 0.2 * np.log10(area_to_mass)
    assert stats.kstest(excess, stats.norm(1.85, 0.4).cdf).pvalue > 0.01
    assert all(stats.kstest(axis / speeds, stats.uniform(-1, 2).cdf).pvalue > 0.01 for axis in delta_vs.T)


def test_area_to_mass_has_the_models_mean_for_large_and_small_fragments():
    lengths, area_to_mass, _ = many_explosions(2000)
    assert np.log10(area_to_mass[lengths > 1]).mean() == pytest.approx(-0.9, abs=0.05)
    assert np.log10(area_to_mass[(lengths > 0.057) & (lengths < 0.08)]).mean() == pytest.approx(-1.0, abs=0.02)
