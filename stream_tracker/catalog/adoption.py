"""Make the outcome of a re-fit a track's own."""

from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.catalog.state import Track


def adopt(ledger: Ledger, track: Track, fit: Refit, announce: bool = True) -> None:
    chosen, gains, residuals = (
        fit.solution.chosen.tolist(),
        fit.solution.gains.tolist(),
        fit.solution.residuals_rad.tolist(),
    )
    track.waiting = False
    for tracklet_id in [member for member in track.members if member not in fit.tracklet_ids]:
        ledger.give_back(tracklet_id)
    for place, tracklet_id in enumerate(fit.tracklet_ids):
        holding, gain = ledger.holdings[tracklet_id], gains[place] + float(fit.odds[place])
        if chosen[place]:
            if ledger.assign(tracklet_id, track, gain, tuple(residuals[place])) and announce:
                ledger.announce(track, tracklet_id)
            continue
        if holding.track == track.number:
            ledger.give_back(tracklet_id)
        if not holding.track:
            track.waiting |= gain > 0
            if gains[place] > 0 or holding.likely == track.number:
                ledger.set_likely(tracklet_id, track.number if gains[place] > 0 else 0)
    ledger.set_orbit(track, fit.orbit)
    ledger.due.pop(track.number, None)
    track.reviewed_size = track.size
