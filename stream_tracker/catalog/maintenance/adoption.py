"""Make the outcome of a re-fit a track's own."""

from stream_tracker.catalog.maintenance.refit import Refit
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore


def adopt(store: TrackStore, track: Track, fit: Refit, announce: bool = True) -> None:
    """Assign the chosen tracklets to the track, give back its others, and take the fitted orbit."""
    chosen, gains, residuals = (
        fit.solution.chosen.tolist(),
        fit.solution.gains.tolist(),
        fit.solution.residuals_rad.tolist(),
    )
    track.waiting = False
    for tracklet_id in [member for member in track.members if member not in fit.tracklet_ids]:
        store.give_back(tracklet_id)
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        assignment, gain = store.assignments[tracklet_id], gains[place] + float(fit.odds[place])
        if chosen[place]:
            if store.assign(tracklet_id, track, gain, tuple(residuals[place])) and announce:
                store.announce(track, tracklet_id)
            continue
        if assignment.track == track.number:
            store.give_back(tracklet_id)
        if not assignment.track:
            track.waiting |= gain > 0
            if gains[place] > 0 or assignment.likely == track.number:
                store.set_likely(tracklet_id, track.number if gains[place] > 0 else 0)
    store.set_orbit(track, fit.orbit)
    store.due.pop(track.number, None)
    track.reviewed_size = track.size
