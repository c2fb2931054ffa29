"""Solve linearised normal equations under the population's prior, and weigh the result against "unrelated"."""

import math

import numpy as np

from stream_tracker.admissible_regions import population
from stream_tracker.admissible_regions.population import (
    AREA_TO_MASS_MEAN,
    AREA_TO_MASS_SHARE,
    AREA_TO_MASS_SIGMA,
    BALLISTIC_MEAN,
    BALLISTIC_SHARES,
    BALLISTIC_SIGMAS,
    SIGMA_ECCENTRICITY,
)
from stream_tracker.astro.constants import EARTH_ROTATION, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    COEFFICIENT_BITS,
    ECCENTRICITY_BITS,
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
from stream_tracker.compiled.simd import choose, lane, lanes_of, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.least_squares.normal_equations import (
    LOG_VOLUME,
    PULL,
    SQUARE,
    copy_gram,
    fill_covariance,
    solve,
)

MEAN = ORBIT_SIZE  # the row of a posterior that follows its covariance

WIDE, FITTED, _TRIAL, _BRANCH = range(4)  # the posteriors that `weigh` fills
_WIDEST = len(AREA_TO_MASS_SIGMA) - 1
_FAR_FROM_ROUND = 200.0  # a chi-square that no narrower class can make up for


@kernel
def set_prior(gram: Array, orbit: Array, kind: int, widest_drag: int) -> None:
    """The eccentricity prior of a population class, the widest force priors, and a light damping of the rest."""
    shape, tilt = SIGMA_ECCENTRICITY[kind], 1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2
    sunlight, air = AREA_TO_MASS_SIGMA[_WIDEST], BALLISTIC_SIGMAS[widest_drag]
    sigmas = lanes_of(0.5 * orbit[MEAN_MOTION], shape, shape, tilt, tilt, math.inf, sunlight, air)
    centres = lanes_of(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, AREA_TO_MASS_MEAN, BALLISTIC_MEAN)
    weights, misses = (
        1.0 / (sigmas * sigmas),
        choose(ECCENTRICITY_BITS | COEFFICIENT_BITS, centres - load_lanes(orbit, 0), 0.0),
    )
    for i in range(ORBIT_SIZE):
        store_lanes(choose(1 << i, weights, 0.0), gram, i, 0)
    store_lanes(weights * misses, gram, PULL, 0)
    store_lanes(choose(1, sum_lanes(weights * misses * misses), 0.0), gram, SQUARE, 0)


@kernel
def _condition(posterior: Array, index: int, value: float, variance: float) -> tuple[float, float]:
    """Kalman update by a measurement of one entry. Gives its chi-square, and the inverse of its variance."""
    row, miss = load_lanes(posterior, index, 0), value - posterior[MEAN, index]
    weight = 1.0 / (max(posterior[index, index], 0.0) + variance)
    for i in range(ORBIT_SIZE):
        store_lanes(load_lanes(posterior, i, 0) - lane(row, i) * row * weight, posterior, i, 0)
    store_lanes(load_lanes(posterior, MEAN, 0) + miss * row * weight, posterior, MEAN, 0)
    return miss * miss * weight, weight


@kernel
def _narrow_class(posterior: Array, kind: int, earlier: int, equator: tuple[float, float]) -> tuple[float, float]:
    """Swap one class's Gaussian priors for those of a narrower one. Gives the Bayes factor, and its chi-square."""
    square, scale = 0.0, 1.0
    for index in range(TILT_Y + 1):
        if ECCENTRICITY_X <= index <= ECCENTRICITY_Y:
            centre, sigma, was = 0.0, SIGMA_ECCENTRICITY[kind], SIGMA_ECCENTRICITY[earlier]
        elif kind < population.NEAR_BELT:
            continue
        elif index == MEAN_MOTION:
            centre, sigma, was = (
                EARTH_ROTATION,
                population.SIGMA_MEAN_MOTION[kind],
                population.SIGMA_MEAN_MOTION[earlier],
            )
        else:
            centre, sigma, was = equator[index - TILT_X], population.SIGMA_TILT[kind], population.SIGMA_TILT[earlier]
        widening = was * was / (was * was - sigma * sigma) if was > 0.0 else 1.0  # a sigma of zero is a flat prior
        added, weight = _condition(posterior, index, centre, widening * sigma * sigma)
        square, scale = square + added, scale * weight * (widening * was * was if was > 0.0 else 1.0 / TWO_PI)
    return math.sqrt(scale) * math.exp(-0.5 * square), square


