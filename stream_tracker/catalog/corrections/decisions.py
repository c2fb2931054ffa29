"""What an operator's decisions forbid the tracker: to rejoin what was detached, or to part what was merged."""

from collections.abc import Iterable

from msgspec.structs import replace

from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages.exchange import Hypothesis


def kept_apart(one: Track, other: Track) -> bool:
    """Whether one holds a tracklet that was detached from the other, or they were given different names."""
    if one.given_name and other.given_name and one.given_name != other.given_name:
        return True
    return any(
        a.barred and not set(a.barred).isdisjoint(b.members + b.settled.as_list())
        for a, b in ((one, other), (other, one))
    )


def _barred_by(store: TrackStore, tracklet_ids: Iterable[str]) -> set[str]:
    """Those detached from a track of these that was only tentative, or has been dissolved."""
    return {name for each in tracklet_ids for name in store.state.barred.get(each, ())}


def may_join(store: TrackStore, track: Track, tracklet_id: str) -> bool:
    if tracklet_id in track.barred:
        return False
    return not store.state.barred or _barred_by(store, [tracklet_id]).isdisjoint(track.members)


def allowed_neighbours(store: TrackStore, number: int, member_ids: list[str], rows: list[int]) -> list[int]:
    """Of the rows near track `number`, or near a new one of these members, those that its fit may take."""
    if not store.state.is_edited:
        return rows
    track, ids, members = store.tracks.get(number), store.table.ids, set(member_ids)
    free = [ids[row] for row in rows if not store.assignments[ids[row]].track]
    barred = _barred_by(store, member_ids + free).union(track.barred if track else ())

    def is_allowed(name: str) -> bool:
        if name in barred or not members.isdisjoint(_barred_by(store, [name])):
            return False
        if (holder := store.tracks.get(store.assignments[name].track)) is None:
            return True
        if name in holder.pinned or not (members.isdisjoint(holder.barred) and barred.isdisjoint(holder.members)):
            return False
        return track is None or not kept_apart(track, holder)

    return [row for row in rows if is_allowed(ids[row])]


def allowed_hypotheses(store: TrackStore, hypotheses: tuple[Hypothesis, ...]) -> tuple[Hypothesis, ...]:
    """Linkers know nothing of detachments, so the detached tracklets are struck from their proposals here."""
    if not store.state.is_edited:
        return hypotheses
    allowed = []
    for hypothesis in hypotheses:
        names, barred = hypothesis.tracklet_ids, _barred_by(store, hypothesis.tracklet_ids)
        for name in names:  # the members of a provisional track are in the pool
            if (assignment := store.assignments.get(name)) and assignment.track:
                barred.update(store.tracks[assignment.track].barred)
        kept = tuple(name for name in names if name not in barred)
        if len(kept) == len(names):
            allowed.append(hypothesis)
        elif len(kept) >= store.min_tracklets:
            allowed.append(replace(hypothesis, tracklet_ids=kept))
    return tuple(allowed)
