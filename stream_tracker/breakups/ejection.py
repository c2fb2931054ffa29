"""Fits a fragment's delta-v to its sightings, given where and when the breakup was.

One sighting has four numbers and a delta-v has three, so it yields an orbit and a test of membership.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, LIGHT_SPEED, MU, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    ELEMENT_COUNT,
    MEAN_MOTION,
    ORBIT_SIZE,
    Elements,
    elements_from,
    elements_in,
    elements_of,
    in_plane_at,
    neighbours_from,
    orbit_vector,
    out_of_plane,
    position_velocity_sized,
    resized,
    semi_major_axis,
    store_elements,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.forces.dynamics import PASSIVE
from stream_tracker.astro.propagation.numerical import elements_at, feels_air, propagate_lanes
from stream_tracker.astro.propagation.secular import (
    decay_rate,
    longitude_rate_at,
    precession_rates_sized,
    turned,
)
from stream_tracker.astro.vectors import Vector, cosine_sine, dot, moved, norm, planar_norm, scaled, vector_at, wrapped
from stream_tracker.breakups import sightings as column
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lane, load_lanes, store_lanes
from stream_tracker.estimation.linear_algebra import clear, factor, invert_factored, solve_lower, solve_upper

# The unknowns: delta-v (km/s), offset from the origin (km), and area to mass less the typical one (m^2/kg).
FRAGMENT_SIZE = 7
OWN_DELTA_V, OWN_OFFSET = slice(3), slice(3, 6)
FRAGMENT_AREA_TO_MASS = 0.2
DRAG_OVER_SUNLIGHT = 1.7  # the ratio of a fragment's two coefficients
FRAGMENT_COEFFICIENTS = FRAGMENT_AREA_TO_MASS, FRAGMENT_AREA_TO_MASS * DRAG_OVER_SUNLIGHT

# An origin as one row: time, the parent's state, the scale of the delta-vs, and the errors of place and time.
ORIGIN_TIME, POSITION, VELOCITY, DELTA_V_SCALE, SLACK_KM, SLACK_S, ORIGIN_SIZE = 0, 1, 4, 7, 8, 9, 10

# Delta-vs follow a Student's t with two degrees of freedom, whose median and tail are those of NASA's model.
DELTA_V_FREEDOM = 2.0
MEDIAN_OVER_SCALE = 1.85
_LOG_DELTA_V_NORM = math.lgamma(2.5) - 1.5 * math.log(DELTA_V_FREEDOM * math.pi)
_LARGEST_DELTA_V = 0.7
_SUNLIGHT_KM_S2 = 5e-9  # on a light fragment
_DRAG_ERROR = 0.01  # the share of its effect that a fitted coefficient leaves
_LOW_KM, _ROUGH_SLACK = 9000.0, 3.0  # the semi-major axis below which propagation is rough, and the slack it adds
_HOPELESS = 200.0  # chi-square for each sighting that a step is expected to leave
_MOST_CURVED = 0.25  # the share of chi-square that a first step can leave because the model is not linear
_SPREAD = np.arange(WIDTH) - 3.5
_PER_NUDGE, _OWN = np.array([1e8, 1e8, 1e8, 1e4, 1e4, 1e4, 1e3, 0.0]), WIDTH - 1
_PASSIVE = PASSIVE.row
IMPOSSIBLE = -1e9


@kernel
def coasted_elements(orbit: Array, duration: float) -> Elements:
    elements, a = elements_of(orbit), semi_major_axis(orbit[MEAN_MOTION])
    return _coasted_at(elements, _coasting_rates(elements, a, position_velocity_sized(elements, a)[0]), duration)


@kernel
def _coasting_rates(elements: Elements, a: float, position: Vector) -> Vector:
    """Of the node, the perigee and the longitude."""
    _, node_rate, perigee_rate = precession_rates_sized(elements, a)
    return node_rate, perigee_rate, longitude_rate_at(elements, a, position, (0.0, 0.0, 0.0))


@kernel
def _coasted_at(elements: Elements, rates: Vector, duration: float) -> Elements:
    n, k, h, q, p, longitude = elements
    k, h = turned(k, h, rates[1] * duration)
    q, p = turned(q, p, rates[0] * duration)
    return n, k, h, q, p, longitude + rates[2] * duration


def coasted(elements: Array, duration: float) -> Array:
    """Two-body motion with the secular effects of the Earth's oblateness."""
    return np.array(coasted_elements(orbit_vector(elements), float(duration)))


