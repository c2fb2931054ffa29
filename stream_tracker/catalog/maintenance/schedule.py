"""Routine reviews. The filter has taken each new member in, so a young track that nothing disputes needs no re-fit.

In a large sky a review waits `LEAD` tracklets, while any worker propagates the track for it.
"""

from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.catalog.maintenance.refit import has_neighbours
from stream_tracker.catalog.maintenance.review import review
from stream_tracker.catalog.manoeuvres.model_choice import is_rising
from stream_tracker.catalog.manoeuvres.stitching import stitch
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.linearisation import propagation_for
from stream_tracker.estimation.least_squares.trajectories import is_dear
from stream_tracker.messages.exchange import LEAD
from stream_tracker.observations.polynomial_fit import is_improbable

_TRUSTED_BELOW = 15  # tracklets
_FIRST_TRACKS = 500  # these began before the sites were measured well, and a re-fit sharpens them
_DOUBT_SIGMAS = 1.5


def _is_undisputed(store: TrackStore, track: Track) -> bool:
    """Whether its predictions have come true, and no other tracklet lies near it."""
    if track.number <= _FIRST_TRACKS or track.size >= _TRUSTED_BELOW:
        return False
    if track.prior_orbit or track.cluster_id or track.orbit.dynamics.is_active or is_rising(track.orbit):
        return False
    votes_on_field = not store.state.field_degree and feels_air(track.orbit.mean)
    if votes_on_field or is_improbable(*track.innovation, _DOUBT_SIGMAS):
        return False
    return not has_neighbours(store, track)


def review_soon(store: TrackStore, track: Track) -> None:
    """At once, where asking would not pay."""
    state, table = store.state, store.table
    if track.number not in state.scheduled and _is_undisputed(store, track):
        track.reviewed_size = track.size
        stitch(store, track)
    elif not (state.is_large and is_dear(track.orbit.mean)):
        review(store, track, contest=True)
    elif track.number not in state.scheduled:
        state.scheduled[track.number] = state.observed + LEAD
        start, epoch = store.in_environment(track.orbit), table.epoch_of(track.members[-1])
        wanted, _ = propagation_for(table, table.indices(track.members), start, epoch, track.prior_orbit)
        store.outcome.propagations.append(wanted)


def review_scheduled(store: TrackStore) -> None:
    """Those whose turn has come, whether or not an answer has."""
    state = store.state
    while state.scheduled and state.scheduled[number := next(iter(state.scheduled))] <= state.observed:
        del state.scheduled[number]
        if number in store.tracks:
            review(store, store.tracks[number], contest=True)
