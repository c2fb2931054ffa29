"""When many objects rise, culminate, set, and cross the edge of the Earth's shadow: found on a grid, then bisected."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import POSITION
from stream_tracker.catalog.photometry import dimming, phase_angles_rad
from stream_tracker.compiled import Array, Indices
from stream_tracker.observations.pointing import site_positions_gcrf_km
from stream_tracker.observations.site import Site
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.nights import Night
from stream_tracker.planning.view import Mask, SkyLimits, View

STEP_S = 120.0  # between six such points, a polynomial follows the lowest orbit to a metre

_NODES = np.arange(6)
_LAGRANGE = np.linalg.inv(np.vander(_NODES - _NODES.mean()))
_HALVINGS = 11  # of a step, to some hundredths of a second
_PEAK_MARGIN_DEG = 10.0  # by which a low pass can culminate above the nearest point of the grid
_SLOPE_STEP_S = 0.5

Span = tuple[float, float]


class Crossings(NamedTuple):
    """Of one object. A span that is cut by an end of the night has that end."""

    up: list[Span]
    sunlit: list[Span]
    peaks: list[tuple[float, float]]  # time and elevation in degrees


def _grid(night: Night) -> Array:
    return np.arange(night.start, night.end + 1, STEP_S)


def _bisect(holds: Callable[[Array], Mask], true_at: Array, false_at: Array) -> Array:
    """The last time found at which it still holds."""
    for _ in range(_HALVINGS if len(true_at) else 0):
        middle = (true_at + false_at) / 2
        found = holds(middle)
        true_at, false_at = np.where(found, middle, true_at), np.where(found, false_at, middle)
    return true_at


def _spans(grid: Array, holds_on_grid: Mask, holds: Callable[[Indices, Array], Mask]) -> list[list[Span]]:
    """For each row, the spans in which a condition holds."""
    rows, before = np.nonzero(holds_on_grid[:, 1:] != holds_on_grid[:, :-1])
    ends = holds_on_grid[rows, before]
    times = _bisect(lambda times: holds(rows, times), grid[before + ~ends], grid[before + ends])
    edges: list[list[float]] = [[float(grid[0])] if first else [] for first in holds_on_grid[:, 0].tolist()]
    for row, time in zip(rows.tolist(), times.tolist(), strict=True):
        edges[row].append(time)
    return [list(zip(each[::2], [*each[1::2], float(grid[-1])], strict=False)) for each in edges]


def dark_spans(site: Site, night: Night, limits: SkyLimits) -> list[Span]:
    grid = _grid(night)
    return _spans(grid, View(site, grid, limits).dark[None], lambda _, times: View(site, times, limits).dark)[0]


class Paths:
    """Some objects through one night, from one site."""

    def __init__(self, objects: Sequence[Ephemeris], site: Site, night: Night, limits: SkyLimits) -> None:
        self._site, self._lowest_deg, self._grid = site, limits.min_elevation_deg, _grid(night)
        self._states = np.array([each.states_at(self._grid) for each in objects])

    def states(self, rows: Indices, times: Array) -> Array:
        """GCRF, by Lagrange's polynomial through the nearest points of the grid."""
        steps = (times - self._grid[0]) / STEP_S
        first = np.clip(steps.astype(int) - len(_NODES) // 2 + 1, 0, len(self._grid) - len(_NODES))
        weights = np.vander(steps - first - _NODES.mean(), len(_NODES)) @ _LAGRANGE
        return (weights[:, None] @ self._states[rows[:, None], first[:, None] + _NODES])[:, 0]

    def _positions(self, rows: Indices, times: Array) -> Array:
        return self.states(rows, times)[:, POSITION]

    def elevations_deg(self, rows: Indices, times: Array) -> Array:
        return View(self._site, times).elevations_deg(self._positions(rows, times)) if len(rows) else np.empty(0)

    def dimming(self, rows: Indices, times: Array) -> Array:
        """In magnitudes, by range and phase."""
        positions, observers = self._positions(rows, times), site_positions_gcrf_km(self._site, times)
        return dimming(np.linalg.norm(positions - observers, axis=1), phase_angles_rad(times, positions, observers))

    def _is_up(self, rows: Indices, times: Array) -> Mask:
        return self.elevations_deg(rows, times) >= self._lowest_deg

    def _is_sunlit(self, rows: Indices, times: Array) -> Mask:
        return View(self._site, times).sunlit(self._positions(rows, times))

    def _peaks(self, elevations: Array) -> tuple[Indices, Indices, Array]:
        """The row, the nearest point of the grid, and the time of each culmination that may be high enough."""
        middle = elevations[:, 1:-1]
        is_peak = (middle > elevations[:, :-2]) & (middle >= elevations[:, 2:])
        rows, before = np.nonzero(is_peak & (middle > self._lowest_deg - _PEAK_MARGIN_DEG))

        def climbs(times: Array) -> Mask:
            return self.elevations_deg(rows, times + _SLOPE_STEP_S) > self.elevations_deg(rows, times - _SLOPE_STEP_S)

        return rows, before + 1, _bisect(climbs, self._grid[before], self._grid[before + 2])

    def crossings(self) -> list[Crossings]:
        grid, view, positions = self._grid, View(self._site, self._grid), self._states[..., POSITION]
        elevations = view.elevations_deg(positions)
        up = _spans(grid, elevations >= self._lowest_deg, self._is_up)
        sunlit = _spans(grid, view.sunlit(positions), self._is_sunlit)
        rows, nearest, times = self._peaks(elevations)
        heights = self.elevations_deg(rows, times)
        peaks: list[list[tuple[float, float]]] = [[] for _ in up]
        for row, time, height in zip(rows.tolist(), times.tolist(), heights.tolist(), strict=True):
            peaks[row].append((time, height))
        # A grazing pass may lie wholly between two points of the grid.
        brief = (heights >= self._lowest_deg) & (elevations[rows, nearest] < self._lowest_deg)
        rises, sets = (
            _bisect(lambda at: self._is_up(rows[brief], at), times[brief], grid[nearest[brief] + side]).tolist()
            for side in (-1, 1)
        )
        for row, rise, end in zip(rows[brief].tolist(), rises, sets, strict=True):
            up[row] = sorted([*up[row], (rise, end)])
        return [Crossings(*each) for each in zip(up, sunlit, peaks, strict=True)]
