"""Third bodies and radiation pressure."""

import math

from stream_tracker.astro.constants import AU, EARTH_RADIUS, SOLAR_PRESSURE, SUN_RADIUS
from stream_tracker.astro.vectors import Vector, dot, moved, norm, scaled
from stream_tracker.compiled import kernel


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
def mean_radiation_pressure(position: Vector, velocity: Vector, sun: Vector, seconds: float) -> Vector:
    """The same as a mean over some time in which it may cross the shadow's edge. It serves lanes."""
    edge = math.sqrt(max(dot(position, position) - EARTH_RADIUS**2, 1.0))
    swept = abs(dot(velocity, sun) / norm(sun) + dot(velocity, position) / edge) * seconds
    swept += 2.0 * SUN_RADIUS * EARTH_RADIUS / norm(sun)
    share = min(max(0.5 + (edge + dot(position, sun) / norm(sun)) / swept, 0.0), 1.0)
    return point_mass(moved(position, sun, -1.0), SOLAR_PRESSURE * AU * AU * share)
