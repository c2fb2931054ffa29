"""Solve linearised normal equations under the population's prior, and weigh the result against "unrelated".

A Gram matrix here is the lower triangle of the product of a whitened design with itself: slopes, then residual.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    tilt_of,
)
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.linear import copy_into, factor, invert_factored, log_add, solve_lower, solve_upper
from stream_tracker.observations.measurement import RESIDUAL
from stream_tracker.regions import population
from stream_tracker.regions.population import LIGHTNESS_MEAN, LIGHTNESS_SHARE, LIGHTNESS_SIGMA, SIGMA_ECCENTRICITY

GRAM_SIZE = RESIDUAL + 1
_WIDEST = len(LIGHTNESS_SIGMA) - 1


@kernel
def _pull(gram: Array, index: int, miss: float, sigma: float) -> None:
    gram[index, index] += 1.0 / (sigma * sigma)
    gram[RESIDUAL, index] += miss / (sigma * sigma)
    gram[RESIDUAL, RESIDUAL] += (miss / sigma) ** 2


@kernel
def add_prior(gram: Array, orbit: Array, kind: int) -> None:
    """Add the eccentricity prior of a population class, the widest force priors, and a light damping of the rest."""
    for index in range(ECCENTRICITY_X, ECCENTRICITY_Y + 1):
        _pull(gram, index, -orbit[index], SIGMA_ECCENTRICITY[kind])
    for index in range(TILT_X, TILT_Y + 1):
        _pull(gram, index, 0.0, 1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2)
    _pull(gram, MEAN_MOTION, 0.0, 0.5 * orbit[MEAN_MOTION])
    _pull(gram, AREA_TO_MASS, LIGHTNESS_MEAN - orbit[AREA_TO_MASS], LIGHTNESS_SIGMA[_WIDEST])
    _pull(gram, BALLISTIC, population.BALLISTIC_MEAN - orbit[BALLISTIC], population.BALLISTIC_SIGMA)


@kernel
def solve(gram: Array, step: Array) -> tuple[float, float]:
    """Factor in place and fill `step`. Gives the chi-square after the step, and the log of the factor's determinant."""
    log_determinant = factor(gram, ORBIT_SIZE)
    for i in range(ORBIT_SIZE):
        step[i] = gram[RESIDUAL, i]
    chi_square = gram[RESIDUAL, RESIDUAL] - solve_lower(gram, ORBIT_SIZE, step)
    solve_upper(gram, ORBIT_SIZE, step)
    return chi_square, log_determinant


@kernel
def _condition(posterior: Array, index: int, value: float, variance: float) -> float:
    """Kalman update of a covariance with its mean as an extra row. Gives the log density of the value."""
    total, miss = max(posterior[index, index], 0.0) + variance, value - posterior[ORBIT_SIZE, index]
    for j in range(ORBIT_SIZE):
        posterior[ORBIT_SIZE + 1, j] = posterior[index, j]
    for i in range(ORBIT_SIZE):
        gain = posterior[ORBIT_SIZE + 1, i] / total
        posterior[ORBIT_SIZE, i] += gain * miss
        for j in range(ORBIT_SIZE):
            posterior[i, j] -= gain * posterior[ORBIT_SIZE + 1, j]
    return -0.5 * (miss * miss / total + math.log(TWO_PI * total))


@kernel
def _narrow(posterior: Array, index: int, centre: float, sigma: float, earlier_sigma: float) -> float:
    """Swap a Gaussian prior (flat if its sigma is zero) for a narrower one. Gives the log of the Bayes factor."""
    if earlier_sigma == 0.0:
        return _condition(posterior, index, centre, sigma * sigma)
    variance = 1.0 / (1.0 / (sigma * sigma) - 1.0 / (earlier_sigma * earlier_sigma))
    return _condition(posterior, index, centre, variance) + math.log(
        math.sqrt(TWO_PI * variance) * earlier_sigma / sigma
    )


