"""One orbit under the full force model, by Gauss-Legendre collocation in equinoctial elements.

A lane is one of the eight nodes of a step, so the forces at all of them are found at once. The perturbations are so
small that three Picard iterations solve the step, and only J2 needs to be found in each. The steps of an eccentric
orbit shorten towards its perigee.
"""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre, polynomial

from stream_tracker.astro.constants import EARTH_RADIUS, EARTH_ROTATION, HOUR, MU_MOON, MU_SUN, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    ELEMENT_COUNT,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    Elements,
    InPlane,
    eccentricity_of,
    element_rates,
    elements_of,
    in_plane_sized,
    orbit_axes,
    position_velocity_sized,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.ephemeris import MOON, SUN, earth_axes, earth_fixed, sky_vector
from stream_tracker.astro.forces.atmosphere import ATMOSPHERE_TOP_KM, density_at, drag, height_and_warmth
from stream_tracker.astro.forces.dynamics import (
    HELD_BALLISTIC,
    THRUST_UNIT_KM_S2,
    THRUSTING,
    night_temperature_at,
)
from stream_tracker.astro.forces.gravity import degree_needed, finer_harmonics_in_lanes, oblateness
from stream_tracker.astro.forces.perturbations import mean_radiation_pressure, point_mass
from stream_tracker.astro.vectors import Vector, cosine_sine, dot, moved, norm, planar_norm, scaled, wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lane, lanes_of, load_lanes, store_lanes, sum_lanes

# A result has the elements, and what they gain for each unit of the two force coefficients.
OWN, BY_LIGHT, BY_ALONG, PARTS = range(4)

_ITERATIONS = 3
# The rule integrates a wave over this much of its phase. The fastest waves have the field's degree and a few more.
_PHASE_RAD, _EXTRA_WAVES = 25.0, 8.0
_ROUND, _LOW_RAD_S = 0.1, 4.5e-4  # such an orbit, under 12,500 km from the centre, takes even steps
# Kepler's motion has a pole in complex time beside each perigee. A step is at most this share of its distance from it.
_POLE_SHARE = 0.8
_EDGE_STEP_S, _EDGE_AREA_TO_MASS = 1500.0, 0.05  # near the shadow; a lighter object takes shorter steps


def _rule() -> tuple[Array, Array, Array, Array]:
    """On a step from 0 to 1: nodes, weights, and each node's weight up to each node and as a polynomial in 2s - 1."""
    # Without linear algebra, whose last bits depend on the processor: kernels are built with these tables inside.
    nodes, series = legendre.leggauss(WIDTH)[0].round(4), np.eye(WIDTH + 1)[WIDTH]
    for _ in range(3):
        nodes -= legendre.legval(nodes, series) / legendre.legval(nodes, legendre.legder(series))
    bases = np.zeros((WIDTH, WIDTH))
    bases[0] = 1.0
    for node, other in itertools.permutations(range(WIDTH), 2):
        bases[:, node] = (np.roll(bases[:, node], 1) - nodes[other] * bases[:, node]) / (nodes[node] - nodes[other])
    integrals = np.ascontiguousarray(polynomial.polyint(bases, lbnd=-1) / 2)
    weights, to_nodes = (np.asarray(polynomial.polyval(end, integrals), float) for end in (1.0, nodes))
    return (nodes + 1) / 2, weights, to_nodes, integrals


_NODES, _WEIGHTS, _TO_NODES, _POLYNOMIALS = _rule()


@kernel
def _integral(rate: Lanes) -> Lanes:
    """From the start of a step of length one to each node."""
    even = odd = lanes_of(0.0)
    for node in range(0, WIDTH, 2):
        even += lane(rate, node) * load_lanes(_TO_NODES, node, 0)
        odd += lane(rate, node + 1) * load_lanes(_TO_NODES, node + 1, 0)
    return even + odd


@kernel
def _weights_up_to(share: float) -> Lanes:
    weights = lanes_of(0.0)
    for power in range(WIDTH, -1, -1):
        weights = weights * (2.0 * share - 1.0) + load_lanes(_POLYNOMIALS, power, 0)
    return weights


