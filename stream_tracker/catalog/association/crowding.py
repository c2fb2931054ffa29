"""Whether a track's neighbours are so close, for its sites' noise, that it cannot tell their tracklets from its own.

Co-located satellites share a box of a few arcminutes. In coarse angles some mixture of them always fits one orbit.
"""

import math

import numpy as np

from stream_tracker.astro.constants import ARCSEC, EARTH_ROTATION
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.observations import rows as column

_BOX_RAD, _NEAR_RAD = 150 * ARCSEC, 900 * ARCSEC
_STATIONARY = 0.002  # an object whose period differs by more leaves its box within hours
_GATE_SIGMAS = 4.0  # of the noise; a prediction errs too
_TOLERATED_SHARE = 0.1  # of the members, that may be expected to be a neighbour's


def is_crowded(fit: Refit) -> bool:
    """The neighbours show as tracklets that pass close by, between its first member and its last, and do not fit."""
    if len(fit.chosen) == len(fit.rows) or abs(fit.solution.mean[MEAN_MOTION] / EARTH_ROTATION - 1) > _STATIONARY:
        return False
    epochs = list(map(fit.epochs.__getitem__, fit.chosen))
    first, last = min(epochs), max(epochs)
    strays = sum(
        first <= epoch <= last and not chosen and math.hypot(*residual) < _NEAR_RAD
        for epoch, chosen, residual in zip(
            fit.epochs, fit.solution.chosen.tolist(), fit.solution.residuals_rad.tolist(), strict=True
        )
    )
    if not strays:
        return False
    ours = fit.table.rows[[fit.rows[place] for place in fit.chosen]]
    noise = np.hypot(ours[:, column.SIGMA] * ours[:, column.NOISE_SCALE], ours[:, column.TRACKLET_BIAS])
    passing = float(np.mean(-np.expm1(-0.5 * (_GATE_SIGMAS * noise / _BOX_RAD) ** 2)))
    # One stray may be a bad measurement.
    return (strays - 0.5) * passing > _TOLERATED_SHARE * len(fit.chosen) * (1 - passing)