@kernel
def _narrow_class(posterior: Array, kind: int, earlier: int, pole: Vector) -> float:
    sigma, was = SIGMA_ECCENTRICITY[kind], SIGMA_ECCENTRICITY[earlier]
    gain = 0.0
    for index in range(ECCENTRICITY_X, ECCENTRICITY_Y + 1):
        gain += _narrow(posterior, index, 0.0, sigma, was)
    if kind >= population.NEAR_BELT:
        centre = (EARTH_ROTATION, 0.0, 0.0, *tilt_of(pole))
        for index in (MEAN_MOTION, TILT_X, TILT_Y):
            sigmas = population.SIGMA_MEAN_MOTION if index == MEAN_MOTION else population.SIGMA_TILT
            gain += _narrow(posterior, index, centre[index], sigmas[kind], sigmas[earlier])
    return gain


@kernel
def new_posteriors() -> Array:
    """Room for `weigh`. In each, the covariance is followed by the mean and a spare row."""
    return np.empty((4, ORBIT_SIZE + 2, ORBIT_SIZE))


@kernel
def _choose_lightness(posterior: Array) -> tuple[float, float]:
    """Narrow to the likeliest class of area to mass. Gives the log Bayes factor of them all, and the added misfit."""
    variance, miss = posterior[AREA_TO_MASS, AREA_TO_MASS], posterior[ORBIT_SIZE, AREA_TO_MASS] - LIGHTNESS_MEAN
    total = best = math.log(LIGHTNESS_SHARE[_WIDEST])
    chosen = misfit = 0.0
    for kind in range(_WIDEST):
        extra = 1.0 / (LIGHTNESS_SIGMA[kind] ** -2 - LIGHTNESS_SIGMA[_WIDEST] ** -2)
        scale = LIGHTNESS_SHARE[kind] * LIGHTNESS_SIGMA[_WIDEST] / LIGHTNESS_SIGMA[kind]
        square = miss * miss / (variance + extra)
        weight = math.log(scale * math.sqrt(extra / (variance + extra))) - 0.5 * square
        total = log_add(total, weight)
        if weight > best:
            best, chosen, misfit = weight, extra, square
    if chosen > 0.0:
        _condition(posterior, AREA_TO_MASS, LIGHTNESS_MEAN, chosen)
    return total, misfit


@kernel
def weigh(gram: Array, orbit: Array, kind: int, pole: Vector, posteriors: Array) -> tuple[float, float]:
    """Log evidence, by Laplace's method, and chi-square. `gram` is overwritten.

    For a `kind` below zero the Gram matrix holds a prior of its own; else it holds that of `add_prior`.
    posteriors[0] becomes the solution, and posteriors[1] the same under the likeliest class of area to mass.
    """
    wide, fitted, trial, branch = posteriors[0], posteriors[1], posteriors[2], posteriors[3]
    chi_square, log_determinant = solve(gram, wide[ORBIT_SIZE])
    invert_factored(gram, ORBIT_SIZE, wide)
    for i in range(ORBIT_SIZE):
        wide[ORBIT_SIZE, i] += orbit[i]
    copy_into(wide, fitted)
    evidence = -0.5 * chi_square - log_determinant
    if kind < 0:
        return evidence, chi_square
    lightness, misfit = _choose_lightness(fitted)
    volume = SIGMA_ECCENTRICITY[kind] ** 2 * LIGHTNESS_SIGMA[_WIDEST] * population.BALLISTIC_SIGMA / TWO_PI
    flat = math.log(population.flat_density(orbit[MEAN_MOTION], orbit[TILT_X], orbit[TILT_Y]))
    copy_into(fitted, trial)
    classes, gain = math.log(population.SHARE[kind]) + flat, 0.0
    # The classes nest: each is reached by narrowing the one before, but for the circular one, which branches off.
    earlier = kind
    for narrower in range(kind + 1, population.CLASSES):
        if narrower == population.CIRCULAR:
            copy_into(trial, branch)
            weight = gain + _narrow_class(branch, narrower, earlier, pole)
        else:
            weight = gain = gain + _narrow_class(trial, narrower, earlier, pole)
            earlier = narrower
        weight += math.log(population.SHARE[narrower]) + (flat if narrower < population.NEAR_BELT else 0.0)
        classes = log_add(classes, weight)
        if narrower != population.CIRCULAR and weight < classes - 20.0 and narrower != population.ROUND:
            break
    return evidence + lightness + classes - math.log(volume), chi_square + misfit
