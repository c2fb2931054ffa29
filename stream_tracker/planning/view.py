"""The sky from one site at some times: the angles that it would report, and what it can see."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.constants import EARTH_RADIUS, LIGHT_SPEED
from stream_tracker.astro.elements import POSITION, VELOCITY
from stream_tracker.astro.ephemeris import EARTH_VELOCITY, MOON, POLE, SUN, TIME, sky_table
from stream_tracker.compiled import Array
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.pointing import reported_angles, site_positions_gcrf_km
from stream_tracker.observations.site import Site
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.sky_geometry import directions_of, displaced, dots, unit_rows

Mask = NDArray[np.bool_]

_LIMB_HEIGHT_KM = 100.0
_SUN_EXCLUSION_DEG = 30.0


class SkyLimits(msgspec.Struct, frozen=True):
    min_elevation_deg: float = 15.0
    max_sun_elevation_deg: float = -12.0


class Visibility(msgspec.Struct, frozen=True):
    """`obstacles` says in words what hides the object. An observer in orbit has no elevations."""

    visible: bool
    obstacles: tuple[str, ...]
    elevation_deg: float | None
    azimuth_deg: float | None
    sun_elevation_deg: float | None
    moon_distance_deg: float
    phase_angle_deg: float


def _angle_deg(one: Array, other: Array) -> Array:
    cosines = dots(one, other) / np.sqrt(dots(one, one) * dots(other, other))
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


class View:
    """Arrays of states and positions have time as their first axis. An observer in orbit gives its positions."""

    def __init__(
        self,
        site: Site,
        times: Array,
        limits: SkyLimits | None = None,
        calibration: Calibration | None = None,
        observers_gcrf_km: Array | None = None,
    ) -> None:
        self.site, self.times = site, np.asarray(times, dtype=float)
        self.limits, self.calibration = limits or SkyLimits(), (calibration or Calibration()).at(float(self.times[0]))
        sky = sky_table(self.times.min(), self.times.max())
        self._sun, self._moon, self._pole, self._earth_velocity = (
            np.column_stack([np.interp(self.times, sky[:, TIME], sky[:, column + axis]) for axis in range(3)])
            for column in (SUN, MOON, POLE, EARTH_VELOCITY)
        )
        self._zenith: Array | None = None
        if site.height_m is not None:
            self.observers = site_positions_gcrf_km(site, self.times)
            lower = msgspec.structs.replace(site, height_m=-500.0)
            upper = msgspec.structs.replace(site, height_m=500.0)
            self._zenith = site_positions_gcrf_km(upper, self.times) - site_positions_gcrf_km(lower, self.times)
        elif observers_gcrf_km is None:
            raise PlanningError(f"site {site.name} is in orbit, so its position at that time is needed")
        else:
            self.observers = np.asarray(observers_gcrf_km, dtype=float).reshape(len(self.times), 3)

    def at(self, index: int, repeats: int = 1) -> "View":
        chosen = [index] * repeats
        return View(self.site, self.times[chosen], self.limits, self.calibration, self.observers[chosen])

    @property
    def noise_rad(self) -> float:
        """The error of one image, on each axis."""
        stated = math.radians(self.site.sigma_arcsec / 3600)
        return math.hypot(stated * self.calibration.noise_scale, self.calibration.wander_rad)

    def directions(self, states: Array) -> Array:
        """Unit vectors [time, orbit, 3] of states [time, orbit, 6] as the site would report them, biases included."""
        count, bias = states.shape[1], self.calibration
        rows, observers = states.reshape(-1, 6).copy(), self.observers
        if bias.clock_s:
            rows[:, POSITION] -= bias.clock_s * rows[:, VELOCITY]
            if not self.site.in_orbit:
                observers = site_positions_gcrf_km(self.site, self.times - bias.clock_s)
        ra, dec, _ = reported_angles(self.site, self.times.repeat(count), rows, observers.repeat(count, axis=0))
        directions = directions_of(ra, dec).reshape(len(self.times), count, 3)
        if bias.aberration:
            directions = unit_rows(directions + bias.aberration * self._earth_velocity[:, None] / LIGHT_SPEED)
        if bias.east_rad or bias.north_rad:
            directions = displaced(directions, np.array([bias.east_rad, bias.north_rad]))
        return directions

    def elevations_deg(self, positions: Array) -> Array:
        """For an observer in orbit, above the Earth's limb."""
        sights = positions - self.observers
        if self._zenith is not None:
            return 90 - _angle_deg(sights, self._zenith)
        limb = np.minimum((EARTH_RADIUS + _LIMB_HEIGHT_KM) / np.linalg.norm(self.observers, axis=-1), 1)
        return _angle_deg(sights, -self.observers) - np.degrees(np.arcsin(limb))

    @property
    def dark(self) -> Mask:
        if self._zenith is None:
            return np.ones(len(self.times), dtype=bool)
        return self.elevations_deg(self._sun) <= self.limits.max_sun_elevation_deg

    def azimuths_deg(self, positions: Array) -> Array:
        """From north through east, for a site on the ground."""
        assert self._zenith is not None
        sights, east = positions - self.observers, unit_rows(np.cross(self._pole, self._zenith))
        return np.degrees(np.arctan2((sights * east).sum(-1), (sights * np.cross(self._zenith, east)).sum(-1))) % 360

    def sunlit(self, positions: Array) -> Mask:
        """Outside the middle of the penumbra, as the force model has it."""
        behind = np.minimum(dots(positions, unit_rows(self._sun)), 0)
        return dots(positions, positions) - behind**2 >= EARTH_RADIUS**2

    def obstacles(self, positions: Array) -> dict[str, Mask]:
        """For each thing that can hide an object, the times at which it does."""
        found = {"in the Earth's shadow": ~self.sunlit(positions)}
        elevations = self.elevations_deg(positions)
        if self._zenith is None:
            glare = _angle_deg(positions - self.observers, self._sun) < _SUN_EXCLUSION_DEG
            return {"against the Earth": elevations < 0, "near the Sun": glare} | found
        low = (elevations >= 0) & (elevations < self.limits.min_elevation_deg)
        hidden = ~(elevations >= min(0, self.limits.min_elevation_deg))
        return {"below the horizon": hidden, "too low": low, "sky too bright": ~self.dark} | found

    def visible(self, positions: Array) -> Mask:
        return ~np.any(list(self.obstacles(positions).values()), axis=0)

    def visibility(self, positions: Array) -> list[Visibility]:
        obstacles, sights = self.obstacles(positions), positions - self.observers
        moon, phase = _angle_deg(sights, self._moon - self.observers), _angle_deg(-sights, self._sun - positions)
        horizon: list[list[float | None]] = [[None, None, None]] * len(sights)
        if self._zenith is not None:
            columns = self.elevations_deg(positions), self.azimuths_deg(positions), self.elevations_deg(self._sun)
            horizon = np.column_stack(columns).round(2).tolist()
        result = []
        for i, (elevation, bearing, sun) in enumerate(horizon):
            names = tuple(name for name, hides in obstacles.items() if hides[i])
            angles = round(float(moon[i]), 1), round(float(phase[i]), 1)
            result.append(Visibility(not names, names, elevation, bearing, sun, *angles))
        return result
