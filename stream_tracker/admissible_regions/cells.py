"""The plane of range and range rate, cut into cells that can be split where something is found."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS, MU
from stream_tracker.astro.elements import ECCENTRICITY_X, ECCENTRICITY_Y, MEAN_MOTION, POSITION, VELOCITY
from stream_tracker.astro.vectors import cross, dot, norm
from stream_tracker.compiled import Array, Indices
from stream_tracker.observations.tracklet import Attributable


def sky_velocity(attributable: Attributable) -> Array:
    """The rate of change of the line of sight."""
    return np.array(attributable.rate_rad_s) @ np.array([attributable.east, attributable.north])


def states_on(attributable: Attributable, ranges: Array, range_rates: Array, rate_errors: Array | None = None) -> Array:
    """GCRF states [point, 6], one light time before the epoch. `rate_errors` are [point, east and north] in sigmas."""
    direction, turning = np.array(attributable.direction), sky_velocity(attributable)
    if rate_errors is not None:
        turning = turning + attributable.sigma_rate_rad_s * rate_errors @ [attributable.east, attributable.north]
    states = np.empty((len(ranges), 6))
    states[:, POSITION] = ranges[:, None] * direction + attributable.observer_gcrf_km
    states[:, VELOCITY] = (
        range_rates[:, None] * direction + ranges[:, None] * turning + attributable.observer_velocity_km_s
    )
    return states


def clearance(elements: Array, limits: OrbitLimits) -> Array:
    """How far perigee and apogee are inside the limits, as the logarithm of the tighter ratio; NaN if unbound."""
    a = np.cbrt(MU / elements[..., MEAN_MOTION] ** 2)
    e = np.hypot(elements[..., ECCENTRICITY_X], elements[..., ECCENTRICITY_Y])
    lowest = EARTH_RADIUS + limits.min_perigee_height_km
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(np.minimum(a * (1 - e) / lowest, limits.max_apogee_radius_km / (a * (1 + e))))


def _radii_and_least_speeds(seen: Attributable, ranges: Array) -> tuple[Array, Array]:
    """Distances from the Earth's centre, and squared speeds across the line of sight."""
    observer, velocity = seen.observer_gcrf_km, seen.observer_velocity_km_s
    radii = np.sqrt((ranges + 2 * dot(observer, seen.direction)) * ranges + dot(observer, observer))
    east, north = (
        ranges * seen.rate_rad_s[0] + dot(velocity, seen.east),
        ranges * seen.rate_rad_s[1] + dot(velocity, seen.north),
    )
    return radii, east * east + north * north


def _rate_bounds(attributable: Attributable, limits: OrbitLimits, ranges: Array) -> tuple[float, Array]:
    """The middle and the half width of the range rates at which the orbit is small enough."""
    middle = -dot(attributable.observer_velocity_km_s, attributable.direction)
    radii, speeds_squared = _radii_and_least_speeds(attributable, ranges)
    return middle, np.sqrt(np.maximum(2 * MU / radii - MU / limits.max_apogee_radius_km - speeds_squared, 0))


class Cells(NamedTuple):
    """Boxes in the logarithm of range, and in range rate as a share (-1 to 1) of what the energy allows there."""

    attributable: Attributable
    limits: OrbitLimits
    centres: Array
    half_widths: Array

    @classmethod
    def over(cls, attributable: Attributable, limits: OrbitLimits, count: int) -> "Cells":
        """About `count` equal cells that cover the admissible region, and some of what lies around it."""
        logs = np.linspace(math.log(limits.min_range_km), math.log(2 * limits.max_apogee_radius_km), 128)
        _, reach = _rate_bounds(attributable, limits, np.exp(logs))
        radii, speeds_squared = _radii_and_least_speeds(attributable, np.exp(logs))
        # Only the observer's offset from the Earth's centre lets the range rate add angular momentum.
        lever = norm(cross(attributable.observer_gcrf_km, attributable.direction))
        lowest = EARTH_RADIUS + limits.min_perigee_height_km
        possible = np.flatnonzero(
            (reach > 0) & (radii > lowest) & (radii * np.sqrt(speeds_squared) + lever * reach > math.sqrt(MU * lowest))
        )
        if not len(possible):
            return cls(attributable, limits, np.empty((0, 2)), np.empty((0, 2)))
        low, high = logs[max(possible[0] - 1, 0)], logs[min(possible[-1] + 1, len(logs) - 1)]
        if attributable.range_km:
            share = min(4 * attributable.sigma_range_km / attributable.range_km, 0.5)
            low, high = np.log(attributable.range_km * np.array([1 - share, 1 + share]))
        rows = max(round(math.sqrt(count / 1.5)), 1)
        whole = cls(attributable, limits, np.array([[(low + high) / 2, 0]]), np.array([[(high - low) / 2, 1]]))
        return whole.split(count // rows, rows)

    @property
    def size(self) -> int:
        return len(self.centres)

    def chosen(self, indices: Indices) -> "Cells":
        return self._replace(centres=self.centres[indices], half_widths=self.half_widths[indices])

    def split(self, columns: int, rows: int) -> "Cells":
        """Each cell as so many, which stand together in the result."""
        steps = np.column_stack(np.divmod(np.arange(columns * rows), rows))
        centres = self.centres[:, None] + self.half_widths[:, None] * ((2 * steps + 1) / (columns, rows) - 1)
        halves = (self.half_widths / (columns, rows)).repeat(columns * rows, axis=0)
        return self._replace(centres=centres.reshape(-1, 2), half_widths=halves)

    def ranges_and_rates(self, offset: tuple[float, float] = (0, 0)) -> tuple[Array, Array]:
        """At the centres, or at an offset from them in half widths."""
        logs, shares = (self.centres + self.half_widths * offset).T
        middle, reach = _rate_bounds(self.attributable, self.limits, np.exp(logs))
        return np.exp(logs), middle + shares * reach

    def areas(self) -> Array:
        """In km^2/s."""
        ranges = np.exp(self.centres[:, 0])
        return 4 * self.half_widths.prod(axis=1) * ranges * _rate_bounds(self.attributable, self.limits, ranges)[1]
