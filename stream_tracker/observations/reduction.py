"""The compiled part of intake: from a table of images to normal points and an attributable."""

import math
from typing import Any

import numpy as np

from stream_tracker.astro.constants import EARTH_ROTATION, MU
from stream_tracker.astro.ephemeris import POLE, ground_state, sky_vector
from stream_tracker.astro.forces.perturbations import point_mass
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled, store, unit, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.directions import aberrated, carried, direction_of, east_and_north
from stream_tracker.observations.polynomial_fit import (
    INFLATION_SIGMAS,
    MAX_TERMS,
    basis_at,
    clean_arc,
    gauss_nodes,
    is_improbable,
    orthonormal_basis,
    project,
)

_TIME, _RA, _DEC, SIGMA, _RANGE, _SIGMA_RANGE, _OBSERVER = range(7)  # columns of an image
IMAGE_SIZE = 9
_SIGHT, _PLACE, _DISTANCE = 0, 3, 6  # columns that are fitted
_LOW_ORBIT_RATE = 1.2e-3


@kernel
def _terms_needed(images: Array, samples: Array, in_orbit: bool) -> int:
    """Polynomial terms that an arc of this length on the sky can show above its noise."""
    count = images.shape[0]
    half_span = 0.5 * (images[count - 1, _TIME] - images[0, _TIME])
    half_arc = 0.5 * norm(moved(vector_at(samples[count - 1], _SIGHT), vector_at(samples[0], _SIGHT), -1.0))
    half_arc = max(half_arc, half_span * (_LOW_ORBIT_RATE if in_orbit else EARTH_ROTATION))
    terms, amplitude = min(2, count), half_arc * half_arc
    while terms < min(count, MAX_TERMS) and amplitude > images[0, SIGMA]:
        terms += 1
        amplitude *= min(0.7 * half_arc, 0.5)
    return terms


@kernel
def _keep_for_ranges(images: Array, weights: Array) -> int:
    """Ranges on some images only cannot be smoothed, so each image is its own point. Thin them to fit, evenly."""
    counts, seen, kept = np.zeros(2), np.zeros(2), 0
    for i in range(images.shape[0]):
        counts[int(images[i, _RANGE] > 0.0)] += weights[i] > 0.0
    ranged_room = min(counts[1], max(MAX_TERMS - counts[0], 0.5 * MAX_TERMS))
    for i in range(images.shape[0]):
        if weights[i] > 0.0:
            kind = int(images[i, _RANGE] > 0.0)
            room = ranged_room if kind else MAX_TERMS - ranged_room
            if (seen[kind] * room) % counts[kind] >= room:
                weights[i] = 0.0
            seen[kind] += 1.0
            kept += weights[i] > 0.0
    return kept


@kernel
def _fitted(coefficients: Array, values: Array, order: int, column: int, time_scale: float) -> Vector:
    total = (0.0, 0.0, 0.0)
    for term in range(coefficients.shape[0]):
        total = moved(total, vector_at(coefficients[term], column), values[order, term])
    return scaled(total, time_scale**-order)


@kernel
def _sigma(values: Array, order: int, time_scale: float) -> float:
    total = 0.0
    for term in range(values.shape[1] - 1):
        total += values[order, term] ** 2
    return math.sqrt(total) * time_scale**-order


