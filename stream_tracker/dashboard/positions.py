"""Where thousands of tracks are at once, well enough to draw them. Pointing uses the full force model instead."""

import math

import numpy as np

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, EARTH_ROTATION
from stream_tracker.astro.elements import MEAN_MOTION, position_velocity
from stream_tracker.astro.ephemeris import SUN, sky_table, sky_vector
from stream_tracker.astro.frames import gcrf_to_itrf, sun_position_gcrf_km
from stream_tracker.astro.propagation.secular import drift_of, drifted, mean_longitude_rate
from stream_tracker.astro.vectors import Vector, store
from stream_tracker.compiled import Array, kernel
from stream_tracker.formats.input.sky_conversions import horizon_axes
from stream_tracker.observations.site import Site

REGIMES = ("geo", "meo", "leo", "heo")


def regime(semi_major_axis_km: float, eccentricity: float) -> str:
    """`geo` is wide enough for the graveyard and for debris; `heo` is all that is eccentric or higher."""
    if semi_major_axis_km * (1 + eccentricity) < EARTH_RADIUS + 2000:
        return "leo"
    if eccentricity > 0.25 or semi_major_axis_km > 47_000:
        return "heo"
    return "geo" if semi_major_axis_km > 37_000 else "meo"


def mean_orbit(orbit_vector: list[float], epoch: float) -> Array:
    """The orbit vector that `astro.propagation.secular` moves: its mean motion is the rate of the mean longitude."""
    orbit = np.array(orbit_vector, dtype=float)
    orbit[MEAN_MOTION] = mean_longitude_rate(orbit, sky_vector(sky_table(epoch, epoch), epoch, SUN))
    return orbit


def drift_deg_day(orbit: Array) -> float:
    """Eastward drift of a mean orbit over the ground."""
    return math.degrees(orbit[MEAN_MOTION] - EARTH_ROTATION) * DAY


@kernel
def _drift_all(orbits: Array, elapsed_s: Array, sun: Vector, positions: Array) -> None:
    for row in range(orbits.shape[0]):
        elements = drifted(orbits[row], drift_of(orbits[row], sun), elapsed_s[row])
        store(positions[row], 0, position_velocity(elements)[0])


def positions_gcrf_km(mean_orbits: Array, epochs: Array, time: float) -> Array:
    """NaN for an orbit that the model cannot follow so far."""
    positions = np.empty((len(mean_orbits), 3))
    _drift_all(mean_orbits, time - epochs, sky_vector(sky_table(time, time), time, SUN), positions)
    return positions


def longitudes_deg(positions_km: Array, time: float) -> Array:
    x, y, _ = gcrf_to_itrf(time) @ positions_km.T
    return np.degrees(np.arctan2(y, x))


def azimuths_and_elevations_deg(positions_km: Array, site: Site, time: float) -> tuple[Array, Array]:
    """Seen from a ground site; azimuth counts from north through east."""
    north, east, up = ((positions_km @ gcrf_to_itrf(time).T - site.position_itrf_km) @ horizon_axes(site)).T
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def sun_elevation_deg(site: Site, time: float) -> float:
    return float(azimuths_and_elevations_deg(sun_position_gcrf_km(time)[None], site, time)[1][0])


def warm_up() -> None:
    """Load or compile the kernels now, so that the first request need not wait for them."""
    orbit = mean_orbit([EARTH_ROTATION, 0, 0, 0, 0, 0, 0, 0], 0.0)
    longitudes_deg(positions_gcrf_km(orbit[None], np.zeros(1), 0.0), 0.0)
