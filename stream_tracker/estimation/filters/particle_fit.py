"""The particle filter's kernel: at each range and range rate, the angles and rates that best fit the sightings."""

import math

import numpy as np

from stream_tracker.astro.constants import MU
from stream_tracker.astro.forces.gravity import oblateness
from stream_tracker.astro.vectors import Vector, cosine_sine, dot, moved, norm, scaled, store, unit, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations.pointing import line_of_sight

# A sighting: seconds since the reference, observer, direction, axes along and across the motion, and 1 / sigma^2.
SECONDS, OBSERVER, DIRECTION, ALONG, ACROSS, WEIGHT, RANGE, RANGE_WEIGHT = 0, 1, 4, 7, 10, 13, 14, 15
# On a tracklet's last sighting: how much of their weighted sum an error that they share explains. Else -1.
SHARED = 16
# A result: the state at the reference, the misfit, and the part of it that is due to the limits.
STATE, MISFIT, TRESPASS = 0, 6, 7

_SHIFT, _SPEED_UP, _SIDE_SHIFT, _TURN, _MISS = range(5)  # a line of the normal equations

UNBOUND = 1e30
_PASSES = 8


@kernel
def _anomaly_swept(mean: float, e_cosine: float, e_sine: float) -> tuple[float, float]:
    """Cosine and sine of the change in eccentric anomaly. Over a short arc this is far cheaper than elements."""
    angle = min(max(mean / (1.0 - e_cosine), -2.0), 2.0)
    cosine = sine = step = 0.0
    for _ in range(30):
        cosine, sine = cosine_sine(angle)
        miss = mean - angle + e_cosine * sine - e_sine * (1.0 - cosine)
        step = min(max(miss / (1.0 - e_cosine * cosine + e_sine * sine), -0.5), 0.5)
        if abs(step) < 1e-5:
            break
        angle += step
    return cosine - step * sine, sine + step * cosine


@kernel
def _add_outer(gram: Array, weight: float, line: Array) -> None:
    for i in range(_MISS + 1):
        for j in range(i + 1):
            gram[i, j] += weight * line[i] * line[j]


@kernel
def _solve(gram: Array, step: Array) -> float:
    """By elimination on the lower triangle, which the misses border. Gives the fall in chi-square."""
    before = gram[_MISS, _MISS]
    for pivot in range(_MISS):
        for i in range(_MISS, pivot, -1):
            for j in range(pivot + 1, i + 1):
                gram[i, j] -= gram[i, pivot] * gram[j, pivot] / gram[pivot, pivot]
    for i in range(_MISS - 1, -1, -1):
        left = gram[_MISS, i]
        for j in range(i + 1, _MISS):
            left -= gram[j, i] * step[j]
        step[i] = left / gram[i, i]
    return before - gram[_MISS, _MISS]


@kernel
def fit_particles(
    sightings: Array, reference: Array, ranges: Array, range_rates: Array, bounds: Vector, results: Array
) -> None:
    """`reference` has rows observer, its velocity, direction, its rate, along and across.

    `bounds` are the least perigee radius, the greatest apogee radius, and their relative softness.
    """
    along, across = vector_at(reference[4], 0), vector_at(reference[5], 0)
    gram, sums, line = np.empty((_MISS + 1, _MISS + 1)), np.zeros((2, _MISS + 1)), np.empty(_MISS + 1)
    for particle in range(ranges.shape[0]):
        distance, result = ranges[particle], results[particle]
        direction, turning = vector_at(reference[2], 0), vector_at(reference[3], 0)
        drift = moved(vector_at(reference[1], 0), direction, range_rates[particle])
        result[MISFIT], result[TRESPASS] = UNBOUND, UNBOUND
        for attempt in range(_PASSES):
            position = moved(vector_at(reference[0], 0), direction, distance)
            velocity = moved(drift, turning, distance)
            radius = norm(position)
            a = 1.0 / (2.0 / radius - dot(velocity, velocity) / MU)
            e_cosine, e_sine = 1.0 - radius / a, dot(position, velocity) / math.sqrt(MU * a)
            e, n = math.sqrt(e_cosine * e_cosine + e_sine * e_sine), math.sqrt(MU / a) / a
            if not e < 0.999:
                break
            trespass = (max(1.0 - a * (1.0 - e) / bounds[0], a * (1.0 + e) / bounds[1] - 1.0, 0.0) / bounds[2]) ** 2
            if attempt == 0 and a * (1.0 - e) < (0.6 - 8.0 * bounds[2]) * bounds[0]:  # the rates may be rough
                break
            bulge = oblateness(position, (0.0, 0.0, 1.0))
            gram.fill(0.0)
            misfit = 0.0
            for index in range(sightings.shape[0]):
                row = sightings[index]
                t = row[SECONDS]
                cosine, sine = _anomaly_swept(n * t, e_cosine, e_sine)
                f, g = 1.0 - (1.0 - cosine) * a / radius, (sine * radius / a + e_sine * (1.0 - cosine)) / n
                place = moved(scaled(position, f), velocity, g)
                shrink = 1.0 / (1.0 - e_cosine * cosine + e_sine * sine)
                motion = moved(
                    scaled(velocity, 1.0 - (1.0 - cosine) * shrink), position, -n * a * sine * shrink / radius
                )
                sight = line_of_sight(moved(place, bulge, 0.5 * t * t), motion, vector_at(row, OBSERVER))
                length = norm(sight)
                miss = moved(vector_at(row, DIRECTION), sight, -1.0 / length)
                misfit += row[WEIGHT] * dot(miss, miss) + row[RANGE_WEIGHT] * (length - row[RANGE]) ** 2
                # Lagrange's f and g are Jacobian enough: the next pass makes up what they lack.
                f, g = f * distance / length, g * distance / length
                for side in range(2):
                    # From a second site, or far along a pass, a move along the track shows across it too.
                    axis = vector_at(row, ACROSS if side else ALONG)
                    line[_SHIFT], line[_SPEED_UP] = f * dot(axis, along), g * dot(axis, along)
                    line[_SIDE_SHIFT], line[_TURN] = f * dot(axis, across), g * dot(axis, across)
                    line[_MISS] = dot(miss, axis)
                    _add_outer(gram, row[WEIGHT], line)
                    for i in range(_MISS + 1):
                        sums[side, i] += row[WEIGHT] * line[i]
                    if row[SHARED] >= 0.0:
                        _add_outer(gram, -row[SHARED], sums[side])
                        misfit -= row[SHARED] * sums[side, _MISS] ** 2
                        sums[side].fill(0.0)
            fall = _solve(gram, line)
            direction = unit(moved(moved(direction, along, line[_SHIFT]), across, line[_SIDE_SHIFT]))
            turning = moved(moved(turning, along, line[_SPEED_UP]), across, line[_TURN])
            left = max(misfit - fall, 0.0)
            store(result, STATE, moved(vector_at(reference[0], 0), direction, distance))
            store(result, STATE + 3, moved(drift, turning, distance))
            result[MISFIT], result[TRESPASS] = left + trespass, trespass
            if fall < 30.0 or left > 100.0 + 0.1 * fall:  # settled, or hopeless by more than the Jacobian can err
                break
        else:
            result[MISFIT] += fall
