"""Update an orbit that has spread so far along its track that no Gaussian on the sky describes it.

Particles stand in a row along the track, each with a narrow Gaussian of its own. A tracklet weighs them all. It leaves
a few neighbours, whose mixture is as good as Gaussian, and the UKF goes on from that.
"""

import math

import numpy as np

from stream_tracker.astro.elements import LONGITUDE
from stream_tracker.astro.orbit import Orbit
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.least_squares.batch import is_bound
from stream_tracker.observations.table import TrackletTable

_STRAIGHT_RAD = 0.01  # of the mean longitude; a low object then moves over a few degrees of sky
_SIGMAS, _MOST_PARTICLES = 4.0, 121


def update(orbit: Orbit, table: TrackletTable, index: int) -> ukf.Update:
    """As `ukf.update`, and by that alone while the prediction is narrow."""
    prior = ukf.predict(orbit, table.epochs[index])
    sigma = math.sqrt(abs(prior.covariance[LONGITUDE, LONGITUDE]))
    if not (_STRAIGHT_RAD < sigma < math.inf and is_bound(prior.mean)):
        return ukf.update(orbit, table, index)
    count = min(2 * math.ceil(_SIGMAS * sigma / _STRAIGHT_RAD) + 1, _MOST_PARTICLES)
    leads, step = np.linspace(-_SIGMAS, _SIGMAS, count, retstep=True)
    # Each keeps a share of the spread, so that together they have all of it.
    along, between = prior.covariance[LONGITUDE] / sigma, 1 - (0.7 * float(step)) ** 2
    narrow = prior.covariance - between * np.outer(along, along)
    updates = [
        ukf.update(prior.with_estimate(prior.epoch, prior.mean + lead * along, narrow), table, index) for lead in leads
    ]
    logs = np.nan_to_num([one.log_ratio for one in updates], nan=-np.inf) - 0.5 * leads**2 / between
    best = int(logs.argmax())
    if not math.isfinite(logs[best]):
        return updates[count // 2]
    weights = np.exp(logs - logs[best])
    kept, total = np.flatnonzero(weights > 1e-6), float(weights.sum())
    means, shares = np.array([updates[at].orbit.mean for at in kept]), weights[kept] / weights[kept].sum()
    offsets = means - shares @ means
    covariance = np.tensordot(shares, [updates[at].orbit.covariance for at in kept], 1) + offsets.T * shares @ offsets
    lead_square = float(leads[best]) ** 2
    return updates[best]._replace(
        orbit=prior.with_estimate(prior.epoch, shares @ means, covariance),
        log_ratio=float(logs[best]) + math.log(total * float(step) / math.sqrt(math.tau * between)),
        chi_square=updates[best].chi_square + lead_square,
        innovation=updates[best].innovation + lead_square,
    )
