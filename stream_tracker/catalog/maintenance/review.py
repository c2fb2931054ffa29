"""Revisit a track: re-fit it, change its members, follow a burn or thrust, merge a duplicate.

A track is reviewed when it has nearly doubled, takes a late tracklet, loses a member, has a near miss or a surprising
innovation, or its sites' calibration changes.
"""

from stream_tracker.catalog.association.colocated import reassign_colocated
from stream_tracker.catalog.association.crowding import is_crowded
from stream_tracker.catalog.calibration.gravity_field import fits_gravity_field
from stream_tracker.catalog.calibration.site_jumps import may_be_site
from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.merging import merge_duplicate
from stream_tracker.catalog.maintenance.refit import MIN_ACROSS_BURN, refit
from stream_tracker.catalog.manoeuvres.detection import BURN_LOG_ODDS, burn_ahead, follow_burn
from stream_tracker.catalog.manoeuvres.model_choice import announce_choice, choose_dynamics, follow_choice
from stream_tracker.catalog.manoeuvres.stitching import stitch
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore

_MAX_MEMBERS = 30  # older tracklets add little to the fit
_PRIOR_UNTIL = 10  # members; then the tracklets alone fix the orbit


def review(store: TrackStore, track: Track, contest: bool = False) -> None:
    """With `contest`, the members of other tracks are considered too."""
    store.due.pop(track.number, None)
    if contest:
        store.state.scheduled.pop(track.number, None)
    if track.status == "broken_up":
        return
    if not track.members:
        if not track.settled:
            store.dissolve(track)
        return
    for tracklet_id in track.members[:-_MAX_MEMBERS]:
        store.forget(tracklet_id)
    if len(track.members) >= _PRIOR_UNTIL and not track.provisional:
        track.prior_orbit = track.last_burn = None
    track.reviewed_size, start = track.size, store.in_environment(track.orbit)
    fit = refit(store, track.number, track.members, start, track.prior_orbit, contest and not track.provisional)
    if fit is None and len(track.members) > store.min_tracklets and not track.settled:
        # A member after a long gap can keep the fit from settling, and is not worth the whole track.
        fit = refit(store, track.number, track.members[:-1], start, track.prior_orbit, contest=False)
    choice = None
    if fit and not (track.prior_orbit or track.settled) and is_crowded(fit):
        store.dissolve(track)
        return
    if fit and not track.provisional and fits_gravity_field(store, track, fit):
        burn = burn_ahead(store, track, fit)
        choice = choose_dynamics(store, track, fit, burn)
        burn_gain = burn.score - fit.solution.score if burn else 0.0
        if burn and (len(burn.across) < MIN_ACROSS_BURN or (choice and choice.gain > burn_gain)):
            burn = None
        is_news = burn or (choice and choice.gain > burn_gain and not (choice.withdraws or track.thrust))
        shown_by = [fit.tracklet_ids[place] for place in burn.across] if burn else track.members[-2:]
        if is_news and may_be_site(store, track, shown_by):
            choice = None
        elif burn:
            # Two neighbours that have swapped a tracklet both look as if they had burned.
            swapped = refit(store, track.number, track.members, start, track.prior_orbit, contest=True, swaps=True)
            if swapped and swapped.solution.score + BURN_LOG_ODDS > burn.score:
                fit = swapped
            elif follow_burn(store, track, fit, burn):
                return
        elif choice and choice.gain > burn_gain and follow_choice(store, track, choice):
            announce_choice(store, track, choice.margin - burn_gain)
            stitch(store, track)
            return
    if fit and len(fit.chosen) >= (1 if track.prior_orbit else store.min_tracklets):
        if contest and merge_duplicate(store, track, fit):
            return
        adopt(store, track, fit)
        if store.due and not track.settled and track.number not in store.state.stale:
            store.state.stale.append(track.number)  # a track that it has taken from may now end before it begins
        if choice and not choice.gain:
            announce_choice(store, track, choice.margin - burn_gain)
        if contest and not reassign_colocated(store, track, fit):
            stitch(store, track)
    elif not track.settled:
        store.dissolve(track)
