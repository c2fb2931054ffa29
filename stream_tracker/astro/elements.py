"""Equinoctial elements, which stay regular at zero eccentricity and inclination (Danielson et al. 1995).

An orbit vector holds the six elements and then two force coefficients, at the indices named below.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import MU, TWO_PI
from stream_tracker.astro.vectors import (
    Vector,
    cosine_sine,
    cross,
    dot,
    moved,
    norm,
    planar_norm,
    scaled,
    store,
    unit,
    vector_at,
)
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import choose, lane, load_lanes

MEAN_MOTION = 0  # rad/s
ECCENTRICITY_X, ECCENTRICITY_Y = 1, 2  # e cos and e sin of the longitude of perigee
TILT_X, TILT_Y = 3, 4  # tan(i/2) cos and sin of the node
LONGITUDE = 5  # mean longitude, rad, not wrapped
AREA_TO_MASS = 6  # reflectivity times area over mass, m^2/kg
BALLISTIC = 7  # drag coefficient times area over mass, m^2/kg
THRUST = BALLISTIC  # in its place while an orbit is thrusting (see `forces.dynamics`): along the velocity, mm/s^2
ORBIT_SIZE = 8
ELEMENT_COUNT = 6
# For NumPy, outside kernels: parts of an orbit vector, and of a Cartesian state.
ELEMENTS, COEFFICIENTS = slice(ELEMENT_COUNT), slice(ELEMENT_COUNT, ORBIT_SIZE)
ECCENTRICITY, TILT = slice(ECCENTRICITY_X, ECCENTRICITY_Y + 1), slice(TILT_X, TILT_Y + 1)
ECCENTRICITY_AND_TILT = slice(ECCENTRICITY_X, TILT_Y + 1)
POSITION, VELOCITY = slice(3), slice(3, 6)
# For lanes: a bit for each entry.
ECCENTRICITY_BITS, TILT_BITS = 1 << ECCENTRICITY_X | 1 << ECCENTRICITY_Y, 1 << TILT_X | 1 << TILT_Y
COEFFICIENT_BITS = 1 << AREA_TO_MASS | 1 << BALLISTIC

Elements = tuple[float, float, float, float, float, float]


class InPlane(NamedTuple):
    """Position and velocity along the first two equinoctial axes."""

    x: float
    y: float
    x_rate: float
    y_rate: float
    semi_major_axis: float
    roundness: float  # sqrt(1 - e^2)


@kernel
def elements_of(orbit: Array) -> Elements:
    """The six elements that an orbit vector starts with."""
    return orbit[0], orbit[1], orbit[2], orbit[3], orbit[4], orbit[5]


@kernel
def elements_in(bundle: Array, first: int) -> Elements:
    """Of eight orbits of a bundle [entry, orbit], as lanes."""
    return (
        load_lanes(bundle, MEAN_MOTION, first),
        load_lanes(bundle, ECCENTRICITY_X, first),
        load_lanes(bundle, ECCENTRICITY_Y, first),
        load_lanes(bundle, TILT_X, first),
        load_lanes(bundle, TILT_Y, first),
        load_lanes(bundle, LONGITUDE, first),
    )


@kernel
def store_elements(orbit: Array, elements: Elements) -> None:
    """Overwrite the six elements of an orbit vector."""
    orbit[0], orbit[1], orbit[2], orbit[3], orbit[4], orbit[5] = elements


@kernel
def eccentricity_of(orbit: Array | Elements) -> float:
    """Of elements, an orbit vector, or anything that starts with one."""
    return planar_norm(orbit[ECCENTRICITY_X], orbit[ECCENTRICITY_Y])


def eccentricities_of(elements: Array) -> Array:
    """Along the last axis."""
    return np.hypot(elements[..., ECCENTRICITY_X], elements[..., ECCENTRICITY_Y])


def orbit_vector(elements: Array | Elements, area_to_mass: float = 0.0, ballistic: float = 0.0) -> Array:
    """From the six elements and the force coefficients, in m^2/kg."""
    return np.append(np.asarray(elements)[ELEMENTS], (area_to_mass, ballistic))


@kernel
def semi_major_axis(mean_motion: float) -> float:
    """In km, from the mean motion in rad/s."""
    return math.exp(math.log(MU / (mean_motion * mean_motion)) / 3.0)


@kernel
def resized(size: float, speed_up: float) -> float:
    """The semi-major axis once the mean motion has grown by a factor. Near one, this takes a single step."""
    scale = 3.0 / (1.0 + 2.0 * speed_up)
    for _ in range(30):
        miss = 1.0 - speed_up * speed_up * scale * scale * scale
        scale += scale * miss / 3.0
        if not abs(miss) > 1e-8:
            break
    return size * scale


@kernel
def orbit_axes(tilt_x: float, tilt_y: float) -> tuple[Vector, Vector, Vector]:
    """The two axes in the orbit's plane, and its normal."""
    xx, yy, xy = tilt_x * tilt_x, tilt_y * tilt_y, 2.0 * tilt_x * tilt_y
    scale = 1.0 / (1.0 + xx + yy)
    return (
        scaled((1.0 + xx - yy, xy, -2.0 * tilt_y), scale),
        scaled((xy, 1.0 - xx + yy, 2.0 * tilt_x), scale),
        scaled((2.0 * tilt_y, -2.0 * tilt_x, 1.0 - xx - yy), scale),
    )


