"""The edge of an admissible region, to draw."""

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from stream_tracker.admissible_regions.admissible import membership
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS, MU
from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import Attributable

_STEPS = 240


def region_outline(seen: Attributable, limits: OrbitLimits) -> list[Array]:
    """Closed curves of range (km) and range rate (km/s), at a membership of one half. An inner one is a hole."""
    # No bound orbit passes the speed of escape. A first grid finds the region, and a second is spent on it alone.
    fastest = (2 * MU / EARTH_RADIUS) ** 0.5 + float(np.linalg.norm(seen.observer_velocity_km_s))
    farthest = limits.max_apogee_radius_km + float(np.linalg.norm(seen.observer_gcrf_km))
    ranges, rates = np.geomspace(0.9 * limits.min_range_km, farthest, _STEPS), np.linspace(-fastest, fastest, _STEPS)
    inside = membership(seen, ranges[None], rates[:, None], limits) > 0.5
    if not inside.any():
        return []
    ranges, rates = _around(ranges, inside.any(axis=0)), _around(rates, inside.any(axis=1))
    heights = membership(seen, ranges[None], rates[:, None], limits)
    heights[[0, -1]] = heights[:, [0, -1]] = 0.0
    return [
        np.array(curve, dtype=float).round(4)
        for curve in contourpy.contour_generator(ranges, rates, heights).lines(0.5)
    ]


def _around(values: Array, wanted: ArrayLike) -> Array:
    first, last = np.flatnonzero(wanted)[[0, -1]]
    return np.linspace(values[max(first - 3, 0)], values[min(last + 3, len(values) - 1)], _STEPS)
