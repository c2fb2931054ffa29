"""Motion averaged over a revolution: two-body, J2 and drag (Fujimoto 2013, 2.3).

Only arithmetic and NumPy's functions are used, so one code propagates numbers, arrays of samples and Taylor series.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, EARTH_ROTATION, J2, MU
from stream_tracker.astro.elements import POSITION, keplerian_from_elements
from stream_tracker.astro.forces.atmosphere import air_density
from stream_tracker.compiled import Array

Number = Any  # a float, an array or a Taylor series

_NODES = 12
_DRAG_STEPS = 3


class Air(NamedTuple):
    """An exponential atmosphere, and the eccentric longitudes at which an orbit feels it."""

    radius_km: float
    density_kg_m3: float
    scale_height_km: float
    perigee_rad: float = 0.0
    half_width_rad: float = math.pi

    @classmethod
    def at_perigee(cls, elements: Array) -> "Air | None":
        """The force model's atmosphere at this orbit's perigee; None above it."""
        a, e, inclination, node, argument, _ = keplerian_from_elements(elements)
        height = max(a * (1 - e) - EARTH_RADIUS, 100.0)
        density, higher = air_density(height), air_density(height + 20.0)
        if higher == 0:
            return None
        scale_height = 20.0 / math.log(density / higher)
        following = (1 - a * (1 - e) ** 1.5 * EARTH_ROTATION * math.cos(inclination) / math.sqrt(MU / a * (1 + e))) ** 2
        half_width = math.acos(max(1 - 12 * scale_height / max(a * e, 1e-9), -1))
        return cls(height + EARTH_RADIUS, density * following, scale_height, node + argument, half_width)


def _oblateness_rates(n: Number, a: Number, e_squared: Number, cosine: Number) -> tuple[Number, Number, Number]:
    """Of the node, the longitude of perigee and the mean longitude; `cosine` is the inclination's."""
    rate = 0.75 * J2 * EARTH_RADIUS**2 * n / (a * (1 - e_squared)) ** 2
    perigee = rate * (5 * cosine * cosine - 2 * cosine - 1)
    return -2 * rate * cosine, perigee, perigee + rate * np.sqrt(1 - e_squared) * (3 * cosine * cosine - 1)


def _drag_rates(air: Air, n: Number, a: Number, k: Number, h: Number) -> list[Number]:
    """King-Hele's rates of a, k and h at 1 m^2/kg, by quadrature so that they hold at any eccentricity."""
    totals: list[Number] = [0.0, 0.0, 0.0]
    for node in range(_NODES):
        angle = air.perigee_rad + air.half_width_rad * ((2 * node + 1) / _NODES - 1)
        along = k * math.cos(angle) + h * math.sin(angle)
        push = np.exp((air.radius_km - a * (1 - along)) / air.scale_height_km) * np.sqrt((1 + along) / (1 - along))
        totals = [
            sum(pair)
            for pair in zip(totals, (push * (1 + along), push * math.cos(angle), push * math.sin(angle)), strict=True)
        ]
    scale = n * a * (-1000 * air.density_kg_m3 * air.half_width_rad / (math.pi * _NODES))
    flat = scale * (1 - k * k - h * h)
    return [scale * a * totals[0], flat * totals[1], flat * totals[2]]


def _turned(x: Number, y: Number, angle: Number) -> tuple[Number, Number]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return x * cosine - y * sine, x * sine + y * cosine


def secular_flow(
    elements: Sequence[Number] | Array,
    seconds: float | Array,
    air: Air | None = None,
    ballistic_m2_kg: Number = 0.0,
    oblate: bool = True,
) -> list[Number]:
    """The six mean equinoctial elements so much later."""
    n, k, h, q, p, longitude = elements
    cosine = 2 / (1 + q * q + p * p) - 1

    def rates(state: list[Number]) -> list[Number]:
        a, k, h = state[POSITION]
        n = math.sqrt(MU) / (a * np.sqrt(a))
        node, perigee, drift = _oblateness_rates(n, a, k * k + h * h, cosine) if oblate else (0.0, 0.0, 0.0)
        decay = [ballistic_m2_kg * rate for rate in _drag_rates(air, n, a, k, h)] if air else [0.0, 0.0, 0.0]
        return [*decay, node, perigee, n + drift]

    def moved(state: list[Number], derivatives: list[Number], step: Number) -> list[Number]:
        return [value + slope * step for value, slope in zip(state, derivatives, strict=True)]

    # The eccentricity is held on axes that turn with the perigee, which a spherical atmosphere does not notice.
    state = [np.exp(np.log(MU / (n * n)) / 3), k, h, 0.0, 0.0, longitude]
    if air is None:
        state = moved(state, rates(state), seconds)
    else:
        step = seconds / _DRAG_STEPS
        for _ in range(_DRAG_STEPS):
            derivatives, start = rates(state), state
            for weight, reach in ((1, 0.5), (2, 0.5), (2, 1.0)):
                state = moved(state, derivatives, step * weight / 6)
                derivatives = rates(moved(start, derivatives, step * reach))
            state = moved(state, derivatives, step / 6)
        n = math.sqrt(MU) / (state[0] * np.sqrt(state[0]))
    return [n, *_turned(state[1], state[2], state[4]), *_turned(q, p, state[3]), state[5]]
