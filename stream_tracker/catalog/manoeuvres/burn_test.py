"""Test whether one impulse joins a track to tracklets that it otherwise misses."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import MEAN_MOTION, semi_major_axis
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.process_noise import process_noise
from stream_tracker.estimation.least_squares.impulse import weigh_impulse
from stream_tracker.estimation.least_squares.selection import solve_subset

_ACTIVE_BURNS_PER_DAY = 0.15
# Low orbits seldom turn their planes, and a neighbour of one launch looks like that. `stitching` follows such burns.
_LOW_KM, _LARGEST_LOW_TURN_M_S = 8400.0, 0.5


class Burn(NamedTuple):
    """`score` is comparable with that of a `Solution`. `prior` is the orbit across the burn, before its tracklets."""

    score: float
    base: list[int]
    across: list[int]
    window: tuple[float, float]
    delta_v_rtn_m_s: tuple[float, float, float]
    prior: Orbit
    orbit: Orbit
    before: Orbit
    log_chance: float

    @property
    def along_m_s(self) -> float:
        _, along, _ = self.delta_v_rtn_m_s
        return along


def burn_rate(store: TrackStore, track: Track) -> float:
    """Burns a second. An object that has burned or thrust is likely to do so again."""
    per_day = store.state.settings.catalog.burns_per_day
    return (max(per_day, _ACTIVE_BURNS_PER_DAY) if track.manoeuvres or track.thrust else per_day) / DAY


class BurnTest:
    """For one set of tracklets on one side of a burn, weighs sets on the other side."""

    def __init__(self, store: TrackStore, fit: Refit, base: list[int], worths: Array, burns_per_s: float) -> None:
        self._burns_per_s = burns_per_s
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
        before, covariance = (
            self._fit.orbit.with_estimate(problem.epoch, solution.mean, solution.covariance),
            solution.covariance,
        )
        if len(problem.order):  # else each tracklet has the process noise among its own errors
            covariance = covariance + process_noise(before, problem.epoch - (max if forward else min)(theirs))
        impulse = weigh_impulse(problem, np.array(across), solution.mean, covariance, start, end)
        if impulse is None:
            return None
        chance = min(self._burns_per_s * (end - start), 0.5)
        radial, along, normal = (part * (1e3 if forward else -1e3) for part in impulse.delta_v_rtn_km_s)
        if math.hypot(radial, normal) > _LARGEST_LOW_TURN_M_S and semi_major_axis(problem.orbit[MEAN_MOTION]) < _LOW_KM:
            return None
        return Burn(
            solution.score + impulse.log_evidence + math.log(chance) + sum(self._worths[place] for place in across),
            self._base,
            across,
            impulse.window,
            (radial, along, normal),
            before.with_estimate(problem.epoch, solution.mean, impulse.covariance),
            before.with_estimate(problem.epoch, impulse.orbit, solution.covariance),
            before,
            math.log(chance),
        )
