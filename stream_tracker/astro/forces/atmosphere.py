"""The density of the thermosphere, by height, time of day and solar activity.

Each gas is in diffusive equilibrium above 120 km, under Bates's (1959) temperature profile. The exospheric temperature
follows Jacchia (1971): it rises with the solar flux and the geomagnetic index, and on the afternoon side. A track's
ballistic coefficient absorbs what is left of the scale.

From 200 to 550 km and over the solar cycle, the density is within 22% of NRLMSISE-00's on average, and scatters about
it by under 35%.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, EARTH_ROTATION
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled
from stream_tracker.compiled import Array, kernel

ATMOSPHERE_TOP_KM = 1500.0
USUAL_TEMPERATURE_K = 880.0  # at night, at middling solar activity
_DAY_SIDE_RISE, _BULGE_LAG = 0.28, math.radians(30)
_POLAR_FLATTENING_KM = 21.385
_LOWEST_KM, _STEP_KM, _COLDEST_K, _STEP_K = 100.0, 10.0, 500.0, 50.0
_BASE_KM, _BASE_K, _SHAPE_PER_KM, _SCALE_HEIGHT_BELOW_KM = 120.0, 360.0, 0.024, 6.3
# Mass number, molecules in a cubic metre at the base, and thermal diffusion factor: N2, O2, O, He, H.
_GASES = ((28, 3.1e17, 0.0), (32, 4.0e16, 0.0), (16, 8.0e16, 0.0), (4, 3.0e13, -0.38), (1, 2.5e11, -0.38))


def _log_densities() -> Array:
    """[exospheric temperature, height], in closed form (Walker 1965)."""
    top = np.arange(_COLDEST_K, 2500.0, _STEP_K)[:, None]
    above = np.arange(_LOWEST_KM, ATMOSPHERE_TOP_KM + 2 * _STEP_KM, _STEP_KM) - _BASE_KM
    base = EARTH_RADIUS + _BASE_KM
    geopotential, shape = np.maximum(above, 0) * base / (base + above), _SHAPE_PER_KM
    cooling = _BASE_K / (top - (top - _BASE_K) * np.exp(-shape * geopotential))
    weight = 9.447 / (8.3145 * top * shape)  # gravity over the gas constant, for each unit of mass number
    total = sum(
        mass * number * cooling ** (1 + diffusion + mass * weight) * np.exp(-mass * weight * shape * geopotential)
        for mass, number, diffusion in _GASES
    )
    table = np.log(1.6605e-27 * total) - np.minimum(above, 0) / _SCALE_HEIGHT_BELOW_KM
    # Kernels are built with this table inside, and numpy's last bits depend on the processor.
    return table.astype(np.float32).astype(np.float64)


_LOG_DENSITY = _log_densities()


def night_temperature_k(flux_sfu: float, mean_flux_sfu: float, ap: float) -> float:
    """The exosphere's least, from the 10.7 cm flux of the day before, its 81-day mean, and the geomagnetic index."""
    return 379.0 + 3.24 * mean_flux_sfu + 1.3 * (flux_sfu - mean_flux_sfu) + ap + 100.0 * (1.0 - math.exp(-0.08 * ap))


@kernel
def density_at(height_km: float, exospheric_k: float) -> float:
    """In kg/m^3, at a geodetic height."""
    if not height_km < ATMOSPHERE_TOP_KM:
        return 0.0
    up = max(height_km - _LOWEST_KM, 0.0) / _STEP_KM
    warm = min(max((exospheric_k - _COLDEST_K) / _STEP_K, 0.0), _LOG_DENSITY.shape[0] - 1.001)
    row, layer = (int(warm) if warm > 0.0 else 0), int(up)
    up, warm = up - layer, warm - row
    low = _LOG_DENSITY[row, layer] * (1.0 - warm) + _LOG_DENSITY[row + 1, layer] * warm
    high = _LOG_DENSITY[row, layer + 1] * (1.0 - warm) + _LOG_DENSITY[row + 1, layer + 1] * warm
    return math.exp(low + up * (high - low))


@kernel
def air_density(height_km: float, night_k: float = USUAL_TEMPERATURE_K) -> float:
    """In kg/m^3, about its mean over the day."""
    return density_at(height_km, night_k * (1.0 + 0.55 * _DAY_SIDE_RISE))


@kernel
def height_and_warmth(position: Vector, pole: Vector, sun: Vector) -> tuple[float, float]:
    """Geodetic height in km, and the exospheric temperature over that at night. This serves lanes too."""
    radius, cosine, sine = norm(position), math.cos(_BULGE_LAG), math.sin(_BULGE_LAG)
    bulge = moved(moved(scaled(sun, cosine), cross(pole, sun), sine), pole, dot(pole, sun) * (1.0 - cosine))
    nearness, latitude = 0.5 + 0.5 * dot(position, bulge) / (radius * norm(sun)), dot(position, pole) / radius
    return radius - EARTH_RADIUS + _POLAR_FLATTENING_KM * latitude * latitude, 1.0 + _DAY_SIDE_RISE * nearness


@kernel
def local_density(position: Vector, pole: Vector, sun: Vector, night_k: float) -> float:
    """In kg/m^3. Positions are geocentric, in km, on any axes."""
    height, warmth = height_and_warmth(position, pole, sun)
    return density_at(height, night_k * warmth)


@kernel
def drag(position: Vector, velocity: Vector, pole: Vector, density: float) -> Vector:
    """Acceleration in km/s^2 of a body of 1 m^2/kg, in air of so many kg/m^3 that turns with the Earth."""
    airspeed = moved(velocity, cross(pole, position), -EARTH_ROTATION)
    return scaled(airspeed, -500.0 * density * norm(airspeed))
