"""Numerical propagation under the full force model, by Runge-Kutta steps in equinoctial elements.

Only the perturbations are integrated, so a step can span hours at GEO. A bundle of neighbouring orbits is held as
[entry of the orbit vector, orbit], and propagated eight at a time. Lower orbits would need many steps:
the first of their bundle goes by `collocation`, and the others by their `relative_motion`.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, HOUR, MU, MU_MOON, MU_SUN
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    Elements,
    eccentricity_of,
    element_rates,
    elements_from,
    elements_in,
    in_plane_sized,
    orbit_axes,
    orbit_vector,
    resized,
    semi_major_axis,
    state_from_elements,
    store_elements,
)
from stream_tracker.astro.ephemeris import MOON, SUN, earth_axes, earth_fixed, sky_table, sky_vector
from stream_tracker.astro.forces.atmosphere import ATMOSPHERE_TOP_KM, drag, local_density
from stream_tracker.astro.forces.dynamics import (
    DEGREE,
    HELD_BALLISTIC,
    PASSIVE,
    THRUST_UNIT_KM_S2,
    THRUSTING,
    Dynamics,
    night_temperature_at,
)
from stream_tracker.astro.forces.gravity import degree_needed, finer_harmonics, oblateness
from stream_tracker.astro.forces.perturbations import point_mass, radiation_pressure, shadow_clearance
from stream_tracker.astro.propagation.collocation import PARTS, collocate
from stream_tracker.astro.propagation.relative_motion import fill_neighbours
from stream_tracker.astro.vectors import Vector, dot, in_lane, moved, norm, planar_norm, scaled
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, lane, load_lanes, store_lanes

TYPICAL_AREA_TO_MASS = 0.02

_ROUGH_STRIDE, _ROUGH_DEGREE = 1.7, 6
# Collocation serves periods under 17 hours, and inclinations under 152 degrees.
_SLOWEST_RAD_S, _MOST_ECCENTRICITY, _MOST_TILT = 1e-4, 0.85, 4.0


class _Surroundings(NamedTuple):
    """At a bundle's first orbit. The small forces barely vary across the bundle, so they serve all of it."""

    position: Vector
    velocity: Vector
    sun: Vector
    moon: Vector
    pole: Vector
    shared: Vector
    light: Vector
    along: Vector  # drag or thrust, for each unit of the last entry of the orbit vector


@kernel
def _degree(dynamics: Array, radius_km: float, rough: bool) -> int:
    return min(degree_needed(radius_km), _ROUGH_DEGREE if rough else max(int(dynamics[DEGREE]), 2))


@kernel
def _suits_collocation(orbit: Array) -> bool:
    """Whether J2 alone tells its neighbours apart."""
    is_tame = eccentricity_of(orbit) < _MOST_ECCENTRICITY and planar_norm(orbit[TILT_X], orbit[TILT_Y]) < _MOST_TILT
    return is_tame and _SLOWEST_RAD_S < orbit[MEAN_MOTION] < 2e-3


@kernel
def _surroundings(
    sky: Array, dynamics: Array, time: float, position: Vector, velocity: Vector, rough: bool
) -> _Surroundings:
    axes, sun, moon = earth_axes(sky, time), sky_vector(sky, time, SUN), sky_vector(sky, time, MOON)
    radius = norm(position)
    finer = finer_harmonics(earth_fixed(axes, position), _degree(dynamics, radius, rough))
    shared = moved(point_mass(sun, -MU_SUN), point_mass(moon, -MU_MOON), 1.0)
    shared = moved(moved(moved(shared, axes[0], finer[0]), axes[1], finer[1]), axes[2], finer[2])
    along = (0.0, 0.0, 0.0)
    if radius < EARTH_RADIUS + ATMOSPHERE_TOP_KM:
        density = local_density(position, axes[2], sun, night_temperature_at(dynamics, time))
        along = drag(position, velocity, axes[2], density)
    if dynamics[THRUSTING]:
        shared = moved(shared, along, dynamics[HELD_BALLISTIC])
        along = scaled(velocity, THRUST_UNIT_KM_S2 / norm(velocity))
    return _Surroundings(position, velocity, sun, moon, axes[2], shared, radiation_pressure(position, sun), along)


@kernel
def elements_at(bundle: Array, orbit: int) -> Elements:
    """Of one orbit of a bundle."""
    return (
        bundle[MEAN_MOTION, orbit],
        bundle[ECCENTRICITY_X, orbit],
        bundle[ECCENTRICITY_Y, orbit],
        bundle[TILT_X, orbit],
        bundle[TILT_Y, orbit],
        bundle[LONGITUDE, orbit],
    )


@kernel
def feels_air(orbit: Array) -> bool:
    """Whether its perigee lies in the atmosphere, or near it."""
    perigee = semi_major_axis(orbit[MEAN_MOTION]) * (1.0 - eccentricity_of(orbit))
    return not perigee > EARTH_RADIUS + 1.2 * ATMOSPHERE_TOP_KM