@kernel
def drag_km(orbit: Array, age: float) -> float:
    """How far the air has moved a fragment along its orbit since the breakup."""
    return abs(
        0.5 * orbit[BALLISTIC] * decay_rate(elements_of(orbit)) * age * age * semi_major_axis(orbit[MEAN_MOTION])
    )


@kernel
def sighting_misses(elements: Elements, size_km: float, row: Array) -> tuple[float, float, float, float, float, float]:
    """Predicted less observed: east and north (km), their rates (km/s) and range (km); then the range itself."""
    return _state_misses(position_velocity_sized(elements, size_km), row)


@kernel
def _state_misses(state: tuple[Vector, Vector], row: Array) -> tuple[float, float, float, float, float, float]:
    position, velocity = state
    sight = moved(position, vector_at(row, column.OBSERVER), -1.0)
    sight = moved(sight, velocity, -norm(sight) / LIGHT_SPEED)
    motion = moved(velocity, vector_at(row, column.OBSERVER_VELOCITY), -1.0)
    east, north, distance = vector_at(row, column.EAST), vector_at(row, column.NORTH), norm(sight)
    ahead = dot(sight, vector_at(row, column.DIRECTION))
    return (
        dot(sight, east) - ahead * row[column.OFFSET_EAST],
        dot(sight, north) - ahead * row[column.OFFSET_NORTH],
        dot(motion, east) - ahead * row[column.RATE_EAST],
        dot(motion, north) - ahead * row[column.RATE_NORTH],
        (distance - row[column.RANGE]) * (row[column.SIGMA_RANGE] > 0.0),
        ahead,
    )


@kernel
def nearest_phases(orbits: Array, epochs: Array, rows: Array) -> Array:
    """[orbit, sighting, 2]: how far along each orbit (rad) a sighting is matched best, and what is left (km/s)."""
    result = np.empty((orbits.shape[0], rows.shape[0], 2))
    for index in range(orbits.shape[0]):
        start, size = elements_of(orbits[index]), semi_major_axis(orbits[index, MEAN_MOTION])
        rates = _coasting_rates(start, size, position_velocity_sized(start, size)[0])
        for seen in range(rows.shape[0]):
            row = rows[seen]
            n, k, h, _, _, longitude = elements = _coasted_at(start, rates, row[column.TIME] - epochs[index])
            # Steps of eccentric anomaly, which do not jump over a perigee.
            best, least, best_phase, step = 0.0, 1e30, 0.0, TWO_PI / 16
            for trial in range(6):
                step *= 0.25 if trial > 1 else 1.0
                angles = (best if trial > 1 else math.pi * trial) + step * load_lanes(_SPREAD, 0)
                cosine, sine = cosine_sine(angles)
                phases = angles + h * cosine - k * sine
                state = out_of_plane(elements, in_plane_at(elements, size, cosine, sine))
                east, north, east_rate, north_rate, far, ahead = _state_misses(state, row)
                misses = east * east + north * north + far * far + min(ahead, 0.0) * min(ahead, 0.0)
                misses = n * n * misses + east_rate * east_rate + north_rate * north_rate
                for at in range(WIDTH):
                    if lane(misses, at) < least:
                        best, least, best_phase = lane(angles, at), lane(misses, at), lane(phases, at)
            result[index, seen, 0], result[index, seen, 1] = wrapped(best_phase - longitude), math.sqrt(least)
    return result


@kernel
def _fill_orbits(elements: Elements, areas: Lanes, orbits: Array) -> None:
    """From the first lanes. The last row is always the last lane."""
    for row in range(orbits.shape[0]):
        at = _OWN if row == orbits.shape[0] - 1 else row
        for entry in range(ELEMENT_COUNT):
            orbits[row, entry] = lane(elements[entry], at)
        orbits[row, AREA_TO_MASS], orbits[row, BALLISTIC] = lane(areas, at), DRAG_OVER_SUNLIGHT * lane(areas, at)