@kernel
def _small_forces(
    sky: Array, dynamics: Array, middle: float, step: float, degree: int, position: Vector, velocity: Vector
) -> tuple[Vector, Vector, Vector]:
    """At the nodes: what any object feels beside J2; then sunlight, and drag or thrust, for a coefficient of one."""
    axes, sun, shares = earth_axes(sky, middle), sky_vector(sky, middle, SUN), load_lanes(_NODES, 0) - 0.5
    early, late = sky_vector(sky, middle - 0.3 * step, MOON), sky_vector(sky, middle + 0.3 * step, MOON)
    moon = moved(early, moved(late, early, -1.0), 0.5 + shares / 0.6)
    cosine, sine = cosine_sine(EARTH_ROTATION * step * shares)
    x, y, z = earth_fixed(axes, position)
    x, y, z = finer_harmonics_in_lanes((cosine * x + sine * y, cosine * y - sine * x, z), degree)
    shared = moved(moved(scaled(axes[0], cosine * x - sine * y), axes[1], cosine * y + sine * x), axes[2], z)
    shared = moved(shared, moved(point_mass(sun, -MU_SUN), point_mass(moon, -MU_MOON), 1.0), 1.0)
    shared = moved(shared, point_mass(moved(sun, position, -1.0), MU_SUN), 1.0)
    shared = moved(shared, point_mass(moved(moon, position, -1.0), MU_MOON), 1.0)
    density = lanes_of(0.0)
    if norm(position) < EARTH_RADIUS + ATMOSPHERE_TOP_KM:
        (height, warmth), night = height_and_warmth(position, axes[2], sun), night_temperature_at(dynamics, middle)
        for node in range(WIDTH):
            density = choose(1 << node, density_at(lane(height, node), night * lane(warmth, node)), density)
    along = drag(position, velocity, axes[2], density)
    if dynamics[THRUSTING]:
        shared = moved(shared, along, dynamics[HELD_BALLISTIC])
        along = scaled(velocity, THRUST_UNIT_KM_S2 / norm(velocity))
    return shared, mean_radiation_pressure(position, velocity, sun, abs(step) * load_lanes(_WEIGHTS, 0)), along


@kernel
def _fill_rates(
    elements: Elements, plane: InPlane, axes: tuple[Vector, Vector, Vector], push: Vector, step: float, work: Array
) -> None:
    """`work` has the elements at the start of the step, and gets the rates at the nodes. See `_new_work`."""
    rates = element_rates(elements, plane, (dot(push, axes[0]), dot(push, axes[1]), dot(push, axes[2])))
    for entry in range(LONGITUDE):
        store_lanes(rates[entry], work, entry, 0)
    mean_motion = work[ELEMENT_COUNT, MEAN_MOTION] + step * _integral(rates[MEAN_MOTION])
    store_lanes(rates[LONGITUDE] + mean_motion, work, LONGITUDE, 0)


@kernel
def _new_work(orbit: Array) -> Array:
    """For each part, a row of lanes for each element's rate, and then a row of the elements at the start of a step."""
    work = np.zeros((PARTS, ELEMENT_COUNT + 1, WIDTH))
    store_lanes(load_lanes(orbit, 0), work, OWN, ELEMENT_COUNT, 0)
    return work


@kernel
def _at_nodes(work: Array, entry: int, step: float) -> Lanes:
    return work[OWN, ELEMENT_COUNT, entry] + step * _integral(load_lanes(work, OWN, entry, 0))


@kernel
def _solve_step(
    sky: Array, dynamics: Array, time: float, step: float, degree: int, scale: tuple[float, float], work: Array
) -> None:
    """Fill in the rates. `scale` is a mean motion near the orbit's, with its semi-major axis."""
    start, middle, zero = work[OWN, ELEMENT_COUNT], time + 0.5 * step, lanes_of(0.0)
    elements = (
        zero + start[MEAN_MOTION],
        zero + start[ECCENTRICITY_X],
        zero + start[ECCENTRICITY_Y],
        zero + start[TILT_X],
        zero + start[TILT_Y],
        start[LONGITUDE] + start[MEAN_MOTION] * step * load_lanes(_NODES, 0),
    )
    pole, small = earth_axes(sky, middle)[2], (zero, zero, zero)
    for iteration in range(_ITERATIONS):
        plane = in_plane_sized(elements, resized(scale[1], elements[MEAN_MOTION] / scale[0]))
        f, g, _ = axes = orbit_axes(elements[TILT_X], elements[TILT_Y])
        position = moved(scaled(f, plane.x), g, plane.y)
        if iteration == _ITERATIONS - 2:
            velocity = moved(scaled(f, plane.x_rate), g, plane.y_rate)
            shared, light, along = _small_forces(sky, dynamics, middle, step, degree, position, velocity)
            small = moved(moved(shared, light, start[AREA_TO_MASS]), along, start[BALLISTIC])
            _fill_rates(elements, plane, axes, light, step, work[BY_LIGHT])
            _fill_rates(elements, plane, axes, along, step, work[BY_ALONG])
        _fill_rates(elements, plane, axes, moved(small, oblateness(position, pole), 1.0), step, work[OWN])
        if iteration < _ITERATIONS - 1:
            elements = (
                _at_nodes(work, MEAN_MOTION, step),
                _at_nodes(work, ECCENTRICITY_X, step),
                _at_nodes(work, ECCENTRICITY_Y, step),
                _at_nodes(work, TILT_X, step),
                _at_nodes(work, TILT_Y, step),
                _at_nodes(work, LONGITUDE, step),
            )