@kernel
def new_posteriors() -> Array:
    """Room for `weigh`."""
    return np.zeros((4, SQUARE + 1, ORBIT_SIZE))


@kernel
def _choose_class(
    posterior: Array, entry: int, mean: float, shares: Array, sigmas: Array, widest: int
) -> tuple[float, float]:
    """Narrow a force coefficient to its likeliest class. Gives the Bayes factor of them all, and the added misfit."""
    variance, miss = posterior[entry, entry], posterior[MEAN, entry] - mean
    if variance > 0.999 * sigmas[widest] ** 2 and abs(miss) < 0.01 * sigmas[widest]:  # the data say nothing of it
        _condition(posterior, entry, mean, sigmas[1] ** 2)
        return 1.0, 0.0
    total = best = shares[widest]
    chosen = misfit = 0.0
    for kind in range(widest):
        extra = 1.0 / (sigmas[kind] ** -2 - sigmas[widest] ** -2)
        square = miss * miss / (variance + extra)
        weight = (
            shares[kind]
            * sigmas[widest]
            / sigmas[kind]
            * math.sqrt(extra / (variance + extra))
            * math.exp(-0.5 * square)
        )
        total += weight
        if weight > best:
            best, chosen, misfit = weight, extra, square
    if chosen > 0.0:
        _condition(posterior, entry, mean, chosen)
    return total, misfit


@kernel
def weigh(
    gram: Array, orbit: Array, kind: int, widest_drag: int, pole: Vector, posteriors: Array
) -> tuple[float, float]:
    """Log evidence, by Laplace's method, and chi-square. `gram` is overwritten.

    For a `kind` below zero the Gram array holds a prior of its own; else it holds that of `set_prior`.
    The posterior WIDE becomes the solution, and FITTED the same under the likeliest force classes.
    """
    wide, fitted, trial, branch = posteriors[WIDE], posteriors[FITTED], posteriors[_TRIAL], posteriors[_BRANCH]
    log_volume = gram[SQUARE, LOG_VOLUME]
    chi_square, determinant = solve(gram)
    fill_covariance(gram, wide)
    store_lanes(load_lanes(orbit, 0) + load_lanes(gram, PULL, 0), wide, MEAN, 0)
    copy_gram(wide, fitted)
    if kind < 0:
        return -0.5 * (chi_square + log_volume + math.log(determinant)), chi_square
    area_factor, misfit = _choose_class(
        fitted, AREA_TO_MASS, AREA_TO_MASS_MEAN, AREA_TO_MASS_SHARE, AREA_TO_MASS_SIGMA, _WIDEST
    )
    drag_factor, more = _choose_class(
        fitted, BALLISTIC, BALLISTIC_MEAN, BALLISTIC_SHARES, BALLISTIC_SIGMAS, widest_drag
    )
    volume = SIGMA_ECCENTRICITY[kind] ** 2 * AREA_TO_MASS_SIGMA[_WIDEST] * BALLISTIC_SIGMAS[widest_drag] / TWO_PI
    flat, equator = population.flat_density(orbit[MEAN_MOTION], orbit[TILT_X], orbit[TILT_Y]), tilt_of(pole)
    copy_gram(fitted, trial)
    # The classes nest: each is reached by narrowing the one before, but for the circular one, which branches off.
    classes, gain, earlier = population.SHARE[kind] * flat, 1.0, kind
    for narrower in range(kind + 1, population.CLASSES):
        branches = narrower == population.CIRCULAR
        if branches:
            copy_gram(trial, branch)
        factor, square = _narrow_class(posteriors[_TRIAL + branches], narrower, earlier, equator)
        weight = gain * factor * population.SHARE[narrower] * (flat if narrower < population.NEAR_BELT else 1.0)
        classes += weight if weight > 0.0 else 0.0
        if not branches:
            gain, earlier = gain * factor, narrower
            if square > _FAR_FROM_ROUND if narrower == population.ROUND else weight < 2e-9 * classes:
                break
    return math.log(area_factor * drag_factor * classes / (volume * math.sqrt(determinant))) - 0.5 * (
        chi_square + log_volume
    ), chi_square + misfit + more
