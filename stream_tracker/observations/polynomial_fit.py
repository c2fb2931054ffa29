"""Polynomial fits to the images of one tracklet: outliers, curvature, and the nodes for normal points."""

import math

import numpy as np

from stream_tracker.compiled import Array, kernel

MAX_TERMS = 16
INFLATION_SIGMAS = 3.0  # scatter beyond this widens a tracklet's sigmas

_OUTLIER_CHI_SQUARE = 18.4  # two axes; one good image in ten thousand exceeds it


@kernel
def is_improbable(chi_square: float, freedom: float, sigmas: float) -> bool:
    """Whether chi-square lies further out than so many sigmas of a normal (Wilson and Hilferty 1931)."""
    if freedom <= 0.0:
        return False
    spread = 2.0 / (9.0 * freedom)
    return not chi_square <= freedom * (1.0 - spread + sigmas * math.sqrt(spread)) ** 3


@kernel
def orthonormal_basis(times: Array, weights: Array, terms: int) -> tuple[Array, Array]:
    """Polynomials orthonormal over the images, as values [term, image] and as their three-term recurrence."""
    count = times.shape[0]
    basis, recurrence = np.zeros((terms, count)), np.zeros((terms, 2))
    for term in range(terms):
        size = centre = 0.0
        for i in range(count):
            value = 1.0
            if term > 0:
                value = (times[i] - recurrence[term - 1, 0]) * basis[term - 1, i]
            if term > 1:
                value -= recurrence[term - 1, 1] * basis[term - 2, i]
            basis[term, i] = value
            size += weights[i] * value * value
            centre += weights[i] * value * value * times[i]
        recurrence[term, 0], recurrence[term, 1] = centre / size, math.sqrt(size)
        for i in range(count):
            basis[term, i] /= recurrence[term, 1]
    return basis, recurrence


@kernel
def basis_at(recurrence: Array, time: float, values: Array) -> None:
    """Fill values [derivative 0-2, term]. The extra last term, left unscaled, has the Gauss nodes as roots."""
    terms = recurrence.shape[0]
    values[0, 0], values[1, 0], values[2, 0] = 1.0 / recurrence[0, 1], 0.0, 0.0
    for term in range(terms):
        scale = recurrence[term + 1, 1] if term + 1 < terms else 1.0
        for order in range(3):
            value = (time - recurrence[term, 0]) * values[order, term]
            if order > 0:
                value += order * values[order - 1, term]
            if term > 0:
                value -= recurrence[term, 1] * values[order, term - 1]
            values[order, term + 1] = value / scale


@kernel
def gauss_nodes(recurrence: Array, latest: float) -> Array:
    """Ascending nodes, by Newton's method from the right with the roots already found divided out."""
    terms = recurrence.shape[0]
    nodes, values = np.empty(terms), np.empty((3, terms + 1))
    for index in range(terms - 1, -1, -1):
        node = latest + 0.1
        for _ in range(200):
            basis_at(recurrence, node, values)
            found = 0.0
            for other in range(index + 1, terms):
                found += 1.0 / (node - nodes[other])
            step = values[0, terms] / (values[1, terms] - values[0, terms] * found)
            node -= step
            if not abs(step) > 1e-12:
                break
        nodes[index] = node
    return nodes


@kernel
def project(basis: Array, weights: Array, samples: Array) -> Array:
    """Coefficients [term, column] of the fit to samples [image, column]."""
    coefficients = np.zeros((basis.shape[0], samples.shape[1]))
    for term in range(basis.shape[0]):
        for i in range(samples.shape[0]):
            for column in range(samples.shape[1]):
                coefficients[term, column] += weights[i] * basis[term, i] * samples[i, column]
    return coefficients


@kernel
def _misfit(times: Array, weights: Array, directions: Array, terms: int) -> tuple[float, int, float, float]:
    """Chi-square, the worst image, and the fall in chi-square on dropping it or the next worst."""
    basis, _ = orthonormal_basis(times, weights, terms)
    coefficients = project(basis, weights, directions)
    total, worst, largest, next_largest = 0.0, 0, 0.0, 0.0
    for i in range(times.shape[0]):
        square = along = 0.0
        for axis in range(3):
            residual = directions[i, axis]
            for term in range(terms):
                residual -= coefficients[term, axis] * basis[term, i]
            square += weights[i] * residual * residual
            along += residual * directions[i, axis]
        square = max(square - weights[i] * along * along, 0.0)  # along the sight line is no error
        leverage = 0.0
        for term in range(terms):
            leverage += weights[i] * basis[term, i] ** 2
        total += square
        fall = square / max(1.0 - leverage, 1e-9)
        if fall > largest:
            worst, largest, next_largest = i, fall, largest
        elif fall > next_largest:
            next_largest = fall
    return total, worst, largest, next_largest


@kernel
def clean_arc(times: Array, weights: Array, directions: Array, terms: int) -> tuple[int, float, int]:
    """Zero the weights of outliers. Gives the terms that the arc needs, its chi-square and their freedom."""
    kept = times.shape[0]
    while kept > terms:
        total, worst, fall, next_fall = _misfit(times, weights, directions, terms)
        spare = kept - terms - 1
        if spare < 1 or not (fall > _OUTLIER_CHI_SQUARE or is_improbable(total, 2.0 * (kept - terms), 3.5)):
            return terms, total, 2 * (kept - terms)
        # An image is judged against the scatter of the others too, as the stated noise may be too small.
        scatter = max((total - fall) / (2.0 * spare), 1.0)
        curved = _misfit(times, weights, directions, terms + 1)[0] if terms < MAX_TERMS else total
        if curved < 0.25 * total and curved + 6.0 < total - fall:
            terms += 1
        elif fall > 0.6 * _OUTLIER_CHI_SQUARE * scatter and (spare > 1 or fall > next_fall + 6.0 * scatter):
            weights[worst] = 0.0
            kept -= 1
        elif spare > 4 and 4 * kept > 3 * times.shape[0] and fall > 25 * _OUTLIER_CHI_SQUARE and fall > 0.2 * total:
            weights[worst] = 0.0  # one of several outliers that hide each other
            kept -= 1
        else:
            return terms, total, 2 * (kept - terms)
    return terms, 0.0, 0
