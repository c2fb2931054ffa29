"""When a telescope takes images of an object: by a blind survey, or by tasking.

A survey sweeps two fences, 28 degrees to either side of the Earth's shadow, every 16 minutes. A fence is eight fields
of 4 degrees, with five images 10 s apart in each. So a site sees an object about twice a night, four hours apart.
Tasking visits each object for 30 or 40 s, at random times among those at which some telescope can see it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, TWO_PI
from stream_tracker.astro.elements import POSITION
from stream_tracker.compiled import Array
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.scenario import Scenario
from stream_tracker.simulation.viewpoint import Viewpoint

_FIELD = math.radians(4.05)  # a little more than the belt moves between two sweeps
_FIELDS_IN_FENCE = 8
_FIELD_S = 60.0
_FENCE_FROM_MIDNIGHT = math.radians(28)  # as near to full phase as the Earth's shadow allows
_FRAMES_S = np.arange(5) * 10.0
_FRAME_LOST = 0.075
_FEWEST_FRAMES = 3
_SHORTEST_REVISIT_S = 600.0


class Visit(NamedTuple):
    """The true times of one tracklet's images."""

    viewpoint: Viewpoint
    times: Array


class Fences:
    """One telescope's survey: two north-south strips of fields across the belt, each swept every 16 minutes."""

    def __init__(self, viewpoint: Viewpoint, scenario: Scenario, random: Generator) -> None:
        start, end = scenario.span
        sweep_s = _FIELDS_IN_FENCE * _FIELD_S
        starts = np.arange(start + random.integers(int(sweep_s)), end - sweep_s, sweep_s)
        sides = np.where(np.arange(len(starts)) % 2, 1.0, -1.0)
        is_open = viewpoint.is_open(starts) & viewpoint.is_open(starts + sweep_s)
        self._viewpoint, self._missed, self._starts = viewpoint, scenario.missed, starts[is_open]
        self._middles = self._starts + sweep_s / 2
        self._observer, sun = viewpoint.positions(self._middles), viewpoint.sun_directions(self._middles)
        self._ra = np.arctan2(-sun[:, 1], -sun[:, 0]) + sides[is_open] * _FENCE_FROM_MIDNIGHT
        belt_dec = -EARTH_RADIUS * math.sin(math.radians(viewpoint.telescope.site.lat_deg or 0.0)) / 38_000
        self._lowest_dec = belt_dec - (_FIELDS_IN_FENCE - 1) / 2 * _FIELD

    def visits(self, body: Body, random: Generator) -> list[Visit]:
        sweeps = np.flatnonzero(body.exists(self._starts) & body.exists(self._starts + _FIELDS_IN_FENCE * _FIELD_S))
        east, field = self._place(sweeps, body.states_at(self._middles[sweeps])[:, POSITION] - self._observer[sweeps])
        near = (abs(east) < _FIELD) & (field >= 0) & (field < _FIELDS_IN_FENCE)
        sweeps, field = sweeps[near], field[near]
        times = self._starts[sweeps] + field * _FIELD_S
        positions = body.states_at(times)[:, POSITION]
        east, field_then = self._place(sweeps, positions - self._viewpoint.positions(times))
        inside = (abs(east) < _FIELD / 2) & (field_then == field) & self._viewpoint.can_see(times, positions)
        detected = times[inside & (random.random(len(times)) >= self._missed)]
        frames = (time + _FRAMES_S[random.random(len(_FRAMES_S)) >= _FRAME_LOST] for time in detected)
        return [Visit(self._viewpoint, kept) for kept in frames if len(kept) >= _FEWEST_FRAMES]

    def _place(self, sweeps: np.ndarray, sights: Array) -> tuple[Array, Array]:
        """The angle east of the fence's middle, and the number of the field."""
        x, y, z = sights.T
        east = (np.arctan2(y, x) - self._ra[sweeps] + math.pi) % TWO_PI - math.pi
        return east, np.round((np.arctan2(z, np.hypot(x, y)) - self._lowest_dec) / _FIELD)


class Tasking:
    """All telescopes together visit each object at random times, among those at which they can see it."""

    def __init__(self, viewpoints: list[Viewpoint], scenario: Scenario) -> None:
        self._viewpoints, self._scenario = viewpoints, scenario

    def visits(self, body: Body, random: Generator) -> list[Visit]:
        first, last = body.epoch, min(body.end, self._scenario.span[1]) - _FIELD_S
        if last <= first:
            return []
        wanted = self._scenario.visits_per_night * (last - first) / DAY
        tries = math.ceil(wanted * (100 if body.regime == "leo" else 16))  # low objects are seldom in view
        times = np.round(random.uniform(first, last, tries) - first, 3) + first
        positions, chances = body.states_at(times)[:, POSITION], []
        for viewpoint in self._viewpoints:
            possible = viewpoint.is_open(times) & viewpoint.can_see(times, positions)
            chances += [(time, viewpoint) for time in times[possible]]
        visits: list[Visit] = []
        chosen = random.permutation(len(chances))[: random.poisson(wanted)]
        for time, viewpoint in sorted((chances[index] for index in chosen), key=lambda chance: chance[0]):
            if not visits or time > visits[-1].times[0] + _SHORTEST_REVISIT_S:
                count = random.integers(*self._scenario.images, endpoint=True)
                visits.append(Visit(viewpoint, time + np.linspace(0, random.choice([30, 40]), count).round(3)))
        return visits
