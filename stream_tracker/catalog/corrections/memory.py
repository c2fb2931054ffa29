"""Take tracklets out of the catalogue, and bring settled ones back into it."""

from bisect import insort

from stream_tracker.catalog.history import digest_of, drop_forgotten, forgotten_digest
from stream_tracker.catalog.state import Track, TrackletAssignment
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.observations.tracklet import ReducedTracklet


def digest_known(store: TrackStore, tracklet_id: str) -> int | None:
    """Of the version that stands; None if the catalogue never took the tracklet."""
    state = store.state
    return state.digests.get(tracklet_id, forgotten_digest(state.forgotten, tracklet_id))


def holders_of(store: TrackStore, tracklet_ids: set[str]) -> dict[str, Track]:
    """The confirmed track of each that has one, be it a member or settled."""
    remembered = {name: store.assignments[name].track for name in tracklet_ids if name in store.assignments}
    found = {name: store.tracks[number] for name, number in remembered.items() if number}
    if settled := tracklet_ids - remembered.keys():
        for track in store.tracks.values():
            if track.settled:
                found.update(dict.fromkeys(settled.intersection(track.settled.as_list()), track))
    return found


def take_out(store: TrackStore, tracklet_id: str, holder: Track | None) -> None:
    """Only its digest stays, so that it is a repeat if it comes again. The caller reports where it now stands."""
    if tracklet_id in store.assignments:
        store.forget(tracklet_id)
    if holder:
        holder.settled.remove(tracklet_id)
        store.reports.track_changed(holder.number)


def note_version(store: TrackStore, tracklet: ReducedTracklet) -> None:
    """For a forgotten tracklet that is about to be remembered."""
    drop_forgotten(store.state.forgotten, tracklet.tracklet_id)
    store.state.digests[tracklet.tracklet_id] = digest_of(tracklet.tracklet)


def make_member(store: TrackStore, tracklet: ReducedTracklet, track: Track) -> None:
    """Of a tracklet that was taken out. Its figures wait for the track's next fit."""
    name = tracklet.tracklet_id
    note_version(store, tracklet)
    store.remember(tracklet)
    store.assignments[name] = TrackletAssignment(track.number)
    insort(track.members, name, key=store.table.epoch_of)
    if track.provisional:
        store.pool(name, search=False)
