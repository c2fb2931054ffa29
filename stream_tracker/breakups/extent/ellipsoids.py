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


def inverse_wishart(mean: Array, freedom: float, count: int, rng: np.random.Generator) -> Array:
    """Random matrices with this expected value (5.15, 5.17), by Bartlett's decomposition."""
    size = len(mean)
    factors = np.tril(rng.standard_normal((count, size, size)), -1)
    diagonal = np.arange(size)
    factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom - diagonal, (count, size)))
    roots = np.linalg.cholesky((freedom - size - 1) * mean) @ np.linalg.inv(factors).mT
    return roots @ roots.mT
