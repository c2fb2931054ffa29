"""What happens to a tracklet on its arrival."""

from stream_tracker.catalog.ageing import settle_oldest
from stream_tracker.catalog.confirmation import announce_confirmed, confirm, fit_candidate
from stream_tracker.catalog.gating import Offer, log_sum, offers, seen_in_same_images
from stream_tracker.catalog.known import KnownObjects
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.manoeuvres import could_follow_burn
from stream_tracker.catalog.review import review
from stream_tracker.catalog.state import Track
from stream_tracker.estimation.corridor import INSIDE
from stream_tracker.messages import events
from stream_tracker.observations.tracklet import ReducedTracklet

_REVIEW_GROWTH = 1.8  # a track is re-fitted each time it has grown by this factor
_REVIEW_AT_LEAST_EVERY = 15  # tracklets
_YOUNG = 6  # members; a longer track is not talked out of one that it has seen in the same images
_SURE_GAIN = 8.0  # the log likelihood ratio of a member that the others vouch for
_MAX_NEAR_MISSES = 4


def associate(ledger: Ledger, known: KnownObjects, tracklet: ReducedTracklet) -> None:
    """Join a track if that is clear; else see whether a track near it should think again; else enter the pool."""
    index, tracklet_id = ledger.remember(tracklet), tracklet.tracklet_id
    holding = ledger.holdings[tracklet_id]
    near = ledger.index.near(ledger.table.rows, index, ledger.burn_km_s)
    made = offers(ledger, index, near)
    if made and made[0].gain - (log_sum([0.0, *(offer.gain for offer in made[1:])]) if made[1:] else 0) > ledger.accept:
        _take(ledger, known, made[0], tracklet_id)
    else:
        ledger.table.show(index)
        for offer in made:
            offer.track.waiting = True
        if made and made[0].gain > 0:
            ledger.set_likely(tracklet_id, made[0].track.number)
        for track in _near_misses(ledger, index, near):
            if not holding.track and track.number in ledger.tracks and _may_reconsider(ledger, track, index):
                review(ledger, track, contest=len(made) > 1 or (len(near) > 1 and len(track.members) <= _YOUNG))
    if not holding.track and not made and (recognised := known.recognise(index)):
        announce_confirmed(ledger, recognised)
        ledger.announce(recognised, tracklet_id)
    if tracklet_id not in ledger.holdings or holding.pooled:
        return
    if not holding.track:
        ledger.emit(events.TrackletUncorrelated, tracklet_id=tracklet_id, site=tracklet.site)
    if not holding.track or ledger.tracks[holding.track].provisional:
        ledger.pool(tracklet_id)


def _take(ledger: Ledger, known: KnownObjects, offer: Offer, tracklet_id: str) -> None:
    track, update = offer.track, offer.update
    ledger.assign(tracklet_id, track, offer.gain, update.residual_rad)
    ledger.announce(track, tracklet_id)
    late = update.orbit.epoch < track.orbit.epoch  # the filter runs forwards only; a late tracklet needs a re-fit
    if not late:
        ledger.set_orbit(track, update.orbit)
        settle_oldest(ledger, track)
    if track.provisional and len(track.members) >= ledger.min_tracklets:
        fit = fit_candidate(ledger, track.members, track.orbit)
        if fit and fit.chosen_ids.issuperset(track.members):
            ledger.holdings[tracklet_id].pooled = True
            confirm(ledger, known, fit)
            return
    reviewed = track.reviewed_size
    grown = track.size >= min(_REVIEW_GROWTH * reviewed, reviewed + _REVIEW_AT_LEAST_EVERY) and not track.provisional
    if late or grown or track.waiting:
        review(ledger, track, contest=grown)


def _may_reconsider(ledger: Ledger, track: Track, index: int) -> bool:
    """A review is dear. It can help if a member may be wrong, or if a burn could lead to the tracklet."""
    if len(track.members) <= _YOUNG and any(ledger.holdings[member].gain < _SURE_GAIN for member in track.members):
        return True
    return could_follow_burn(ledger, track, index)


def _near_misses(ledger: Ledger, index: int, near: list[tuple[int, int]]) -> list[Track]:
    tracks = []
    for number, closeness in sorted(near, key=lambda pair: -pair[1]):
        track = ledger.tracks[number]
        may_be_wrong = closeness == INSIDE and len(track.members) <= _YOUNG
        if not track.provisional and (may_be_wrong or not seen_in_same_images(ledger, track, index)):
            tracks.append(track)
    return tracks[:_MAX_NEAR_MISSES]