@kernel
def _eccentric_longitude(k: float, h: float, longitude: float) -> tuple[float, float]:
    """The cosine and sine of the solution of Kepler's equation, by Halley's method."""
    cosine, sine = cosine_sine(longitude)
    lead = 0.0 * cosine
    for _ in range(40):
        curvature = k * sine - h * cosine
        slope = 1.0 - k * cosine - h * sine
        miss = curvature - lead
        step = min(max(miss * slope / max(slope * slope + 0.5 * miss * curvature, 0.5 * slope * slope), -0.8), 0.8)
        lead += step
        square = step * step
        if square > 1e-3:
            cosine, sine = cosine_sine(longitude + lead)
        else:  # turning by a short series saves the trigonometry
            along = 1.0 - square * (0.5 - square * (1.0 / 24.0 - square / 720.0))
            across = step * (1.0 - square * (1.0 / 6.0 - square * (1.0 / 120.0 - square / 5040.0)))
            cosine, sine = cosine * along - sine * across, sine * along + cosine * across
            if not square * square * square * (k * k + h * h) > 1e-28:
                break
    return cosine, sine


@kernel
def in_plane(elements: Elements) -> InPlane:
    """Solves Kepler's equation. In km and km/s."""
    return in_plane_sized(elements, semi_major_axis(elements[MEAN_MOTION]))


@kernel
def in_plane_sized(elements: Elements, a: float) -> InPlane:
    """Given the semi-major axis. This serves lanes too."""
    cosine, sine = _eccentric_longitude(elements[ECCENTRICITY_X], elements[ECCENTRICITY_Y], elements[LONGITUDE])
    return in_plane_at(elements, a, cosine, sine)


@kernel
def in_plane_at(elements: Elements, a: float, cosine: float, sine: float) -> InPlane:
    """At an eccentric longitude, in place of the elements' own."""
    n, k, h, _, _, _ = elements
    roundness = math.sqrt(1.0 - k * k - h * h)
    b = 1.0 / (1.0 + roundness)
    along, across, mixed = 1.0 - h * h * b, 1.0 - k * k * b, h * k * b
    speed = n * a / (1.0 - k * cosine - h * sine)
    return InPlane(
        a * (along * cosine + mixed * sine - k),
        a * (across * sine + mixed * cosine - h),
        speed * (mixed * cosine - along * sine),
        speed * (across * cosine - mixed * sine),
        a,
        roundness,
    )


@kernel
def position_velocity(elements: Elements) -> tuple[Vector, Vector]:
    """GCRF, in km and km/s."""
    return position_velocity_sized(elements, semi_major_axis(elements[MEAN_MOTION]))


@kernel
def position_velocity_sized(elements: Elements, a: float) -> tuple[Vector, Vector]:
    """GCRF, in km and km/s, given the semi-major axis in km. This serves lanes too."""
    return out_of_plane(elements, in_plane_sized(elements, a))


