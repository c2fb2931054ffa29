"""What happens to a tracklet on its arrival."""

from stream_tracker.catalog.association.gating import (
    Candidate,
    gate_tracks,
    gate_vague_tracks,
    is_surprising,
    log_sum,
    seen_in_same_images,
)
from stream_tracker.catalog.association.prior_catalog import KnownObjects
from stream_tracker.catalog.association.recognition import note_listed, recognise, rival_gains
from stream_tracker.catalog.calibration.site_jumps import note_innovation
from stream_tracker.catalog.maintenance.ageing import settle_oldest
from stream_tracker.catalog.maintenance.confirmation import confirm, fit_candidate
from stream_tracker.catalog.maintenance.review import review
from stream_tracker.catalog.maintenance.schedule import review_soon
from stream_tracker.catalog.manoeuvres.detection import could_follow_burn
from stream_tracker.catalog.manoeuvres.model_choice import is_thrusting
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.coarse_gate import INSIDE
from stream_tracker.messages import events
from stream_tracker.messages.settings import SPARSE_POOL
from stream_tracker.observations.tracklet import ReducedTracklet

_REVIEW_GROWTH = 1.8  # a track is re-fitted each time it has grown by this factor
_REVIEW_AT_LEAST_EVERY = 15  # tracklets
_YOUNG = 6  # members; a longer track is not talked out of one that it has seen in the same images
_SURE_GAIN = 8.0  # the log likelihood ratio of a member that the others vouch for
_MAX_NEAR_MISSES = 4
_FADING = 0.9


def associate(store: TrackStore, known: KnownObjects, tracklet: ReducedTracklet) -> None:
    """Join a track if that is clear; else see whether a track near it should think again; else enter the pool."""
    index, tracklet_id = store.remember(tracklet), tracklet.tracklet_id
    assignment = store.assignments[tracklet_id]
    near = store.index.near(store.table.rows, index, store.burn_km_s)
    made = gate_tracks(store, index, near)
    note_innovation(store, index, near, made)
    if not made and len(store.table.shown.places) <= SPARSE_POOL:
        made = gate_vague_tracks(store, index)
    rivals = [candidate.gain for candidate in made[1:]]
    is_clear = bool(made) and made[0].gain - (log_sum([0.0, *rivals]) if rivals else 0) > store.accept
    matches = [] if is_clear and not made[0].track.provisional else known.matches(index)
    if is_clear and matches:  # an object that flies in formation with this track's may have its own entry
        is_clear = made[0].gain - log_sum([0.0, *rivals, *rival_gains(store, matches, made[0].track)]) > store.accept
    if is_clear:
        _take(store, known, made[0], tracklet_id)
    else:
        store.table.show(index)
        for candidate in made:
            candidate.track.waiting = True
        if made and made[0].gain > 0:
            store.set_likely(tracklet_id, made[0].track.number)
        for track in _near_misses(store, index, near):
            if not assignment.track and track.number in store.tracks and _may_reconsider(store, track, index):
                review(store, track, contest=len(made) > 1 or (len(near) > 1 and len(track.members) <= _YOUNG))
    if tracklet_id not in store.assignments:
        return
    if not assignment.track:
        recognise(store, known, index, matches, [one for one in made if one.track.number in store.tracks])
    if not assignment.pooled:
        if not assignment.track:
            store.emit(events.TrackletUncorrelated, tracklet_id=tracklet_id, site=tracklet.site)
        if not assignment.track or store.tracks[assignment.track].provisional:
            store.pool(tracklet_id)
    if store.state.known:
        note_listed(store, known, tracklet_id, matches)


def _take(store: TrackStore, known: KnownObjects, candidate: Candidate, tracklet_id: str) -> None:
    track, update = candidate.track, candidate.update
    store.assign(tracklet_id, track, candidate.gain, update.residual_rad)
    store.announce(track, tracklet_id)
    late = update.orbit.epoch < track.orbit.epoch  # the filter runs forwards only; a late tracklet needs a re-fit
    if not late:
        chi_square, freedom = track.innovation
        track.innovation = _FADING * chi_square + update.innovation, _FADING * freedom + update.freedom
        store.set_orbit(
            track, store.in_environment(update.orbit) if update.orbit.dynamics.weather.temperatures_k else update.orbit
        )
        settle_oldest(store, track)
    if track.provisional and len(track.members) >= store.min_tracklets:
        fit = fit_candidate(store, track.members, track.orbit)
        if fit and fit.chosen_ids.issuperset(track.members):
            store.assignments[tracklet_id].pooled = True
            confirm(store, known, fit)
            return
    reviewed = track.reviewed_size
    grown = track.size >= min(_REVIEW_GROWTH * reviewed, reviewed + _REVIEW_AT_LEAST_EVERY) and not track.provisional
    is_news = is_surprising(update) or (track.thrust != "steady" and is_thrusting(track.orbit))
    if late or track.waiting or (is_news and not track.provisional):
        review(store, track, contest=grown)
    elif grown:
        review_soon(store, track)


def _may_reconsider(store: TrackStore, track: Track, index: int) -> bool:
    """A review is dear. It can help if a member may be wrong, or if a burn could lead to the tracklet."""
    if len(track.members) <= _YOUNG and any(store.assignments[member].gain < _SURE_GAIN for member in track.members):
        return True
    return could_follow_burn(store, track, index)


def _near_misses(store: TrackStore, index: int, near: list[tuple[int, int]]) -> list[Track]:
    tracks = []
    for number, closeness in sorted(near, key=lambda pair: -pair[1]):
        track = store.tracks[number]
        may_be_wrong = closeness == INSIDE and len(track.members) <= _YOUNG
        if not track.provisional and (may_be_wrong or not seen_in_same_images(store, track, index)):
            tracks.append(track)
    return tracks[:_MAX_NEAR_MISSES]
