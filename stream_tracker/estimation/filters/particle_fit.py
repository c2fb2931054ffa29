"""The particle filter's kernel: at each range and range rate, the angles and rates that best fit the sightings."""

import math

from stream_tracker.astro.constants import MU
from stream_tracker.astro.forces.gravity import oblateness
from stream_tracker.astro.vectors import Vector, dot, moved, norm, scaled, store, unit, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations.pointing import line_of_sight

# A sighting: seconds since the reference, observer, direction, axes along and across the motion, and 1 / sigma^2.
SECONDS, OBSERVER, DIRECTION, ALONG, ACROSS, WEIGHT, RANGE, RANGE_WEIGHT = 0, 1, 4, 7, 10, 13, 14, 15
# On a tracklet's last sighting: how much of their weighted sum an error that they share explains. Else -1.
SHARED = 16
# A result: the state at the reference, the misfit, and the part of it that is due to the limits.
STATE, MISFIT, TRESPASS = 0, 6, 7

Sums = tuple[float, float, float, float, float]

UNBOUND = 1e30
_PASSES = 8


@kernel
def _anomaly_swept(mean: float, e_cosine: float, e_sine: float) -> tuple[float, float]:
    """Cosine and sine of the change in eccentric anomaly. Over a short arc this is far cheaper than elements."""
    angle = min(max(mean / (1.0 - e_cosine), -2.0), 2.0)
    cosine = sine = step = 0.0
    for _ in range(30):
        cosine, sine = math.cos(angle), math.sin(angle)
        miss = mean - angle + e_cosine * sine - e_sine * (1.0 - cosine)
        step = min(max(miss / (1.0 - e_cosine * cosine + e_sine * sine), -0.5), 0.5)
        if abs(step) < 1e-5:
            break
        angle += step
    return cosine - step * sine, sine + step * cosine


@kernel
def _solved(sums: Sums) -> Vector:
    """For a straight line's normal equations: offset, slope, and the fall in chi-square."""
    aa, ab, bb, ay, by = sums
    determinant = aa * bb - ab * ab
    offset, slope = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
    return offset, slope, offset * ay + slope * by


@kernel
def _added(sums: Sums, weight: float, line: Vector) -> Sums:
    aa, ab, bb, ay, by = sums
    a, b, y = line
    return aa + weight * a * a, ab + weight * a * b, bb + weight * b * b, ay + weight * a * y, by + weight * b * y


@kernel
def fit_particles(
    sightings: Array, reference: Array, ranges: Array, range_rates: Array, bounds: Vector, results: Array
) -> None:
    """`reference` has rows observer, its velocity, direction, its rate, along and across.

    `bounds` are the least perigee radius, the greatest apogee radius, and their relative softness.
    """
    along, across = vector_at(reference[4], 0), vector_at(reference[5], 0)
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
            if attempt == 0 and a * (1.0 - e) < 0.6 * bounds[0]:
                break
            bulge = oblateness(position, (0.0, 0.0, 1.0))
            forward = sideways = (0.0, 0.0, 0.0, 0.0, 0.0)
            misfit, ahead, aside = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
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
                axis = vector_at(row, ALONG)
                line = f * dot(axis, along), g * dot(axis, along), dot(miss, axis)
                forward, ahead = _added(forward, row[WEIGHT], line), moved(ahead, line, row[WEIGHT])
                axis = vector_at(row, ACROSS)
                line = f * dot(axis, across), g * dot(axis, across), dot(miss, axis)
                sideways, aside = _added(sideways, row[WEIGHT], line), moved(aside, line, row[WEIGHT])
                if row[SHARED] >= 0.0:
                    forward, sideways = _added(forward, -row[SHARED], ahead), _added(sideways, -row[SHARED], aside)
                    misfit -= row[SHARED] * (ahead[2] * ahead[2] + aside[2] * aside[2])
                    ahead = aside = (0.0, 0.0, 0.0)
            shift, speed_up, fall = _solved(forward)
            side_shift, turn, side_fall = _solved(sideways)
            direction = unit(moved(moved(direction, along, shift), across, side_shift))
            turning = moved(moved(turning, along, speed_up), across, turn)
            fall += side_fall
            left = max(misfit - fall, 0.0)
            store(result, STATE, moved(vector_at(reference[0], 0), direction, distance))
            store(result, STATE + 3, moved(drift, turning, distance))
            result[MISFIT], result[TRESPASS] = left + trespass, trespass
            if fall < 30.0 or left > 100.0 + 1e-3 * fall:  # settled, or hopeless
                break
        else:
            result[MISFIT] += fall