@kernel
def out_of_plane(elements: Elements, plane: InPlane) -> tuple[Vector, Vector]:
    """GCRF position and velocity."""
    f, g, _ = orbit_axes(elements[TILT_X], elements[TILT_Y])
    return moved(scaled(f, plane.x), g, plane.y), moved(scaled(f, plane.x_rate), g, plane.y_rate)


@kernel
def tilt_from(momentum: Vector, size: float) -> tuple[float, float]:
    """The two tilt elements, given the angular momentum and its length. It serves lanes, and fails near 180 deg."""
    return -momentum[1] / (size + momentum[2]), momentum[0] / (size + momentum[2])


@kernel
def tilt_of(momentum: Vector) -> tuple[float, float]:
    """The two tilt elements of the plane with this angular momentum, at any inclination."""
    x, y, z = scaled(momentum, 1.0 / norm(momentum))
    if z > 0.0:
        return tilt_from((x, y, z), 1.0)
    if x * x + y * y < 1e-26:  # exactly retrograde has no elements: lean it by a few micrometres
        y = -1e-13
    scale = (1.0 - z) / (x * x + y * y)
    return -y * scale, x * scale


@kernel
def elements_from(position: Vector, velocity: Vector) -> Elements:
    """The elements of a bound orbit; NaN for an unbound one."""
    tilt_x, tilt_y = tilt_of(cross(position, velocity))
    a, k, h, cosine, sine = _shape_from(position, velocity, tilt_x, tilt_y)
    return math.sqrt(MU / (a * a * a)), k, h, tilt_x, tilt_y, math.atan2(sine, cosine) + h * cosine - k * sine


@kernel
def neighbours_from(position: Vector, velocity: Vector) -> tuple[Elements, float]:
    """The same for lanes of states that differ very little, with their semi-major axes."""
    x, y, z = unit(cross(position, velocity))
    y = choose(x * x + y * y < 1e-26, -1e-13, y)
    scale = choose(z > 0.0, 1.0 / (1.0 + z), (1.0 - z) / (x * x + y * y))
    a, k, h, cosine, sine = _shape_from(position, velocity, -y * scale, x * scale)
    first_cosine, first_sine = lane(cosine, 0), lane(sine, 0)
    angle = math.atan2(first_sine, first_cosine) + (sine * first_cosine - cosine * first_sine)
    return (math.sqrt(MU / (a * a * a)), k, h, -y * scale, x * scale, angle + h * cosine - k * sine), a


@kernel
def _shape_from(position: Vector, velocity: Vector, tilt_x: float, tilt_y: float) -> tuple[float, ...]:
    """The semi-major axis, the eccentricity vector, and the cosine and sine of the eccentric longitude."""
    momentum, radius = cross(position, velocity), norm(position)
    a = 1.0 / (2.0 / radius - dot(velocity, velocity) / MU)
    f, g, _ = orbit_axes(tilt_x, tilt_y)
    eccentricity = moved(scaled(cross(velocity, momentum), 1.0 / MU), position, -1.0 / radius)
    k, h, x, y = dot(eccentricity, f), dot(eccentricity, g), dot(position, f), dot(position, g)
    roundness = math.sqrt(1.0 - k * k - h * h)
    b = 1.0 / (1.0 + roundness)
    cosine = k + ((1.0 - k * k * b) * x - h * k * b * y) / (a * roundness)
    sine = h + ((1.0 - h * h * b) * y - h * k * b * x) / (a * roundness)
    return a, k, h, cosine, sine


@kernel
def element_rates(elements: Elements, plane: InPlane, push: Vector) -> Elements:
    """Gauss's equations: the change of the elements under an acceleration or delta-v along `orbit_axes`."""
    n, k, h, q, p, _ = elements
    x, y, x_rate, y_rate, a, roundness = plane
    slowness = 1.0 / (n * a * a)
    normal = push[2] * slowness / roundness
    twist, lean = (q * y - p * x) * normal, 0.5 * (1.0 + p * p + q * q) * normal
    k_rate = ((2.0 * x * y_rate - x_rate * y) * push[1] - y * y_rate * push[0]) / MU - h * twist
    h_rate = ((2.0 * x_rate * y - x * y_rate) * push[0] - x * x_rate * push[1]) / MU + k * twist
    return (
        -3.0 * (x_rate * push[0] + y_rate * push[1]) * slowness,
        k_rate,
        h_rate,
        lean * x,
        lean * y,
        -2.0 * (x * push[0] + y * push[1]) * slowness
        + (k * h_rate - h * k_rate) / (1.0 + roundness)
        + twist * roundness,
    )