@kernel
def fit_fragment(
    sky: Array, origin: Array, rows: Array, unknowns: Array, covariance: Array, propagated: Array
) -> tuple[float, float]:
    """Gauss-Newton from `unknowns`, in place. Gives the log density of the sightings, and their chi-square.

    Three unknowns are fitted under `coasted`, with noise for what that leaves out; seven under the full forces.
    It fills in their `covariance`, and `propagated` [size + 1, 8] with the neighbours of the orbit and then the orbit
    itself, at the last sighting.
    """
    size, count = unknowns.shape[0], rows.shape[0]
    full = size == FRAGMENT_SIZE
    position, velocity = vector_at(origin, POSITION), vector_at(origin, VELOCITY)
    radius, scale = norm(position), origin[DELTA_V_SCALE]
    rough = 2.0 * MU / radius - dot(velocity, velocity) > MU / _LOW_KM  # the finer field would cost three times as much
    times, jacobian, orbits = np.empty(count), np.empty(WIDTH), np.empty((WIDTH, ORBIT_SIZE))
    for seen in range(count):
        times[seen] = rows[seen, column.TIME]
    path, normal, step = np.empty((0, 0, 0)), np.empty((size, size)), np.empty(size)
    for iteration in range(12):
        # A lane has one unknown nudged, and the last has none.
        delta_v = vector_at(unknowns, 0)
        speed, place, area = norm(delta_v), position, FRAGMENT_AREA_TO_MASS + choose(64, 1e-3 * full, 0.0)
        if full:
            place, area = moved(place, vector_at(unknowns, 3), 1.0), area + unknowns[6]
        places = moved(place, (choose(8, 1.0, 0.0), choose(16, 1.0, 0.0), choose(32, 1.0, 0.0)), 1e-4 * full)
        paces = moved(
            moved(velocity, delta_v, 1.0), (choose(1, 1.0, 0.0), choose(2, 1.0, 0.0), choose(4, 1.0, 0.0)), 1e-8
        )
        start, axes = neighbours_from(places, paces)
        elements = start
        n, axis_km = lane(start[MEAN_MOTION], _OWN), lane(axes, _OWN)
        eccentricity = lane(planar_norm(start[ECCENTRICITY_X], start[ECCENTRICITY_Y]), _OWN)
        if not (speed < 2.0 * _LARGEST_DELTA_V and eccentricity < 0.97):
            break
        perigee, rates = axis_km * (1.0 - eccentricity), _coasting_rates(start, axes, places)
        if full:
            if not (perigee > EARTH_RADIUS + 80.0 and abs(unknowns[6]) < 50.0):
                break
            _fill_orbits(start, area, orbits)
            path = propagate_lanes(sky, _PASSIVE, orbits, origin[ORIGIN_TIME], times, rough)
        for i in range(size):
            step[i] = 0.0
        clear(normal)

        unplaced = math.sqrt(origin[SLACK_KM] ** 2 + (origin[SLACK_S] * speed) ** 2)
        chi_square = log_density = 0.0
        for seen in range(count):
            row, age = rows[seen], times[seen] - origin[ORIGIN_TIME]
            elements = elements_in(path[seen], 0) if full else _coasted_at(start, rates, age)
            sizes = resized(axes, elements[MEAN_MOTION] / start[MEAN_MOTION]) if full else axes
            misses = sighting_misses(elements, sizes, row)
            distance = lane(misses[5], _OWN)
            if not distance > 1.0:
                return IMPOSSIBLE, -IMPOSSIBLE
            # What the model leaves out, in km: the short-period terms of oblateness, sunlight, and the origin's error.
            if full:
                slack = (0.02 + 1e-6 * age) * (1.0 + _ROUGH_SLACK * rough) + _DRAG_ERROR * drag_km(orbits[_OWN], age)
            else:
                slack = J2 * EARTH_RADIUS**2 / perigee * (1.0 + 0.02 * n * age) + _SUNLIGHT_KM_S2 * age / n
                slack = math.sqrt(slack * slack + unplaced * unplaced)
            sharpness = 1.0
            for axis in range(5 if row[column.SIGMA_RANGE] > 0.0 else 4):
                if axis < 2:
                    variance = (row[column.SIGMA] * distance) ** 2 + slack**2
                elif axis < 4:
                    variance = (row[column.SIGMA_RATE] * distance) ** 2 + slack**2 * MU / radius**3
                else:
                    variance = row[column.SIGMA_RANGE] ** 2 + slack**2
                miss, weight = lane(misses[axis], _OWN), 1.0 / variance
                chi_square += miss * miss * weight
                sharpness *= (distance * distance if axis < 4 else 1.0) * weight / TWO_PI
                store_lanes((misses[axis] - miss) * load_lanes(_PER_NUDGE, 0), jacobian, 0)
                for i in range(size):
                    step[i] -= jacobian[i] * miss * weight
                    for j in range(i + 1):
                        normal[i, j] += jacobian[i] * jacobian[j] * weight
            log_density += 0.5 * math.log(sharpness)

        spread = DELTA_V_FREEDOM * scale * scale + speed * speed
        log_density += _LOG_DELTA_V_NORM - 3.0 * math.log(scale) + 1.5 * math.log(TWO_PI)
        log_density -= 0.5 * (DELTA_V_FREEDOM + 3.0) * math.log(spread / (DELTA_V_FREEDOM * scale * scale))
        for i in range(size):
            weight = (DELTA_V_FREEDOM + 3.0) / spread if i < 3 else unplaced**-2 if i < 6 else 1.0
            if i >= 3:
                chi_square += weight * unknowns[i] ** 2
                log_density += 0.5 * math.log(weight)
            normal[i, i] += weight
            step[i] -= weight * unknowns[i]
        log_density -= 0.5 * chi_square + factor(normal, size)
        gain = solve_lower(normal, size, step)
        solve_upper(normal, size, step)
        if gain < 0.02:
            invert_factored(normal, size, covariance)
            _fill_orbits(elements, area, propagated)
            return log_density + 0.5 * gain, chi_square
        left = chi_square - gain
        if left > _HOPELESS * count and (iteration >= 2 or (not full and left > _MOST_CURVED * chi_square)):
            break
        stride = min(1.0, 0.2 / norm(vector_at(step, 0)))
        for i in range(size):
            unknowns[i] += stride * step[i]
    return IMPOSSIBLE, -IMPOSSIBLE


