"""Revisit a track: re-fit it, give back what does not fit, collect what does, follow a burn, merge a duplicate."""

from stream_tracker.catalog.association.colocated import reassign_colocated
from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.merging import merge_duplicate
from stream_tracker.catalog.maintenance.refit import refit
from stream_tracker.catalog.manoeuvres.detection import BURN_LOG_ODDS, burn_ahead, follow_burn
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore

_MAX_MEMBERS = 30  # older tracklets add little to the fit
_PRIOR_UNTIL = 10  # members; then the tracklets alone fix the orbit


def review(store: TrackStore, track: Track, contest: bool = False) -> None:
    """With `contest`, the members of other tracks are considered too."""
    store.due.pop(track.number, None)
    if track.status == "broken_up":
        return
    if not track.members:
        if not track.settled:
            store.dissolve(track)
        return
    for tracklet_id in track.members[:-_MAX_MEMBERS]:
        store.forget(tracklet_id)
    if len(track.members) >= _PRIOR_UNTIL and not track.provisional:
        track.prior_orbit = None
    track.reviewed_size = track.size
    fit = refit(store, track.number, track.members, track.orbit, track.prior_orbit, contest and not track.provisional)
    if fit and not track.provisional and (burn := burn_ahead(store, track, fit)):
        # Two neighbours that have swapped a tracklet both look as if they had burned.
        swapped = refit(store, track.number, track.members, track.orbit, track.prior_orbit, contest=True, swaps=True)
        if swapped and swapped.solution.score + BURN_LOG_ODDS > burn.score:
            fit = swapped
        elif follow_burn(store, track, fit, burn):
            return
    if fit and len(fit.chosen) >= (1 if track.prior_orbit else store.min_tracklets):
        if not (contest and merge_duplicate(store, track, fit)):
            adopt(store, track, fit)
            if contest:
                reassign_colocated(store, track, fit)
    elif not track.settled:
        store.dissolve(track)
