"""Recognise a known object from one tracklet, and take the name back if the catalogue proves to be of other objects.

The odds rest on the share of recent tracklets that the catalogue has explained.

An entry must beat all other entries, all tracks, and the objects that the catalogue lacks. Its tracklets stay in the
pool, and once four link, the track is fitted without the entry. A named track that has not been seen for two days, and
misses a tracklet that an entry as new as itself explains, starts again from that entry under the same id.
"""

import math

from stream_tracker.catalog.association.gating import Candidate, log_sum
from stream_tracker.catalog.association.prior_catalog import KnownObjects, Match
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages import events

_LISTED, _UNLISTED = 4.0, 1.0  # tracklets: the belief that who gives a catalogue observes its objects
_FADING = 0.995
_RETHINK = 0.25  # a change of the log odds after which names are looked at again
_TAKEN_BACK = 1.0  # how far below acceptance the log odds of a name may fall
_MOST_RETRIED = 30


def log_listed_odds(store: TrackStore) -> float:
    """That a tracklet is of a listed object."""
    listed, unlisted = store.state.listed
    return math.log((listed + _LISTED) / (unlisted + _UNLISTED))


def rival_gains(store: TrackStore, matches: list[Match], but: Track) -> list[float]:
    """Of entries other than this track's own."""
    return [match.log_odds + log_listed_odds(store) for match in matches if match.place != but.entry]


def recognise(store: TrackStore, known: KnownObjects, index: int, matches: list[Match], made: list[Candidate]) -> bool:
    """Give a table's row to the entry that explains it far better than any other entry, track or unlisted object."""
    if not matches:
        return False
    best, listed = matches[0], log_listed_odds(store)
    rivals = [match.log_odds + listed for match in matches[1:]]
    rivals += [candidate.gain for candidate in made if candidate.track.entry != best.place]
    if not best.log_odds + listed - log_sum([0.0, *rivals]) > store.accept:
        return False
    tracklet_id, holders = store.table.ids[index], store.named_after(best.place)
    track = holders[0] if holders else Track(store.new_track_number(), best.update.orbit, provisional=True)
    for member in list(track.members):  # the entry now stands for them
        store.forget(member)
    store.tracks[track.number] = track
    track.prior_orbit, track.last_burn, track.naming_log_odds = best.prior, None, best.log_odds
    known.name(track, best.place)
    store.assign(tracklet_id, track, best.log_odds + listed, best.update.residual_rad)
    store.set_orbit(track, best.update.orbit)
    if not holders:
        announce_confirmed(store, track)
    store.announce(track, tracklet_id)
    return True


def announce_confirmed(store: TrackStore, track: Track) -> None:
    fields = {"tracklet_ids": tuple(track.members), "name": track.name, "number": track.catalogue_number}
    store.emit(events.TrackConfirmed, track_id=track.track_id, **fields)


def note_listed(store: TrackStore, known: KnownObjects, tracklet_id: str, matches: list[Match]) -> None:
    """Count a tracklet for or against the catalogue, and revisit the names that the count decides."""
    state, track = store.state, store.tracks.get(store.assignments[tracklet_id].track)
    if track and track.size > 1:
        chance = float(track.entry is not None)
    else:
        odds = [match.log_odds + log_listed_odds(store) for match in matches]
        chance = 1 - math.exp(-log_sum([0.0, *odds]))
    state.listed = _FADING * state.listed[0] + chance, _FADING * state.listed[1] + 1 - chance
    listed = log_listed_odds(store)
    before = math.log(_LISTED / _UNLISTED) if state.names_judged_at is None else state.names_judged_at
    if abs(listed - before) < _RETHINK:
        return
    state.names_judged_at = listed
    if listed < before:
        for track in [one for one in store.tracks.values() if one.provisional and len(one.members) == one.size == 1]:
            if track.naming_log_odds + listed < store.accept - _TAKEN_BACK:
                store.dissolve(track)
        return
    for index in sorted(store.table.shown.places)[-_MOST_RETRIED:]:
        assignment = store.assignments[store.table.ids[index]]
        if assignment.pooled and not (assignment.track or assignment.likely or assignment.cluster_id):
            recognise(store, known, index, known.matches(index), [])
