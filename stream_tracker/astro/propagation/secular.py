"""Orbit-averaged motion under J2, sunlight and drag: a model for searches, with a bound on what it leaves out.

Here an orbit vector holds mean elements, and its mean motion is the rate of the mean longitude.
"""

import math
from typing import NamedTuple

from stream_tracker.astro.constants import AU, EARTH_RADIUS, J2, MU, SOLAR_PRESSURE, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    Elements,
    eccentricity_of,
    elements_of,
    orbit_axes,
    position_velocity_sized,
    resized,
    semi_major_axis,
)
from stream_tracker.astro.forces.atmosphere import ATMOSPHERE_TOP_KM, USUAL_TEMPERATURE_K, air_density
from stream_tracker.astro.forces.dynamics import (
    THRUST_UNIT_KM_S2,
    THRUSTING,
    night_temperature_at,
)
from stream_tracker.astro.forces.perturbations import point_mass
from stream_tracker.astro.vectors import Vector, cosine_sine, dot, norm, planar_norm
from stream_tracker.compiled import Array, kernel

_TIDE = 1.27e-13  # mu / distance^3 of the Moon plus the Sun, 1/s^2
_SCALE_HEIGHT_KM = 60.0


class Drift(NamedTuple):
    precession: float  # the node turns at -precession * cos(i)
    node_rate: float
    perigee_rate: float
    light: Vector  # acceleration for each m^2/kg, along the orbit's axes
    light_gain: float  # turns that into a rate of the eccentricity vector
    decay: float  # rate of the mean motion, for each unit of the last entry of the orbit vector
    error_km: float
    error_growth_km_s: float
    size_km: float  # the semi-major axis


@kernel
def precession_rates(elements: Elements) -> tuple[float, float, float]:
    """The scale of J2's effect, and the rates of the node and of the longitude of perigee."""
    return precession_rates_sized(elements, semi_major_axis(elements[MEAN_MOTION]))


@kernel
def precession_rates_sized(elements: Elements, a: float) -> tuple[float, float, float]:
    """`precession_rates` in rad/s, given the semi-major axis in km. This serves lanes too."""
    n, k, h, q, p, _ = elements
    nearness = EARTH_RADIUS / (a * (1.0 - k * k - h * h))
    scale = 1.5 * J2 * n * nearness * nearness
    cosine = 2.0 / (1.0 + q * q + p * p) - 1.0
    return scale, -scale * cosine, scale * (2.5 * cosine * cosine - 0.5 - cosine)


@kernel
def decay_rate(elements: Elements) -> float:
    """Rate of the mean motion for each m^2/kg, from the air near perigee."""
    return _decay_rate(
        elements[MEAN_MOTION], semi_major_axis(elements[MEAN_MOTION]), eccentricity_of(elements), USUAL_TEMPERATURE_K
    )


@kernel
def _decay_rate(n: float, a: float, e: float, night_k: float) -> float:
    perigee = a * (1.0 - e)
    if perigee > EARTH_RADIUS + ATMOSPHERE_TOP_KM:
        return 0.0
    speed = math.sqrt(MU * (1.0 + e) / perigee)
    path = math.sqrt(TWO_PI * _SCALE_HEIGHT_KM * perigee * (1.0 + e) / (e + 1e-9))
    share = min(path * n / (TWO_PI * speed), 1.0)
    return 1500.0 * n * a * air_density(max(perigee - EARTH_RADIUS, 150.0), night_k) * speed**3 * share / MU


@kernel
def decay_rates(orbit: Array, dynamics: Array, time: float, size_km: float) -> tuple[float, float]:
    """Rates of the mean motion: for each unit of the last entry of the orbit vector, and for each m^2/kg of drag."""
    air = _decay_rate(orbit[MEAN_MOTION], size_km, eccentricity_of(orbit), night_temperature_at(dynamics, time))
    return (-3.0 * THRUST_UNIT_KM_S2 / size_km if dynamics[THRUSTING] else air), air


@kernel
def decay_of(n: float, a: float, e: float, thrusting: bool, night_k: float = USUAL_TEMPERATURE_K) -> float:
    """As `Drift` has it."""
    return -3.0 * THRUST_UNIT_KM_S2 / a if thrusting else _decay_rate(n, a, e, night_k)


@kernel
def drift_of(orbit: Array, sun: Vector, thrusting: bool = False, night_k: float = USUAL_TEMPERATURE_K) -> Drift:
    """The secular rates of a mean orbit vector, with the Sun at a GCRF position in km."""
    n, a = orbit[MEAN_MOTION], semi_major_axis(orbit[MEAN_MOTION])
    return drift_sized(elements_of(orbit), a, sun, decay_of(n, a, eccentricity_of(orbit), thrusting, night_k))


