"""Revisit a track: re-fit it, give back what does not fit, collect what does, follow a burn, merge a duplicate."""

from stream_tracker.catalog.adoption import adopt
from stream_tracker.catalog.crowds import deal_again
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.manoeuvres import BURN_LOG_ODDS, burn_ahead, follow_burn
from stream_tracker.catalog.merging import merge_duplicate
from stream_tracker.catalog.refit import refit
from stream_tracker.catalog.state import Track

_MAX_MEMBERS = 30  # older tracklets add little to the fit
_ANCHOR_UNTIL = 10  # members; then the tracklets alone fix the orbit


def review(ledger: Ledger, track: Track, contest: bool = False) -> None:
    ledger.due.pop(track.number, None)
    if track.status == "broken_up":
        return
    if not track.members:
        if not track.settled:
            ledger.dissolve(track)
        return
    for tracklet_id in track.members[:-_MAX_MEMBERS]:
        ledger.forget(tracklet_id)
    if len(track.members) >= _ANCHOR_UNTIL and not track.provisional:
        track.anchor = None
    track.reviewed_size = track.size
    fit = refit(ledger, track.number, track.members, track.orbit, track.anchor, contest and not track.provisional)
    if fit and not track.provisional and (burn := burn_ahead(ledger, track, fit)):
        # Two neighbours that have swapped a tracklet both look as if they had burned.
        swapped = refit(ledger, track.number, track.members, track.orbit, track.anchor, contest=True, swaps=True)
        if swapped and swapped.solution.score + BURN_LOG_ODDS > burn.score:
            fit = swapped
        elif follow_burn(ledger, track, fit, burn):
            return
    if fit and len(fit.chosen) >= (1 if track.anchor else ledger.min_tracklets):
        if not (contest and merge_duplicate(ledger, track, fit)):
            adopt(ledger, track, fit)
            if contest:
                deal_again(ledger, track, fit)
    elif not track.settled:
        ledger.dissolve(track)
