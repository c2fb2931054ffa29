"""Tell simulated skies whose gravity field ends at degree 8 from real ones, by the evidence of the first low tracks.

The terms beyond it move a low orbit by a hundred metres, so a covariance lies as much with them too many as too few.
"""

import math

from msgspec.structs import replace

from stream_tracker.astro.forces.gravity import MAX_DEGREE, TRUNCATED_DEGREE
from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.linearisation import linearise
from stream_tracker.estimation.least_squares.selection import solve_subset
from stream_tracker.estimation.thrust import under

_MOST_OF_ONE_TRACK, _DECISIVE = 6.0, 20.0  # log odds
_MOST_TRACKS = 200


def _evidence(store: TrackStore, track: Track, fit: Refit, degree: int) -> float:
    orbit = under(fit.orbit, replace(fit.dynamics, degree=degree))
    indices = fit.problem.indices[: fit.members]
    problem = linearise(store.table, indices, orbit, orbit.epoch, track.prior_orbit)
    return solve_subset(
        problem, store.table.rows, problem.peaks, fit.mask(list(range(fit.members)))[: fit.members]
    ).score


def fits_gravity_field(store: TrackStore, track: Track, fit: Refit) -> bool:
    """False for a track that the other field explains better, while the choice is open. The track then has its vote."""
    state = store.state
    if state.field_degree or not feels_air(fit.solution.mean):
        return True
    log_odds = _evidence(store, track, fit, TRUNCATED_DEGREE) - _evidence(store, track, fit, MAX_DEGREE)
    if math.isfinite(log_odds):
        state.field_log_odds[track.number] = min(max(log_odds, -_MOST_OF_ONE_TRACK), _MOST_OF_ONE_TRACK)
    total = sum(state.field_log_odds.values())
    if abs(total) > _DECISIVE or len(state.field_log_odds) > _MOST_TRACKS:
        state.field_degree, state.field_log_odds = TRUNCATED_DEGREE if total > _DECISIVE else MAX_DEGREE, {}
        if state.field_degree == TRUNCATED_DEGREE:
            store.review_low_tracks()
    return not log_odds > 1.0
