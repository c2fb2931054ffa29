"""One batch least-squares fit of given tracklets, outside any catalogue: for comparisons and tests."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.compiled import Array
from stream_tracker.estimation.least_squares.batch import converge, degrees_of_freedom, passes_residual_tests
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet


class Fit(NamedTuple):
    """`residuals_rad` are observed minus fitted, east and north, at the middle of each tracklet."""

    orbit: Orbit
    chi_square: float
    freedom: int
    residuals_rad: Array
    passes_residual_tests: bool


def fit_orbit(
    tracklets: Iterable[ReducedTracklet],
    start: Orbit,
    calibrations: Mapping[str, Calibration] | None = None,
    prior: Orbit | None = None,
) -> Fit | None:
    """The orbit at the epoch of the newest tracklet, or None if the fit diverges from `start`."""
    table = TrackletTable.of(tracklets, calibrations)
    if (result := converge(table, np.arange(len(table)), start, prior)) is None:
        return None
    problem, solution = result
    return Fit(
        Orbit(problem.epoch, solution.mean, solution.covariance),
        solution.chi_square,
        degrees_of_freedom(problem, solution.chosen),
        solution.residuals_rad,
        passes_residual_tests(problem, solution),
    )
