"""Extents: ellipsoids that enclose a set of points (Binz 2019, 3.4), and random ones."""

import numpy as np

from stream_tracker.compiled import Array


def squared_distances(offsets: Array, matrix: Array) -> Array:
    """Squared Mahalanobis distance of each row."""
    return (np.linalg.solve(np.linalg.cholesky(matrix), offsets.T) ** 2).sum(axis=0)


def conditioned(matrix: Array, margin: float = 1e-9) -> Array:
    """The matrix with its flattest axes widened, so that no correlation exceeds 1 - margin (5.3.5)."""
    sigmas = np.sqrt(np.diag(matrix))
    scale = np.outer(sigmas, sigmas)
    squares, axes = np.linalg.eigh(matrix / scale)
    return (axes * np.maximum(squares, margin)) @ axes.T * scale


def scaled_covariance(points: Array, floor: Array) -> tuple[Array, float]:
    """The sample covariance, grown to reach the farthest point (3.21-3.24), and the factor of that growth.

    `floor` is added first, so that few or flat points still span a volume.
    """
    covariance = conditioned(np.cov(points.T) + floor)
    growth = max(float(squared_distances(points - points.mean(axis=0), covariance).max()), 1.0)
    return growth * covariance, growth


def uniform_inside(extent: Array, count: int, rng: np.random.Generator) -> Array:
    """Offsets from the centre, spread evenly through the ellipsoid (3.25-3.27)."""
    size = len(extent)
    points = rng.standard_normal((count, size))
    points *= (rng.random(count) ** (1 / size) / np.linalg.norm(points, axis=1))[:, None]
    return points @ np.linalg.cholesky(extent).T


def inverse_wishart(mean: Array, freedom: float, count: int, rng: np.random.Generator) -> Array:
    """Random matrices with this expected value (5.15, 5.17), by Bartlett's decomposition."""
    size = len(mean)
    factors = np.tril(rng.standard_normal((count, size, size)), -1)
    diagonal = np.arange(size)
    factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom - diagonal, (count, size)))
    roots = np.linalg.cholesky((freedom - size - 1) * mean) @ np.linalg.inv(factors).mT
    return roots @ roots.mT
