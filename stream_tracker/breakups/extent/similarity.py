"""Binz's (2019, 5.4.1) six measures of how alike two concentric ellipsoids are.

Each takes positive definite matrices, or stacks of them that broadcast, and gives a distance: zero for equal ones.
"""

from collections.abc import Callable

import numpy as np

from stream_tracker.compiled import Array
from stream_tracker.messages.breakup_settings import Similarity


def _log_determinant(matrix: Array) -> Array:
    return np.linalg.slogdet(matrix)[1]


def _variance_ratios(first: Array, second: Array) -> Array:
    whiten = np.linalg.inv(np.linalg.cholesky(second))
    return np.maximum(np.linalg.eigvalsh(whiten @ first @ whiten.mT), 1e-300)


def frobenius(first: Array, second: Array) -> Array:
    """Equation 5.35. It depends on the units."""
    return np.linalg.norm(first - second, axis=(-2, -1))


def compound(first: Array, second: Array) -> Array:
    """Minus the logarithm of equation 5.37, with axes paired in order of length. It depends on the units."""
    (first_squares, first_axes), (second_squares, second_axes) = np.linalg.eigh(first), np.linalg.eigh(second)
    cosines = (first_axes * second_axes).sum(axis=-2)
    turn = np.sqrt(np.maximum(1 - cosines**2, 0).sum(axis=-1))
    return turn + np.linalg.norm(np.sqrt(np.abs(first_squares)) - np.sqrt(np.abs(second_squares)), axis=-1)


def kullback_leibler(first: Array, second: Array) -> Array:
    """Equation 5.39: the divergence of the first Gaussian from the second."""
    ratios = _variance_ratios(first, second)
    return (ratios - 1 - np.log(ratios)).sum(axis=-1) / 2


def foerstner(first: Array, second: Array) -> Array:
    """Equation 5.40."""
    return np.linalg.norm(np.log(_variance_ratios(first, second)), axis=-1)


def bhattacharyya(first: Array, second: Array) -> Array:
    """Equation 5.42."""
    apart = (_log_determinant(first) + _log_determinant(second)) / 2
    return np.maximum(_log_determinant((first + second) / 2) - apart, 0) / 2


def hellinger(first: Array, second: Array) -> Array:
    """Equation 5.44."""
    return np.sqrt(-np.expm1(-bhattacharyya(first, second)))


DISTANCES: dict[Similarity, Callable[[Array, Array], Array]] = {
    "frobenius": frobenius,
    "compound": compound,
    "kullback_leibler": kullback_leibler,
    "foerstner": foerstner,
    "bhattacharyya": bhattacharyya,
    "hellinger": hellinger,
}


def log_similarity(measure: Similarity, first: Array, second: Array) -> Array:
    """The logarithm of a particle's weight: Binz takes the reciprocal of every distance but the compound one."""
    distance = DISTANCES[measure](first, second)
    return -distance if measure == "compound" else -np.log(np.maximum(distance, 1e-300))
