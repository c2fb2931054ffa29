"""What an orbit's force model holds besides its orbit vector: thrust, process noise and space weather.

Angles cannot tell drag from thrust along the track, so a fit solves for one of the two. While an orbit is `thrusting`,
the last entry of its vector is that thrust, and its ballistic coefficient is held here.
"""

from functools import lru_cache

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.forces.atmosphere import USUAL_TEMPERATURE_K
from stream_tracker.astro.forces.gravity import MAX_DEGREE
from stream_tracker.compiled import Array, kernel

THRUST_UNIT_KM_S2 = 1e-6  # in mm/s^2, thrusts span the same numbers as ballistic coefficients in m^2/kg
# As a row of numbers for kernels. The noises are variances for each second.
THRUSTING, HELD_BALLISTIC, DEGREE, RADIAL_NOISE, ALONG_NOISE, NORMAL_NOISE, THRUST_NOISE = range(7)
_START, _TEMPERATURES = 7, 8


class SpaceWeather(msgspec.Struct, frozen=True, gc=False):
    """The night-time exospheric temperature on each day, of which the first has its middle at `start`."""

    start: float = 0.0
    temperatures_k: tuple[int, ...] = ()

    def between(self, earliest: float, latest: float) -> "SpaceWeather":
        """The days that span two times; none if they lie wholly outside."""
        first, last = max(int((earliest - self.start) // DAY), 0), max(int((latest - self.start) // DAY) + 2, 0)
        days = self.temperatures_k[first:last]
        return SpaceWeather(self.start + first * DAY, days) if days else NO_WEATHER


NO_WEATHER = SpaceWeather()


class Dynamics(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """The default is a passive object at middling solar activity.

    `noise_rtn_m_s` is the random delta-v that builds up in a day: radial, along the track and normal to the orbit.
    `thrust_noise_mm_s2` is how far the thrust itself wanders in a day.
    """

    thrusting: bool = False
    held_ballistic_m2_kg: float = 0.0
    noise_rtn_m_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    thrust_noise_mm_s2: float = 0.0
    weather: SpaceWeather = NO_WEATHER
    degree: int = MAX_DEGREE  # of the gravity field, at the most

    @property
    def row(self) -> Array:
        """As kernels take it."""
        return _PASSIVE_ROW if self is PASSIVE else _row(self)

    @property
    def is_active(self) -> bool:
        return self.thrusting or any(self.noise_rtn_m_s)


@lru_cache(maxsize=1024)
def _row(dynamics: Dynamics) -> Array:
    noises = [(sigma / 1000) ** 2 / DAY for sigma in dynamics.noise_rtn_m_s] + [dynamics.thrust_noise_mm_s2**2 / DAY]
    weather = dynamics.weather.start, *(dynamics.weather.temperatures_k or [USUAL_TEMPERATURE_K])
    return np.array(
        [dynamics.thrusting, dynamics.held_ballistic_m2_kg, dynamics.degree, *noises, *weather], dtype=float
    )


PASSIVE, UNDER_THRUST = Dynamics(), Dynamics(thrusting=True, held_ballistic_m2_kg=0.015)
_PASSIVE_ROW = _row(PASSIVE)


@kernel
def night_temperature_at(dynamics: Array, time: float) -> float:
    """In K. Outside its days the nearest is held."""
    last = dynamics.shape[0] - _TEMPERATURES - 1
    days = min(max((time - dynamics[_START]) / DAY, 0.0), float(last))
    day = int(days) if days > 0.0 else 0
    earlier, later = dynamics[_TEMPERATURES + day], dynamics[_TEMPERATURES + min(day + 1, last)]
    return earlier + (days - day) * (later - earlier)
