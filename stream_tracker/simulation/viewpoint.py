"""Where a telescope is, and what it can see from there.

The Sun must be 12 degrees below the horizon, and the object sunlit and 15 degrees above it. From orbit, the line of
sight must clear the Earth by 200 km and the Sun by 90 degrees.
"""

import math

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, HOUR
from stream_tracker.astro.elements import POSITION
from stream_tracker.astro.frames import sun_position_gcrf_km
from stream_tracker.compiled import Array
from stream_tracker.observations.pointing import site_positions_gcrf_km
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.population import sun_synchronous_state
from stream_tracker.simulation.scenario import Scenario, Telescope

_DUSK = math.sin(math.radians(-12))
_HORIZON = math.sin(math.radians(15))
_SUN_AVOIDANCE = math.cos(math.radians(90))
_LIMB_KM = EARTH_RADIUS + 200
_WEATHER_SPELL = 2 * HOUR


class Viewpoint:
    """A telescope with its weather, and its orbit if it has one. Methods take arrays of times."""

    def __init__(self, telescope: Telescope, scenario: Scenario, random: Generator) -> None:
        self.telescope = telescope
        self._start, end = scenario.span
        self._hours = np.arange(self._start - HOUR, end + 2 * HOUR, HOUR)
        self._sun = np.array([sun_position_gcrf_km(time) for time in self._hours])
        self._weather_start = self._start - random.uniform(0, _WEATHER_SPELL)
        self._clear = random.random(len(self._hours)) >= scenario.cloud
        self._carrier = None
        if telescope.site.in_orbit:
            state = sun_synchronous_state(telescope.orbit_height_km, self._start - random.uniform(0, DAY))
            self._carrier = Body(telescope.site.name, "leo", self._start, state, 0.01, 0.01)

    def positions(self, times: Array) -> Array:
        if self._carrier:
            return self._carrier.states_at(times)[:, POSITION]
        return site_positions_gcrf_km(self.telescope.site, times) if len(times) else np.empty((0, 3))

    def sun_directions(self, times: Array) -> Array:
        return _unit(np.column_stack([np.interp(times, self._hours, axis) for axis in self._sun.T]))

    def is_open(self, times: Array) -> np.ndarray:
        """Whether it is dark and clear."""
        if self._carrier:
            return np.ones(len(times), dtype=bool)
        dark = np.vecdot(_unit(self.positions(times)), self.sun_directions(times)) < _DUSK
        return dark & self._clear[((times - self._weather_start) // _WEATHER_SPELL).astype(int)]

    def can_see(self, times: Array, positions: Array) -> np.ndarray:
        """Whether an object is in sunlight, and above the horizon or clear of the Earth and the Sun."""
        sun, observer = self.sun_directions(times), self.positions(times)
        sunlit, sight = _clears(positions, sun, EARTH_RADIUS), _unit(positions - observer)
        if self._carrier:
            return sunlit & _clears(observer, sight, _LIMB_KM) & (np.vecdot(sight, sun) < _SUN_AVOIDANCE)
        return sunlit & (np.vecdot(sight, _unit(observer)) > _HORIZON)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _clears(origins: Array, directions: Array, radius_km: float) -> np.ndarray:
    """Whether rays miss a sphere about the Earth's centre."""
    along = np.vecdot(origins, directions)
    return (along > 0) | (np.vecdot(origins, origins) - along**2 > radius_km**2)
