"""`History`: a track's tracklets around a correction, settled ones included, and what they say of its burns."""

import math
from collections.abc import Iterable

from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.catalog.manoeuvres.noise_levels import QUIET
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.batch import converge, degrees_of_freedom, passes_residual_tests
from stream_tracker.estimation.least_squares.selection import Solution
from stream_tracker.estimation.thrust import under
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet

Window = tuple[str, str]

_EACH_SIDE = 8  # tracklets; they fix an orbit well, and span too little for the force model to fail
_SHOWING_A_BURN = 6  # the tracklets on each side that its detection can have rested on
_ROUNDING_S = 2.0  # a window's ends are tracklets' epochs, in whole seconds
_COASTING_SIGMAS = 3.0  # stricter than a new track's test, so that a small burn is not explained away


class History:
    def __init__(self, store: TrackStore, track: Track, settled: Iterable[ReducedTracklet]) -> None:
        tracklets = sorted([*settled, *map(store.table.__getitem__, track.members)], key=lambda each: each.epoch)
        self.table = TrackletTable.of(tracklets, store.table.calibrations)
        self._store, self._track = store, track

    def between(self, start: float, end: float) -> list[str]:
        return [name for name, epoch in zip(self.table.ids, self.table.epochs, strict=True) if start < epoch < end]

    def arc_at(self, time: float) -> list[str]:
        """The tracklets that no standing burn parts from a time."""
        middles = [(parse_utc(start) + parse_utc(end)) / 2 for start, end in self._track.manoeuvres]
        start = max((middle for middle in middles if middle < time), default=-math.inf)
        return self.between(start, min((middle for middle in middles if middle >= time), default=math.inf))

    def fit(self, names: list[str], dynamics: Dynamics | None = None) -> tuple[Orbit, Solution] | None:
        """One orbit through all of them, if its residuals pass. Given `dynamics`, they must pass clearly."""
        start = self._track.orbit if dynamics is None else under(self._track.orbit, dynamics)
        if (found := converge(self.table, self.table.indices(names), start, None)) is None:
            return None
        problem, solution = found
        freedom = float(degrees_of_freedom(problem, solution.chosen))
        if not passes_residual_tests(problem, solution) or (
            dynamics is not None and is_improbable(solution.chi_square, freedom, _COASTING_SIGMAS)
        ):
            return None
        return start.with_estimate(problem.epoch, solution.mean, solution.covariance), solution

    def false_burns(self, corrected_times: list[float]) -> list[Window]:
        """Those that rested on tracklets at these times, and that the tracklets no longer call for.

        A bad night looks like a burn into it and another out of it, so runs of burns are tried, the longest first.
        """
        windows, false = self._track.manoeuvres, list[Window]()
        suspects = [window for window in windows if any(self._is_beside(window, time) for time in corrected_times)]
        for length in (3, 2, 1):
            for first in range(len(windows) - length + 1):
                run = windows[first : first + length]
                if all(window in suspects and window not in false for window in run):
                    standing = [window for window in windows if window not in false and window not in run]
                    false += run if self._coasts_through(run, standing) else []
        return sorted(false)

    def _is_beside(self, window: Window, time: float) -> bool:
        start, end = map(parse_utc, window)
        return len(self.between(time, start) + self.between(end, time)) < _SHOWING_A_BURN

    def _coasts_through(self, run: list[Window], standing: list[Window]) -> bool:
        start, end = parse_utc(run[0][0]) + _ROUNDING_S, parse_utc(run[-1][1]) - _ROUNDING_S
        since = max((parse_utc(w[1]) - _ROUNDING_S for w in standing if w < run[0]), default=-math.inf)
        until = min((parse_utc(w[0]) + _ROUNDING_S for w in standing if w > run[-1]), default=math.inf)
        before, inside, after = self.between(since, start), self.between(start, end), self.between(end, until)
        if not (inside or after):
            return until == math.inf
        if not (before or inside):
            return since == -math.inf and len(self.table) == self._track.size
        names = before[-_EACH_SIDE:] + inside + after[:_EACH_SIDE]
        return len(names) >= self._store.min_tracklets and bool(self.fit(names, QUIET.of(self._track.orbit.dynamics)))