@kernel
def reduce_images(
    sky: Array, images: Array, itrf: Vector, in_orbit: bool, astrometric: bool
) -> tuple[Array, int, tuple[Any, ...], float, int]:
    """Normal points, the count of images left out, the fields of an `Attributable`, and the scatter with its freedom.

    The sigma of an image that is left out becomes inf. The scatter is NaN if a point is not finite.
    """
    count = images.shape[0]
    middle = 0.5 * (images[0, _TIME] + images[count - 1, _TIME])
    time_scale = max(images[count - 1, _TIME] - middle, 1e-3)
    times, weights, samples = np.empty(count), np.empty(count), np.zeros((count, 9))
    range_ratio, ranged = 0.0, 0
    for i in range(count):
        direction = direction_of(images[i, _RA], images[i, _DEC])
        store(samples[i], _SIGHT, aberrated(sky, images[i, _TIME], direction, 1.0 if astrometric else 0.0))
        store(samples[i], _PLACE, vector_at(images[i], _OBSERVER))
        samples[i, _DISTANCE] = images[i, _RANGE]
        times[i], weights[i] = (images[i, _TIME] - middle) / time_scale, images[i, SIGMA] ** -2
        if images[i, _RANGE] > 0.0:
            ranged += 1
            range_ratio = max(range_ratio, images[i, _SIGMA_RANGE] / images[i, SIGMA])

    terms, scatter, freedom = clean_arc(times, weights, samples, _terms_needed(images, samples, in_orbit))
    # Where an outlier cannot be told from its neighbours, the whole tracklet counts for less.
    inflation = math.sqrt(scatter / freedom) if is_improbable(scatter, float(freedom), INFLATION_SIGMAS) else 1.0
    if 0 < ranged < count:
        terms = _keep_for_ranges(images, weights)
    basis, recurrence = orthonormal_basis(times, weights, terms)
    coefficients, values = project(basis, weights, samples), np.empty((3, terms + 1))

    epoch = middle + recurrence[0, 0] * time_scale
    basis_at(recurrence, recurrence[0, 0], values)
    direction = unit(_fitted(coefficients, values, 0, _SIGHT, time_scale))
    east, north = east_and_north(direction)
    rate = _fitted(coefficients, values, 1, _SIGHT, time_scale)
    bend = _fitted(coefficients, values, 2, _SIGHT, time_scale)
    sigma = inflation * _sigma(values, 0, time_scale)
    observer, velocity = ground_state(sky, epoch, itrf)
    acceleration = scaled(cross(sky_vector(sky, epoch, POLE), velocity), EARTH_ROTATION)
    if in_orbit:
        observer = _fitted(coefficients, values, 0, _PLACE, time_scale)
        velocity = _fitted(coefficients, values, 1, _PLACE, time_scale)
        acceleration = point_mass(observer, -MU)
    summary = (
        epoch,
        direction,
        east,
        north,
        (dot(rate, east), dot(rate, north)),
        (dot(bend, east), dot(bend, north)),
        sigma,
        inflation * _sigma(values, 1, time_scale),
        inflation * _sigma(values, 2, time_scale),
        _fitted(coefficients, values, 0, _DISTANCE, time_scale)[0] if ranged == count else 0.0,
        sigma * range_ratio if ranged == count else 0.0,
        observer,
        velocity,
        acceleration,
    )

    nodes, points = gauss_nodes(recurrence, 1.0), np.zeros((terms, point.POINT_SIZE))
    for index in range(terms):
        row, time = points[index], middle + nodes[index] * time_scale
        basis_at(recurrence, nodes[index], values)
        sight = unit(_fitted(coefficients, values, 0, _SIGHT, time_scale))
        observer, velocity = ground_state(sky, time, itrf)
        if in_orbit:
            observer = _fitted(coefficients, values, 0, _PLACE, time_scale)
            velocity = _fitted(coefficients, values, 1, _PLACE, time_scale)
        row[point.TIME], row[point.SIGMA] = time, inflation * _sigma(values, 0, time_scale)
        store(row, point.OBSERVER, observer)
        store(row, point.OBSERVER_VELOCITY, velocity)
        store(row, point.DIRECTION, sight)
        store(row, point.EAST, carried(east, direction, sight))
        store(row, point.NORTH, carried(north, direction, sight))
        shift = aberrated(sky, time, sight, 1.0)
        row[point.ABERRATION_EAST] = dot(shift, vector_at(row, point.EAST))
        row[point.ABERRATION_NORTH] = dot(shift, vector_at(row, point.NORTH))
        if ranged == count:
            row[point.RANGE] = _fitted(coefficients, values, 0, _DISTANCE, time_scale)[0]
            row[point.SIGMA_RANGE] = row[point.SIGMA] * range_ratio
        elif ranged > 0:
            for i in range(count):
                if images[i, _RANGE] > 0.0 and abs(images[i, _TIME] - time) < 1e-5:
                    row[point.RANGE], row[point.SIGMA_RANGE] = images[i, _RANGE], images[i, _SIGMA_RANGE]
        for entry in range(point.POINT_SIZE):
            scatter += 0.0 * row[entry]
    left_out = 0
    for i in range(count):
        if weights[i] == 0.0:
            images[i, SIGMA], left_out = math.inf, left_out + 1
    return points, left_out, summary, scatter, freedom