@kernel
def has_along_force(orbit: Array, dynamics: Array) -> bool:
    """If not, the last entry of the orbit vector needs no lane of its own."""
    return dynamics[THRUSTING] > 0.0 or feels_air(orbit)


@kernel
def _derivatives(
    sky: Array,
    dynamics: Array,
    rough: bool,
    time: float,
    bundle: Array,
    scale: tuple[float, float],
    near: _Surroundings,
    anew: bool,
    derivatives: Array,
) -> _Surroundings:
    """Rates of the elements. `scale` is a mean motion near the bundle's, with its semi-major axis."""
    for first in range(0, bundle.shape[1], WIDTH):
        elements = elements_in(bundle, first)
        plane = in_plane_sized(elements, resized(scale[1], elements[MEAN_MOTION] / scale[0]))
        f, g, w = orbit_axes(elements[TILT_X], elements[TILT_Y])
        position = moved(scaled(f, plane.x), g, plane.y)
        if anew and first == 0:
            velocity = moved(scaled(in_lane(f, 0), lane(plane.x_rate, 0)), in_lane(g, 0), lane(plane.y_rate, 0))
            near = _surroundings(sky, dynamics, time, in_lane(position, 0), velocity, rough)
        push = moved(oblateness(position, near.pole), point_mass(moved(near.sun, position, -1.0), MU_SUN), 1.0)
        push = moved(push, point_mass(moved(near.moon, position, -1.0), MU_MOON), 1.0)
        push = moved(push, near.light, load_lanes(bundle, AREA_TO_MASS, first))
        push = moved(moved(push, near.along, load_lanes(bundle, BALLISTIC, first)), near.shared, 1.0)
        rates = element_rates(elements, plane, (dot(push, f), dot(push, g), dot(push, w)))
        for entry in range(LONGITUDE):
            store_lanes(rates[entry], derivatives, entry, first)
        store_lanes(rates[LONGITUDE] + elements[MEAN_MOTION], derivatives, LONGITUDE, first)
    return near


@kernel
def _step_length(near: _Surroundings, eccentricity: float, area_to_mass: float, rough: bool) -> float:
    radius = norm(near.position)
    angle = min((0.058 + radius / 95000.0) * (_ROUGH_STRIDE if rough else 1.0), 0.5) / (1.0 + 1.5 * eccentricity)
    step = min(angle * math.sqrt(radius**3 / MU), 3 * HOUR)
    # The shadow's edge is a jump in the force: shorten the steps there, the more so the lighter the object.
    if not rough and dot(near.position, near.sun) < 0.5 * radius * norm(near.sun):
        tolerance = 0.004 if radius > EARTH_RADIUS + ATMOSPHERE_TOP_KM else 0.03  # in the air, steps are short anyway
        shortest = step * min(max(tolerance / (abs(area_to_mass) + 1e-9), 0.015), 0.25 + 7000.0 / radius)
        step = min(step, max(abs(shadow_clearance(near.position, near.sun)[0]) / norm(near.velocity), shortest))
    return max(step, 10.0)


@kernel
def _advanced(start: Array, derivatives: Array, step: float, result: Array) -> None:
    for first in range(0, start.shape[1], WIDTH):
        for entry in range(ELEMENT_COUNT):
            store_lanes(
                load_lanes(start, entry, first) + step * load_lanes(derivatives, entry, first), result, entry, first
            )


@kernel
def _propagate_one_way(
    sky: Array,
    dynamics: Array,
    epoch: float,
    times: Array,
    wanted: int,
    way: int,
    rough: bool,
    states: Array,
    stages: Array,
    propagated: Array,
) -> None:
    """Fill `propagated` from index `wanted` onwards (`way` 1) or backwards (-1), interpolating inside steps."""
    now, trial, start, second, third, end = states[0], states[1], stages[0], stages[1], stages[2], stages[3]
    stop, zero = times.shape[0] if way > 0 else -1, (0.0, 0.0, 0.0)
    time, goal, scale = epoch, times[stop - way], (now[MEAN_MOTION, 0], semi_major_axis(now[MEAN_MOTION, 0]))
    near = _derivatives(
        sky,
        dynamics,
        rough,
        time,
        now,
        scale,
        _Surroundings(zero, zero, zero, zero, zero, zero, zero, zero),
        True,
        start,
    )
    while wanted != stop:
        step = _step_length(
            near, planar_norm(now[ECCENTRICITY_X, 0], now[ECCENTRICITY_Y, 0]), now[AREA_TO_MASS, 0], rough
        )
        last = not step < abs(goal - time)  # also true when a wild orbit has turned to NaN
        step = goal - time if last else way * step
        for stage in range(1, 4):
            ahead = step if stage == 3 else 0.5 * step
            _advanced(now, start if stage == 1 else stages[stage - 1], ahead, trial)
            near = _derivatives(sky, dynamics, rough, time + ahead, trial, scale, near, stage != 2, stages[stage])
        for first in range(0, now.shape[1], WIDTH):
            for i in range(ELEMENT_COUNT):
                middle = load_lanes(second, i, first) + load_lanes(third, i, first)
                mean = (load_lanes(start, i, first) + 2.0 * middle + load_lanes(end, i, first)) / 6.0
                store_lanes(load_lanes(now, i, first) + step * mean, trial, i, first)
        while wanted != stop and (last or way * (times[wanted] - time - step) <= 0.0):
            s = (times[wanted] - time) / step if step != 0.0 else 0.0
            across, leaving, arriving = s * s * (3.0 - 2.0 * s), step * s * (1.0 - s) ** 2, step * s * s * (s - 1.0)
            for first in range(0, now.shape[1], WIDTH):
                for i in range(ELEMENT_COUNT):
                    here = load_lanes(now, i, first)
                    bend = leaving * load_lanes(start, i, first) + arriving * load_lanes(end, i, first)
                    store_lanes(
                        here + across * (load_lanes(trial, i, first) - here) + bend, propagated, wanted, i, first
                    )
            wanted += way
        # The last stage stands in for the next step's first: they differ by the square of the perturbation.
        for first in range(0, now.shape[1], WIDTH):
            gained = load_lanes(trial, MEAN_MOTION, first) - load_lanes(now, MEAN_MOTION, first)
            gained -= step * load_lanes(third, MEAN_MOTION, first)
            for i in range(ELEMENT_COUNT):
                store_lanes(load_lanes(end, i, first) + (i == LONGITUDE) * gained, start, i, first)
                store_lanes(load_lanes(trial, i, first), now, i, first)
        time += step