LOG_DENSITY, CHI_SQUARE, DELTA_V, DELTA_V_COVARIANCE, FIT_SIZE = 0, 1, 2, 5, 14


@kernel
def fit_delta_vs(sky: Array, origins: Array, rows: Array, phases: Array) -> Array:
    """[origin, sighting, FIT_SIZE]: each sighting on its own. `phases` are from `nearest_phases`, for the parent."""
    result = np.zeros((origins.shape[0], rows.shape[0], FIT_SIZE))
    delta_v, covariance, propagated = np.empty(3), np.empty((3, 3)), np.empty((4, ORBIT_SIZE))
    for index in range(origins.shape[0]):
        origin = origins[index]
        position, velocity = vector_at(origin, POSITION), vector_at(origin, VELOCITY)
        n, speed = elements_from(position, velocity)[MEAN_MOTION], norm(velocity)
        for seen in range(rows.shape[0]):
            fit, age = result[index, seen], rows[seen, column.TIME] - origin[ORIGIN_TIME]
            fit[LOG_DENSITY], fit[CHI_SQUARE] = IMPOSSIBLE, -IMPOSSIBLE
            for laps in range(-2, 3):
                # Start from the delta-v along the track that would gain this much on the parent.
                motion = n + (phases[seen] + TWO_PI * laps) * age / (age * age + 1.0 / (n * n))
                along = math.sqrt(2.0 * MU / norm(position) - MU / semi_major_axis(motion)) - speed
                if not (age > 1.0 and motion > 0.0 and abs(along) < _LARGEST_DELTA_V) or (laps != 0 and n * age < 3.0):
                    continue
                delta_v[0], delta_v[1], delta_v[2] = scaled(velocity, along / speed)
                log_density, chi_square = fit_fragment(
                    sky, origin, rows[seen : seen + 1], delta_v, covariance, propagated
                )
                if log_density > fit[LOG_DENSITY]:
                    fit[LOG_DENSITY], fit[CHI_SQUARE] = log_density, chi_square
                    for i in range(3):
                        fit[DELTA_V + i] = delta_v[i]
                        for j in range(3):
                            fit[DELTA_V_COVARIANCE + 3 * i + j] = covariance[i, j]
    return result


def propagate_each(orbits: Array, epochs: Array, time: float, coasting: bool = False) -> Array:
    """Elements of unrelated orbit vectors, each from its own epoch to one time.

    Those that feel the air, or all when `coasting`, coast and decay: that is good to some tens of kilometres a day.
    """
    return _propagate_each(
        sky_table(epochs.min(initial=time), epochs.max(initial=time)), orbits, epochs, time, coasting
    )


@kernel
def _propagate_each(sky: Array, orbits: Array, epochs: Array, time: float, coasting: bool) -> Array:
    result, times = np.empty((orbits.shape[0], ELEMENT_COUNT)), np.empty(1)
    times[0] = time
    for index in range(orbits.shape[0]):
        orbit, duration = orbits[index], time - epochs[index]
        if coasting or feels_air(orbit):
            n, k, h, q, p, longitude = coasted_elements(orbit, duration)
            gained = min(max(orbit[BALLISTIC] * decay_rate(elements_of(orbit)) * duration, -0.5 * n), 0.5 * n)
            store_elements(result[index], (n + gained, k, h, q, p, longitude + 0.5 * gained * duration))
        else:
            path = propagate_lanes(sky, _PASSIVE, orbits[index : index + 1], epochs[index], times, False)
            store_elements(result[index], elements_at(path[0], 0))
    return result
