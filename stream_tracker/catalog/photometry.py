"""Magnitudes reduced for range and phase, so that one night's can predict another's.

The standard magnitude is that at 1,000 km and a phase angle of 90 degrees, for a sphere that scatters diffusely.
"""

import math
from collections.abc import Iterable
from statistics import median

import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.constants import AU, EARTH_RADIUS, SUN_RADIUS
from stream_tracker.astro.elements import POSITION
from stream_tracker.astro.ephemeris import SUN, TIME, sky_table
from stream_tracker.astro.orbit import Orbit
from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import ReducedTracklet

STANDARD_RANGE_KM = 1000.0

_AIR_KM = 50.0
_LEAST_LIT = 1e-3  # a real object is never as dark as a sphere with the Sun behind it


def _sun(times: Array) -> Array:
    sky = sky_table(times.min(), times.max())
    return np.column_stack([np.interp(times, sky[:, TIME], sky[:, SUN + axis]) for axis in range(3)])


def fully_lit(times: Array, positions_gcrf_km: Array) -> NDArray[np.bool_]:
    """Clear of the penumbra, and of the air that reddens it. A magnitude from elsewhere says nothing of the object."""
    sun = _sun(times)
    behind = np.maximum(-(positions_gcrf_km * sun).sum(axis=1) / np.linalg.norm(sun, axis=1), 0)
    edge_km = EARTH_RADIUS + _AIR_KM + behind * SUN_RADIUS / AU
    return (positions_gcrf_km**2).sum(axis=1) - behind**2 > edge_km**2


def phase_angles_rad(times: Array, positions_gcrf_km: Array, observers_gcrf_km: Array) -> Array:
    """At the object, between the Sun and the observer."""
    to_sun, to_observer = _sun(times) - positions_gcrf_km, observers_gcrf_km - positions_gcrf_km
    lengths = np.linalg.norm(to_sun, axis=1) * np.linalg.norm(to_observer, axis=1)
    return np.arccos(np.clip((to_sun * to_observer).sum(axis=1) / lengths, -1, 1))


def dimming(range_km: Array, phase_rad: Array) -> Array:
    """The apparent magnitude less the standard one."""
    lit = np.maximum((math.pi - phase_rad) * np.cos(phase_rad) + np.sin(phase_rad), _LEAST_LIT)
    return 5 * np.log10(range_km / STANDARD_RANGE_KM) - 2.5 * np.log10(lit)


def standard_magnitude(orbit: Orbit, tracklets: Iterable[ReducedTracklet]) -> float | None:
    """The median over the tracklets that have magnitudes, so that a glint does not count."""
    measured = [
        (each.attributable, median(magnitudes))
        for each in tracklets
        if (magnitudes := [image.magnitude for image in each.tracklet.images if image.magnitude is not None])
    ]
    if not measured:
        return None
    times = np.array([seen.epoch for seen, _ in measured])
    observers = np.array([seen.observer_gcrf_km for seen, _ in measured])
    positions = orbit.states_at(times)[:, POSITION]
    ranges, phases = np.linalg.norm(positions - observers, axis=1), phase_angles_rad(times, positions, observers)
    reduced = np.array([magnitude for _, magnitude in measured]) - dimming(ranges, phases)
    finite = reduced[np.isfinite(reduced) & fully_lit(times, positions)].tolist()
    return round(median(finite), 2) if finite else None
