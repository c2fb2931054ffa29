"""The true extent of a cloud, which estimates are compared with."""

import numpy as np

from stream_tracker.breakups.extent.ellipsoids import squared_distances
from stream_tracker.compiled import Array


def smallest_enclosing(offsets: Array, tolerance: float = 1e-5) -> Array:
    """The ellipsoid of least volume about the origin that holds every row, by Frank-Wolfe with away steps."""
    count, size = offsets.shape
    weights = np.full(count, 1 / count)
    while True:
        matrix = (offsets.T * weights) @ offsets
        squares = squared_distances(offsets, matrix)
        outer, inner = squares.argmax(), np.where(weights > 0, squares, np.inf).argmin()
        if squares[outer] <= size * (1 + tolerance):
            return matrix * squares[outer]
        chosen = outer if squares[outer] - size > size - squares[inner] else inner
        least = -weights[chosen] / (1 - weights[chosen])
        step = max((squares[chosen] / size - 1) / (squares[chosen] - 1), least) if squares[chosen] > 1 else least
        weights *= 1 - step
        weights[chosen] = 0.0 if step == least else weights[chosen] + step
