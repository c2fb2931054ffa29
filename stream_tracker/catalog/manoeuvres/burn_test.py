"""Test whether one impulse joins a track to tracklets that it otherwise misses."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.estimation.least_squares.impulse import weigh_impulse
from stream_tracker.estimation.least_squares.selection import solve_subset


class Burn(NamedTuple):
    """`score` is comparable with that of a `Solution`. `prior` is the orbit across the burn, before its tracklets."""

    score: float
    base: list[int]
    across: list[int]
    window: tuple[float, float]
    delta_v_rtn_m_s: tuple[float, float, float]
    prior: Orbit
    orbit: Orbit


class BurnTest:
    """For one set of tracklets on one side of a burn, weighs sets on the other side."""

    def __init__(self, store: TrackStore, fit: Refit, base: list[int], worths: Array) -> None:
        self._burns_per_s = store.state.settings.catalog.burns_per_day / DAY
        self._fit, self._base, self._worths = fit, base, worths.tolist()
        self._solution = solve_subset(fit.problem, store.table.rows, worths, fit.mask(base))
        self._epochs = [fit.epochs[place] for place in base]

    def weigh(self, across: list[int]) -> Burn | None:
        """Sums over the time and the kind of the burn. None if even the best of them leaves a misfit."""
        problem, solution, theirs = self._fit.problem, self._solution, [self._fit.epochs[place] for place in across]
        forward = min(theirs) > max(self._epochs)
        start, end = (max(self._epochs), min(theirs)) if forward else (max(theirs), min(self._epochs))
        if end <= start:
            return None
        impulse = weigh_impulse(problem, np.array(across), solution.mean, solution.covariance, start, end)
        if impulse is None:
            return None
        chance = min(self._burns_per_s * (end - start), 0.5)
        radial, along, normal = (part * (1e3 if forward else -1e3) for part in impulse.delta_v_rtn_km_s)
        return Burn(
            solution.score + impulse.log_evidence + math.log(chance) + sum(self._worths[place] for place in across),
            self._base,
            across,
            impulse.window,
            (radial, along, normal),
            Orbit(problem.epoch, solution.mean, impulse.covariance),
            Orbit(problem.epoch, impulse.orbit, solution.covariance),
        )