@kernel
def drift_sized(elements: Elements, a: float, sun: Vector, decay: float) -> Drift:
    """The same, given the semi-major axis in km and the decay. This serves lanes too."""
    n, k, h, q, p, _ = elements
    e = math.sqrt(k * k + h * h)
    scale, node_rate, perigee_rate = precession_rates_sized(elements, a)
    f, g, w = orbit_axes(q, p)
    light = point_mass(sun, -SOLAR_PRESSURE * AU * AU)
    tidal_km = a * _TIDE / (n * n)
    return Drift(
        scale,
        node_rate,
        perigee_rate,
        (dot(light, f), dot(light, g), dot(light, w)),
        1.5 * math.sqrt(1.0 - e * e) / (n * a),
        decay,
        planar_norm(0.7 * J2 * EARTH_RADIUS**2 / (a * (1.0 - e * e)), tidal_km * (0.5 + 2.0 * e)),
        tidal_km * n * (0.2 + 1.5 * e) + 0.004 * scale * a,
        a,
    )


@kernel
def turned(x: float, y: float, angle: float) -> tuple[float, float]:
    """A plane vector, rotated anticlockwise by an angle in rad."""
    square = angle * angle
    if square > 1e-4:
        cosine, sine = cosine_sine(angle)
    else:
        cosine, sine = 1.0 - square * (0.5 - square / 24.0), angle * (1.0 - square * (1.0 / 6.0 - square / 120.0))
    return x * cosine - y * sine, x * sine + y * cosine


@kernel
def drifted(orbit: Array, drift: Drift, elapsed: float) -> Elements:
    """The mean elements so many seconds later."""
    pushed = orbit[AREA_TO_MASS] * drift.light_gain * elapsed
    k, h = turned(
        orbit[ECCENTRICITY_X] + pushed * drift.light[1],
        orbit[ECCENTRICITY_Y] - pushed * drift.light[0],
        drift.perigee_rate * elapsed,
    )
    q, p = turned(orbit[TILT_X], orbit[TILT_Y], drift.node_rate * elapsed)
    gained = orbit[BALLISTIC] * drift.decay * elapsed
    return orbit[MEAN_MOTION] + gained, k, h, q, p, orbit[LONGITUDE] + (orbit[MEAN_MOTION] + 0.5 * gained) * elapsed


@kernel
def drifted_state(orbit: Array, drift: Drift, elapsed: float) -> tuple[Vector, Vector]:
    """Position and velocity. The times, or the orbits and their drifts, may be lanes."""
    elements = drifted(orbit, drift, elapsed)
    return position_velocity_sized(elements, resized(drift.size_km, elements[MEAN_MOTION] / orbit[MEAN_MOTION]))


@kernel
def mean_longitude_rate(orbit: Array, sun: Vector) -> float:
    """For an osculating orbit vector. The energy is conserved, so its mean follows from the potential here."""
    elements, a = elements_of(orbit), semi_major_axis(orbit[MEAN_MOTION])
    light = point_mass(sun, -SOLAR_PRESSURE * AU * AU * orbit[AREA_TO_MASS])
    return longitude_rate_at(elements, a, position_velocity_sized(elements, a)[0], light)


@kernel
def longitude_rate_at(elements: Elements, a: float, position: Vector, light: Vector) -> float:
    """The same, given the semi-major axis, the position and the acceleration by sunlight. This serves lanes too."""
    n, k, h, q, p, _ = elements
    roundness, nearness = math.sqrt(1.0 - k * k - h * h), 1.0 / norm(position)
    cosine, latitude, narrowness = 2.0 / (1.0 + q * q + p * p) - 1.0, position[2] * nearness, 1.0 / (a * roundness)
    flattening = 0.5 * (3.0 * cosine * cosine - 1.0)
    here = (0.5 - 1.5 * latitude * latitude) * nearness * nearness * nearness
    potential = MU * J2 * EARTH_RADIUS**2 * (here - 0.5 * flattening * narrowness * narrowness * narrowness)
    f, g, _ = orbit_axes(q, p)
    potential += dot(light, position) + 1.5 * a * (k * dot(light, f) + h * dot(light, g))
    scale, _, perigee_rate = precession_rates_sized(elements, a)
    return n * (1.0 + 3.0 * a * potential / MU) + scale * roundness * flattening + perigee_rate