@kernel
def propagate_lanes(sky: Array, dynamics: Array, orbits: Array, epoch: float, times: Array, rough: bool) -> Array:
    """Elements [time, 6, orbit] of neighbouring orbit vectors, at ascending times. The first fills up the lanes.

    A `rough` propagation of a low orbit has longer steps and a coarser field, and errs by a few kilometres a day.
    """
    width, later, collocated = (orbits.shape[0] + WIDTH - 1) // WIDTH * WIDTH, 0, _suits_collocation(orbits[0])
    propagated, states, stages = (
        np.empty((times.shape[0], ELEMENT_COUNT, width)),
        np.empty((2, ORBIT_SIZE, width)),
        np.empty((4, ELEMENT_COUNT, width)),
    )
    paths = np.empty((times.shape[0] * collocated, PARTS, ELEMENT_COUNT))
    while later < times.shape[0] and times[later] < epoch:
        later += 1
    for way in range(-1, 2, 2):
        for orbit in range(width):
            for i in range(ORBIT_SIZE):
                states[0, i, orbit] = states[1, i, orbit] = orbits[orbit if orbit < orbits.shape[0] else 0, i]
        wanted = later + min(way, 0)
        if 0 <= wanted < times.shape[0] and collocated:
            perigee = semi_major_axis(orbits[0, MEAN_MOTION]) * (1.0 - eccentricity_of(orbits[0]))
            collocate(sky, dynamics, orbits[0], epoch, times, wanted, way, _degree(dynamics, perigee, rough), paths)
        elif 0 <= wanted < times.shape[0]:
            _propagate_one_way(sky, dynamics, epoch, times, wanted, way, rough, states, stages, propagated)
    if collocated:
        fill_neighbours(states[0], epoch, times, paths, propagated)
    return propagated


@kernel
def _propagate_in_any_order(
    sky: Array, dynamics: Array, orbits: Array, epoch: float, ascending: Array, order: Indices
) -> Array:
    in_lanes, propagated = (
        propagate_lanes(sky, dynamics, orbits, epoch, ascending, False),
        np.empty((order.shape[0], orbits.shape[0], ELEMENT_COUNT)),
    )
    for time in range(order.shape[0]):
        for orbit in range(orbits.shape[0]):
            store_elements(propagated[order[time], orbit], elements_at(in_lanes[time], orbit))
    return propagated


def propagate_bundle(orbits: Array, epoch: float, times: Array, dynamics: Dynamics = PASSIVE) -> Array:
    """Elements [time, orbit, 6] at times in any order. The orbits must lie close together, as sigma points do."""
    times, orbits = np.asarray(times, dtype=float), np.ascontiguousarray(orbits, dtype=float)
    order = times.argsort(kind="stable")
    ascending = times[order]
    sky = sky_table(min(epoch, ascending.item(0)), max(epoch, ascending.item(-1)))
    return _propagate_in_any_order(sky, dynamics.row, orbits, float(epoch), ascending, order)


def propagate_state(
    state_gcrf: Array,
    epoch: float,
    times: Array,
    area_to_mass: float = TYPICAL_AREA_TO_MASS,
    ballistic: float = TYPICAL_AREA_TO_MASS,
    dynamics: Dynamics = PASSIVE,
) -> Array:
    """GCRF position and velocity [time, 6] of one bound orbit inclined by less than 179 degrees."""
    x, y, z, u, v, w = np.asarray(state_gcrf, dtype=float).tolist()
    orbit = orbit_vector(elements_from((x, y, z), (u, v, w)), area_to_mass, ballistic)[None]
    return state_from_elements(propagate_bundle(orbit, epoch, times, dynamics)[:, 0])