@kernel
def position_jacobian(elements: Elements, plane: InPlane, along: Vector) -> Elements:
    """Derivatives by the elements of the position's component along a direction given on `orbit_axes`."""
    n, k, h, q, p, _ = elements
    x, y, x_rate, y_rate, a, roundness = plane
    f, g, w = along
    speed = (x_rate * f + y_rate * g) / n
    turn = y * f - x * g
    lever, scale = turn / (n * a * roundness), 2.0 / (1.0 + p * p + q * q)
    return (
        -2.0 * (x * f + y * g) / (3.0 * n),
        h * speed / (1.0 + roundness) + lever * x_rate - a * f,
        -k * speed / (1.0 + roundness) + lever * y_rate - a * g,
        scale * (y * w - p * turn),
        scale * (q * turn - x * w),
        speed,
    )


@kernel
def _to_states(orbits: Array, states: Array) -> None:
    for row in range(orbits.shape[0]):
        position, velocity = position_velocity(elements_of(orbits[row]))
        store(states[row], 0, position)
        store(states[row], 3, velocity)


@kernel
def _to_elements(states: Array, orbits: Array) -> None:
    for row in range(states.shape[0]):
        store_elements(orbits[row], elements_from(vector_at(states[row], 0), vector_at(states[row], 3)))


def state_from_elements(elements: Array) -> Array:
    """GCRF position and velocity from elements or orbit vectors, along the last axis."""
    elements = np.ascontiguousarray(elements, dtype=float)
    states = np.empty((*elements.shape[:-1], 6))
    _to_states(elements.reshape(-1, elements.shape[-1]), states.reshape(-1, 6))
    return states


def elements_from_state(states: Array) -> Array:
    """Elements from GCRF position and velocity, along the last axis."""
    rows = np.ascontiguousarray(states, dtype=float).reshape(-1, 6)
    elements = np.empty_like(rows)
    _to_elements(rows, elements)
    return elements.reshape(np.shape(states))


def state_jacobian(elements: Array) -> Array:
    """Derivatives of position and velocity (rows) by the six elements (columns)."""
    steps = 1e-6 * np.array([elements[MEAN_MOTION], 1, 1, 1, 1, 1])
    ahead, behind = state_from_elements(elements[:6] + np.stack([np.diag(steps), -np.diag(steps)]))
    return (ahead - behind).T / (2 * steps)


class Keplerian(NamedTuple):
    semi_major_axis_km: float
    eccentricity: float
    inclination_rad: float
    node_rad: float
    argument_of_perigee_rad: float
    mean_anomaly_rad: float


def keplerian_from_elements(elements: Array) -> Keplerian:
    """Classical elements on the same axes. At zero eccentricity or inclination the undefined angle is zero."""
    n, k, h, q, p, longitude = (float(value) for value in elements[:6])
    node, perigee = math.atan2(p, q), math.atan2(h, k)
    angles = (angle % TWO_PI for angle in (node, perigee - node, longitude - perigee))
    return Keplerian((MU / n**2) ** (1 / 3), math.hypot(k, h), 2 * math.atan(math.hypot(q, p)), *angles)


def elements_from_keplerian(keplerian: Keplerian) -> Array:
    """Equinoctial elements on the same axes, for any inclination but 180 degrees."""
    a, e, inclination, node, argument, anomaly = keplerian
    tilt, perigee = math.tan(inclination / 2), node + argument
    eccentricity = e * math.cos(perigee), e * math.sin(perigee)
    return np.array(
        [math.sqrt(MU / a**3), *eccentricity, tilt * math.cos(node), tilt * math.sin(node), perigee + anomaly]
    )
