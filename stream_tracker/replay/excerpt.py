"""`Excerpt`: the part of a large checkpoint that an edit can touch. The rest is carried over without being decoded."""

from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from stream_tracker.breakups.watch import WatchState
from stream_tracker.catalog.association.orbit_index import OrbitIndex
from stream_tracker.catalog.state import CatalogState, Track, track_id
from stream_tracker.linking.linker import LinkerState
from stream_tracker.messages.codec import decode
from stream_tracker.messages.corrections import Correction, Detach, Merge, Name, Retract
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError
from stream_tracker.replay.feed import ReplayState
from stream_tracker.tracker.catalog_processor import ProcessorState
from stream_tracker.tracker.tracker import TrackerState

Key = TypeVar("Key")
Value = TypeVar("Value")

LARGE_CATALOG = 1000  # tracks; a smaller one loads in a moment
_MOST_TRACKLETS = 200  # in an edit; more may touch anything
_NEAR_KM_S = 0.005  # as the catalogue's own gate


class _PackedCatalog(CatalogState):
    tracks: dict[int, msgspec.Raw] = msgspec.field(default_factory=dict)  # type: ignore[assignment]
    tracklets: list[msgspec.Raw] = msgspec.field(default_factory=list)  # type: ignore[assignment]


class _PackedProcessor(msgspec.Struct):
    catalog: _PackedCatalog
    watch: WatchState | None = None


class _PackedTracker(msgspec.Struct):
    processor: _PackedProcessor = msgspec.field(name="keeper")
    linker: LinkerState


class PackedState(msgspec.Struct):
    """A `ReplayState` whose tracks and tracklets, which are most of it, are still JSON."""

    tracker: _PackedTracker
    catalog_digest: str = ""


class Excerpt:
    """`state` holds the tracks that the correction names, those near them, and the whole pool."""

    def __init__(self, packed: PackedState, correction: Correction) -> None:
        self._packed, self._whole = packed, packed.tracker.processor.catalog
        whole, watch = self._whole, packed.tracker.processor.watch
        # The catalogue keeps its tracklets and their assignments in one order.
        self._json = dict(zip(whole.assignments, whole.tracklets, strict=True))
        self._track = cache(self._decoded_track)
        is_local = len(whole.tracks) > LARGE_CATALOG and not (watch and watch.clouds) and _is_local(correction)
        numbers = self._concerned(correction) if is_local else set(whole.tracks)
        self._tracks = {number: self._track(number) for number in whole.tracks if number in numbers}
        self._assignments = {
            name: one for name, one in whole.assignments.items() if not one.track or one.track in numbers
        }
        # The first release kept the digests of forgotten tracklets here too; the catalogue packs them as it loads.
        digests = {
            name: one for name, one in whole.digests.items() if name in self._assignments or name not in self._json
        }
        part: dict[str, Any] = {
            "tracks": dict(self._tracks),
            "tracks_set_aside": len(whole.tracks) - len(self._tracks),
            "assignments": dict(self._assignments),
            "digests": digests,
            "tracklets": [self._tracklet(name) for name in self._assignments],
        }
        processor = ProcessorState(CatalogState(**asdict(whole) | part), watch)
        self.state = TrackerState(processor, packed.tracker.linker)

    def joined(self, edited: TrackerState) -> ReplayState:
        """The whole state, for a checkpoint."""
        whole, part = self._whole, edited.processor.catalog
        assignments = _joined(whole.assignments, self._assignments, part.assignments)
        tracks: dict[int, Any] = whole.tracks
        tracklets = self._json | {each.tracklet_id: each for each in part.tracklets}
        catalog = replace(
            part,
            tracks=_joined(tracks, self._tracks, part.tracks),
            tracks_set_aside=0,
            assignments=assignments,
            digests={name: part.digests[name] if name in part.digests else whole.digests[name] for name in assignments},
            tracklets=[tracklets[name] for name in assignments],
        )
        processor = replace(edited.processor, catalog=catalog)
        return ReplayState(replace(edited, processor=processor), self._packed.catalog_digest)

    def _decoded_track(self, number: int) -> Track:
        return decode(bytes(self._whole.tracks[number]), Track)

    def _tracklet(self, name: str) -> ReducedTracklet:
        return decode(bytes(self._json[name]), ReducedTracklet)

    def _concerned(self, correction: Correction) -> set[int]:
        whole, order = self._whole, correction.order
        tracks = self._named_tracks(correction)
        numbers = {track.number for track in tracks}
        numbers |= {one.track for one in whole.assignments.values() if one.pooled}  # the provisional ones
        if isinstance(order, Retract | Detach):
            names = [*order.tracklet_ids, *(member for track in tracks for member in track.members)]
            seen = [self._tracklet(name) for name in dict.fromkeys(names) if name in self._json]
            for old in correction.recalled:
                if old.tracklet_id in order.tracklet_ids and old.tracklet_id not in self._json:
                    try:
                        seen.append(reduce_tracklet(old, whole.sites[old.site].record.site))
                    except UnusableTrackletError:  # the catalogue will say so
                        continue
            numbers |= _tracks_near(whole, map(self._track, whole.tracks), seen)
            numbers |= {one.likely for one in whole.assignments.values()}
        return numbers

    def _named_tracks(self, correction: Correction) -> list[Track]:
        whole, order = self._whole, correction.order
        names = {
            *getattr(order, "tracklet_ids", ()),
            *(getattr(order, field, "") for field in ("track_id", "other_id")),
        }
        holders = {whole.assignments[name].track for name in names if name in whole.assignments}
        settled = set(getattr(order, "tracklet_ids", ())) - whole.assignments.keys()
        return [
            self._track(number)
            for number in whole.tracks
            if number in holders
            or track_id(number) in names
            or (settled and not settled.isdisjoint(self._track(number).settled.as_list()))
        ]


def _is_local(correction: Correction) -> bool:
    """Measuring a site again takes the whole catalogue."""
    order = correction.order
    if isinstance(order, Retract | Detach):
        return len(order.tracklet_ids) <= _MOST_TRACKLETS and (isinstance(order, Detach) or correction.spares_sites)
    return isinstance(order, Merge | Name)


def _tracks_near(whole: CatalogState, tracks: Iterable[Track], tracklets: list[ReducedTracklet]) -> set[int]:
    table = TrackletTable.of(tracklets, {name: site.record.calibration for name, site in whole.sites.items()})
    index = OrbitIndex()
    for track in tracks:
        index.put(track.number, track.orbit)
    return {number for row in range(len(table)) for number, _ in index.near(table.rows, row, _NEAR_KM_S)}


def _joined(whole: dict[Key, Value], before: dict[Key, Value], after: dict[Key, Value]) -> dict[Key, Value]:
    """In the order that an edit of the whole would leave: what was taken out and put back comes last."""
    joined = dict(whole)
    for key, value in before.items():
        if after.get(key) is not value:
            del joined[key]
    return joined | after
