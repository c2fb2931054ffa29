"""In a large sky a routine review waits `LEAD` tracklets, while any worker propagates the track for it."""

from stream_tracker.catalog.maintenance.review import review
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.linearisation import propagation_for
from stream_tracker.estimation.least_squares.trajectories import is_dear
from stream_tracker.messages.exchange import LEAD


def review_soon(store: TrackStore, track: Track) -> None:
    """At once, where asking would not pay."""
    state, table = store.state, store.table
    if not (state.is_large and is_dear(track.orbit.mean)):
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
