"""Numerical propagation under the full force model, by Runge-Kutta steps in equinoctial elements.

Only the perturbations are integrated, so a step can span hours at GEO.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, HOUR, MU, MU_MOON, MU_SUN
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    eccentric_longitude,
    element_rates,
    elements_from_state,
    elements_of,
    in_plane_at,
    orbit_axes,
    position_velocity,
    semi_major_axis,
    state_from_elements,
)
from stream_tracker.astro.forces import ATMOSPHERE_TOP_KM, drag, point_mass, radiation_pressure, shadow_clearance
from stream_tracker.astro.gravity import MAX_DEGREE, WORK_SHAPE, finer_harmonics, oblateness
from stream_tracker.astro.sky import MOON, SUN, earth_axes, earth_fixed, sky_table, sky_vector
from stream_tracker.astro.vectors import dot, moved, norm, scaled
from stream_tracker.compiled import Array, kernel

TYPICAL_AREA_TO_MASS = 0.02


@kernel
def _slopes(sky: Array, time: float, orbits: Array, slopes: Array, work: Array) -> None:
    """Rates of the elements. The small forces that barely vary across a bundle are taken at its first orbit."""
    axes, sun, moon = earth_axes(sky, time), sky_vector(sky, time, SUN), sky_vector(sky, time, MOON)
    shared = moved(point_mass(sun, -MU_SUN), point_mass(moon, -MU_MOON), 1.0)
    light = air = (0.0, 0.0, 0.0)
    # Every orbit starts from the first one's solution of Kepler's equation, and from its size.
    first, size = (
        (orbits[0, LONGITUDE], math.cos(orbits[0, LONGITUDE]), math.sin(orbits[0, LONGITUDE])),
        semi_major_axis(orbits[0, MEAN_MOTION]),
    )
    first = eccentric_longitude(orbits[0, 1], orbits[0, 2], orbits[0, LONGITUDE], first)
    for row in range(orbits.shape[0]):
        elements = orbits[row, 0], orbits[row, 1], orbits[row, 2], orbits[row, 3], orbits[row, 4], orbits[row, 5]
        _, cosine, sine = eccentric_longitude(elements[1], elements[2], elements[LONGITUDE], first)
        faster = elements[MEAN_MOTION] / orbits[0, MEAN_MOTION] - 1.0
        a = (
            size * (1.0 - faster * (2.0 / 3.0 - faster * 5.0 / 9.0))
            if abs(faster) < 1e-4
            else semi_major_axis(elements[MEAN_MOTION])
        )
        plane = in_plane_at(elements, a, cosine, sine)
        f, g, w = orbit_axes(elements[TILT_X], elements[TILT_Y])
        position = moved(scaled(f, plane.x), g, plane.y)
        if row == 0:
            radius = norm(position)
            degree = 4 if radius > 30000.0 else 6 if radius > 18000.0 else MAX_DEGREE
            finer = finer_harmonics(earth_fixed(axes, position), degree, work)
            shared = moved(moved(moved(shared, axes[0], finer[0]), axes[1], finer[1]), axes[2], finer[2])
            light = radiation_pressure(position, sun)
            if radius < EARTH_RADIUS + ATMOSPHERE_TOP_KM:
                air = drag(position, moved(scaled(f, plane.x_rate), g, plane.y_rate), axes[2])
        push = moved(shared, oblateness(position, axes[2]), 1.0)
        push = moved(push, point_mass(moved(sun, position, -1.0), MU_SUN), 1.0)
        push = moved(push, point_mass(moved(moon, position, -1.0), MU_MOON), 1.0)
        push = moved(moved(push, light, orbits[row, AREA_TO_MASS]), air, orbits[row, BALLISTIC])
        rates = element_rates(elements, plane, (dot(push, f), dot(push, g), dot(push, w)))
        for column in range(6):
            slopes[row, column] = rates[column]
        slopes[row, LONGITUDE] += elements[MEAN_MOTION]


@kernel
def _step_length(sky: Array, time: float, orbit: Array) -> float:
    position, velocity = position_velocity(elements_of(orbit))
    radius, speed = norm(position), norm(velocity)
    eccentricity = math.sqrt(orbit[1] ** 2 + orbit[2] ** 2)
    angle = min(0.09 + radius / 100000.0, 0.5) / (1.0 + 1.5 * eccentricity)
    step = min(angle * math.sqrt(radius**3 / MU), 3 * HOUR)
    # The shadow's edge is a jump in the force: shorten the steps there, the more so the lighter the object.
    sun = sky_vector(sky, time, SUN)
    if dot(position, sun) < 0.5 * radius * norm(sun):
        shortest = step * min(max(0.004 / (abs(orbit[AREA_TO_MASS]) + 1e-9), 0.015), 0.25 + 7000.0 / radius)
        step = min(step, max(abs(shadow_clearance(position, sun)[0]) / speed, shortest))
    return max(step, 10.0)


@kernel
def _advanced(start: Array, slopes: Array, step: float, result: Array) -> None:
    for row in range(start.shape[0]):
        for column in range(6):
            result[row, column] = start[row, column] + step * slopes[row, column]


@kernel
def _fly_one_way(sky: Array, orbits: Array, epoch: float, times: Array, first: int, way: int, flown: Array) -> None:
    """Fill `flown` from index `first` onwards (`way` 1) or backwards (-1), interpolating inside steps."""
    count, stop = orbits.shape[0], times.shape[0] if way > 0 else -1
    if first == stop:
        return
    now, trial, work = orbits.copy(), orbits.copy(), np.empty(WORK_SHAPE)
    stages = np.empty((4, count, 6))
    start, second, third, end = stages[0], stages[1], stages[2], stages[3]
    time, goal, wanted = epoch, times[stop - way], first
    _slopes(sky, time, now, start, work)
    while wanted != stop:
        step = _step_length(sky, time, now[0])
        last = not step < abs(goal - time)  # also true when a wild orbit has turned to NaN
        step = goal - time if last else way * step
        _advanced(now, start, 0.5 * step, trial)
        _slopes(sky, time + 0.5 * step, trial, second, work)
        _advanced(now, second, 0.5 * step, trial)
        _slopes(sky, time + 0.5 * step, trial, third, work)
        _advanced(now, third, step, trial)
        _slopes(sky, time + step, trial, end, work)
        for row in range(count):
            for column in range(6):
                mean = start[row, column] + 2.0 * (second[row, column] + third[row, column]) + end[row, column]
                trial[row, column] = now[row, column] + step * mean / 6.0
        while wanted != stop and (last or way * (times[wanted] - time - step) <= 0.0):
            s = (times[wanted] - time) / step if step != 0.0 else 0.0
            across, leaving, arriving = s * s * (3.0 - 2.0 * s), step * s * (1.0 - s) ** 2, step * s * s * (s - 1.0)
            for row in range(count):
                for column in range(6):
                    change = across * (trial[row, column] - now[row, column])
                    bend = leaving * start[row, column] + arriving * end[row, column]
                    flown[wanted, row, column] = now[row, column] + change + bend
            wanted += way
        # The last stage stands in for the next step's first: they differ by the square of the perturbation.
        for row in range(count):
            end[row, LONGITUDE] += trial[row, MEAN_MOTION] - now[row, MEAN_MOTION] - step * third[row, MEAN_MOTION]
        time += step
        now, trial, start, end = trial, now, end, start


@kernel
def fly(sky: Array, orbits: Array, epoch: float, times: Array) -> Array:
    """Elements [time, orbit, 6] of a bundle of neighbouring orbit vectors, at ascending times."""
    flown = np.empty((times.shape[0], orbits.shape[0], 6))
    later = 0
    while later < times.shape[0] and times[later] < epoch:
        later += 1
    for way in range(-1, 2, 2):
        _fly_one_way(sky, orbits, epoch, times, later + min(way, 0), way, flown)
    return flown


def propagate_bundle(orbits: Array, epoch: float, times: Array) -> Array:
    """Elements [time, orbit, 6] at times in any order. The orbits must lie close together, as sigma points do."""
    times = np.asarray(times, dtype=float)
    order = times.argsort(kind="stable")
    sky = sky_table(min(epoch, times[order[0]]), max(epoch, times[order[-1]]))
    flown = np.empty((len(times), len(orbits), 6))
    flown[order] = fly(sky, np.ascontiguousarray(orbits, dtype=float), float(epoch), times[order])
    return flown


def propagate_state(
    state_gcrf: Array,
    epoch: float,
    times: Array,
    area_to_mass: float = TYPICAL_AREA_TO_MASS,
    ballistic: float = TYPICAL_AREA_TO_MASS,
) -> Array:
    """GCRF position and velocity [time, 6] of one bound orbit inclined by less than 179 degrees."""
    orbit = np.append(elements_from_state(state_gcrf), (area_to_mass, ballistic))
    return state_from_elements(propagate_bundle(orbit[None], epoch, times)[:, 0])
