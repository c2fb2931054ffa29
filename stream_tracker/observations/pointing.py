"""The measurement model from the outside: the angles that a site would report."""

import numpy as np

from stream_tracker.astro.constants import LIGHT_SPEED
from stream_tracker.astro.ephemeris import ground_state, sky_table
from stream_tracker.astro.vectors import Vector, moved, norm, store, unit, vector_at
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations.directions import aberrated, angles_of
from stream_tracker.observations.site import Site


@kernel
def line_of_sight(position: Vector, velocity: Vector, observer: Vector) -> Vector:
    """From the observer to where the object was one light time earlier."""
    sight = moved(position, observer, -1.0)
    return moved(sight, velocity, -norm(sight) / LIGHT_SPEED)


@kernel
def _ground_track(sky: Array, times: Array, itrf: Vector, observers: Array) -> None:
    for i in range(times.shape[0]):
        store(observers[i], 0, ground_state(sky, times[i], itrf)[0])


@kernel
def _report(sky: Array, times: Array, states: Array, observers: Array, sign: float, reported: Array) -> None:
    for i in range(times.shape[0]):
        sight = line_of_sight(vector_at(states[i], 0), vector_at(states[i], 3), vector_at(observers[i], 0))
        reported[0, i], reported[1, i] = angles_of(aberrated(sky, times[i], unit(sight), sign))
        reported[2, i] = norm(sight)


def site_positions_gcrf_km(site: Site, times: Array) -> Array:
    """Positions [time, 3] of a ground site."""
    times = np.ascontiguousarray(times, dtype=float)
    observers = np.empty((len(times), 3))
    _ground_track(sky_table(times.min(), times.max()), times, site.position_itrf_km, observers)
    return observers


def reported_angles(
    site: Site, times: Array, states_gcrf: Array, observers_gcrf_km: Array | None = None
) -> tuple[Array, Array, Array]:
    """Right ascension, declination (rad) and range (km) of states [time, 6], by the site's `angles` convention."""
    times = np.ascontiguousarray(times, dtype=float)
    observers = site_positions_gcrf_km(site, times) if observers_gcrf_km is None else observers_gcrf_km
    states, observers = (np.ascontiguousarray(values, dtype=float) for values in (states_gcrf, observers))
    reported, sign = np.empty((3, len(times))), -1.0 if site.angles == "astrometric" else 0.0
    _report(sky_table(times.min(), times.max()), times, states, observers, sign, reported)
    return reported[0], reported[1], reported[2]
