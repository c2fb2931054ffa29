"""Perturbing accelerations other than the Earth's field: third bodies, sunlight and air."""

import math

import numpy as np

from stream_tracker.astro.constants import AU, EARTH_RADIUS, EARTH_ROTATION, SOLAR_PRESSURE, SUN_RADIUS
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled
from stream_tracker.compiled import kernel

ATMOSPHERE_TOP_KM = 1500.0

# A static atmosphere of middling solar activity, kg/m^3. A track's ballistic coefficient absorbs its scale.
_HEIGHTS_KM = np.array([100.0, 120, 150, 200, 250, 300, 400, 500, 600, 700, 800, 1000, ATMOSPHERE_TOP_KM])
_LOG_DENSITY = np.log(
    [5.3e-7, 2.4e-8, 2.1e-9, 2.8e-10, 7.2e-11, 2.4e-11, 3.7e-12, 7.0e-13, 1.5e-13, 3.6e-14, 1.2e-14, 3.0e-15, 3.0e-16]
)
_POLAR_FLATTENING_KM = 21.385


@kernel
def point_mass(offset: Vector, mu: float) -> Vector:
    """The pull of a body that lies at `offset`."""
    square = dot(offset, offset)
    return scaled(offset, mu / (square * math.sqrt(square)))


@kernel
def shadow_clearance(position: Vector, sun: Vector) -> tuple[float, float]:
    """Distance outside the middle of the penumbra, and the penumbra's half width, in km."""
    behind = max(-dot(position, sun) / norm(sun), 0.0)
    return math.sqrt(max(dot(position, position) - behind * behind, 0.0)) - EARTH_RADIUS, behind * SUN_RADIUS / AU


@kernel
def sunlit_share(position: Vector, sun: Vector) -> float:
    """The share of the Sun's disc that the Earth leaves visible. Positions are geocentric, in km."""
    clearance, half_width = shadow_clearance(position, sun)
    if abs(clearance) >= half_width:
        return 1.0 if clearance >= 0.0 else 0.0
    depth = clearance / half_width
    return 0.5 + depth * (0.65 - 0.15 * depth * depth)  # within 1% of the area of a disc cut by a straight edge


@kernel
def radiation_pressure(position: Vector, sun: Vector) -> Vector:
    """Acceleration of a sphere of 1 m^2/kg."""
    return point_mass(moved(position, sun, -1.0), SOLAR_PRESSURE * AU * AU * sunlit_share(position, sun))


@kernel
def air_density(height_km: float) -> float:
    """In kg/m^3."""
    if not height_km < ATMOSPHERE_TOP_KM:
        return 0.0
    layer = 0
    while height_km > _HEIGHTS_KM[layer + 1]:
        layer += 1
    share = max(height_km - _HEIGHTS_KM[layer], 0.0) / (_HEIGHTS_KM[layer + 1] - _HEIGHTS_KM[layer])
    return math.exp(_LOG_DENSITY[layer] + share * (_LOG_DENSITY[layer + 1] - _LOG_DENSITY[layer]))


@kernel
def drag(position: Vector, velocity: Vector, pole: Vector) -> Vector:
    """Acceleration of a body of 1 m^2/kg in air that turns with the Earth."""
    radius = norm(position)
    density = air_density(radius - EARTH_RADIUS + _POLAR_FLATTENING_KM * (dot(position, pole) / radius) ** 2)
    airspeed = moved(velocity, cross(pole, position), -EARTH_ROTATION)
    return scaled(airspeed, -500.0 * density * norm(airspeed))