@kernel
def _reached(work: Array, part: int, entry: int, weights: Lanes) -> float:
    return work[part, ELEMENT_COUNT, entry] + sum_lanes(weights * load_lanes(work, part, entry, 0))


@kernel
def _uneven_step(sky: Array, now: Array, size_km: float, time: float, way: int, most_degree: int) -> tuple[float, int]:
    """How long a step from an orbit vector may be, and the degree of the field that it needs."""
    n, k, h, q, p, longitude = elements = elements_of(now)
    e = planar_norm(k, h)
    roundness, since = math.sqrt(1.0 - e * e), way * wrapped(longitude - math.atan2(h, k)) / n
    aside = (math.log((1.0 + roundness) / (e + 1e-9)) - roundness) / n
    before = -since if since < 0.0 else TWO_PI / n - since  # the next perigee
    seconds = max(planar_norm(before, aside) / (1.0 + _POLE_SHARE), aside)
    seconds = _POLE_SHARE * min(seconds, planar_norm(since, aside), 4 * HOUR)
    position, velocity = position_velocity_sized(elements, size_km)
    later = in_plane_sized((n, k, h, q, p, longitude + way * n * min(seconds, before)), size_km)
    radius = min(norm(position), planar_norm(later.x, later.y))
    degree = min(degree_needed(radius), most_degree)
    seconds = min(seconds, _PHASE_RAD / (degree + _EXTRA_WAVES) * radius * radius / (n * size_km * size_km * roundness))
    shortest = _EDGE_STEP_S * max(math.sqrt(min(_EDGE_AREA_TO_MASS / abs(now[AREA_TO_MASS]), 1.0)), 0.1)
    if seconds > shortest:
        sun = sky_vector(sky, time, SUN)
        # The shadow's axis may lie far from the plane. If not, it cannot be reached sooner than at full speed.
        if abs(dot(orbit_axes(q, p)[2], sun)) * radius < 1.1 * EARTH_RADIUS * norm(sun):
            behind = -dot(position, sun) / norm(sun)
            away = planar_norm(math.sqrt(dot(position, position) - behind * behind), min(behind, 0.0)) - EARTH_RADIUS
            seconds = min(seconds, max(abs(away) / norm(velocity), shortest))
    return seconds, degree


@kernel
def collocate(
    sky: Array, dynamics: Array, orbit: Array, epoch: float, times: Array, first: int, way: int, degree: int, out: Array
) -> None:
    """Fill `out` [time, part, element] from index `first` of ascending times, onwards (`way` 1) or back (-1).

    `degree` is the field's at perigee.
    """
    work, scale = _new_work(orbit), (orbit[MEAN_MOTION], semi_major_axis(orbit[MEAN_MOTION]))
    stop, wanted, time, most_degree = times.shape[0] if way > 0 else -1, first, epoch, degree
    is_even, now = eccentricity_of(orbit) < _ROUND and scale[0] > _LOW_RAD_S, work[OWN, ELEMENT_COUNT]
    seconds = _PHASE_RAD / (degree + _EXTRA_WAVES) / (scale[0] * (1.0 + 2.0 * eccentricity_of(orbit)))
    while wanted != stop:
        if not is_even:
            seconds, degree = _uneven_step(
                sky, now, resized(scale[1], now[MEAN_MOTION] / scale[0]), time, way, most_degree
            )
        # Whole seconds add to a time without rounding.
        left, longest = times[stop - way] - time, np.ceil(max(seconds, 10.0))
        last = not longest < abs(left) or math.isnan(now[LONGITUDE] + seconds)
        step = left if last else way * longest
        _solve_step(sky, dynamics, time, step, degree, scale, work)
        while wanted != stop and (last or way * (times[wanted] - time - step) <= 0.0):
            weights = step * _weights_up_to((times[wanted] - time) / step if step != 0.0 else 0.0)
            for part in range(PARTS):
                for entry in range(ELEMENT_COUNT):
                    out[wanted, part, entry] = _reached(work, part, entry, weights)
            wanted += way
        weights, time = step * load_lanes(_WEIGHTS, 0), time + step
        for part in range(PARTS):
            for entry in range(ELEMENT_COUNT):
                work[part, ELEMENT_COUNT, entry] = _reached(work, part, entry, weights)
