"""Replace, retract and detach tracklets, and fit their tracks again."""

from collections import defaultdict
from typing import Any

from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.association.arrival import associate
from stream_tracker.catalog.association.prior_catalog import KnownObjects
from stream_tracker.catalog.calibration.site_calibration import calibrate
from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.catalog.corrections.memory import digest_known, holders_of, make_member, note_version, take_out
from stream_tracker.catalog.corrections.refitting import misfits_among_settled, refit_corrected
from stream_tracker.catalog.corrections.site_nights import forget_errors
from stream_tracker.catalog.history import digest_of, drop_forgotten, note_forgotten
from stream_tracker.catalog.maintenance.review import review
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages import events
from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet, UnusableTrackletError


class TrackletCorrection:
    """One correction. Each public method checks its order whole before it changes anything."""

    def __init__(self, store: TrackStore, known: KnownObjects, correction: Correction) -> None:
        self._store, self._known, self._correction = store, known, correction
        # A sender's records may lag behind the catalogue, so only the versions that stand are believed.
        self._recalled = {
            each.tracklet_id: each
            for each in correction.recalled
            if each.tracklet_id not in store.table and digest_of(each) == digest_known(store, each.tracklet_id)
        }
        self._holders: dict[str, Track] = {}
        self._times = defaultdict[int, list[float]](list)  # of the corrected tracklets, by track

    def retract(self, tracklet_ids: tuple[str, ...]) -> None:
        store = self._store
        tracklets = [each for each in self._find(tracklet_ids) if each.tracklet_id not in store.state.retracted]
        if not tracklets:
            raise RefusedCorrectionError(f"tracklet {tracklet_ids[0]!r} is retracted already")
        for tracklet in tracklets:
            name = tracklet.tracklet_id
            self._announce(events.TrackletRetracted, tracklet)
            take_out(store, name, self._holders.get(name))
            store.state.retracted[name] = None
            store.reports.put(Assignment(name, None, "retracted", tracklet.site, format_utc(tracklet.epoch, 3)))
        if not self._correction.spares_sites:
            self._measure_sites_again(tracklets)
        self._refit()

    def detach(self, tracklet_ids: tuple[str, ...]) -> None:
        store, tracklets = self._store, self._find(tracklet_ids)
        names, mates = {each.tracklet_id for each in tracklets}, dict[str, tuple[str, ...]]()
        for name in sorted(names - self._holders.keys()):
            assignment = store.assignments.get(name)
            if assignment and assignment.tentative:
                mates[name] = store.state.tentatives[assignment.tentative].tracklet_ids
            elif not (assignment and assignment.likely):
                raise RefusedCorrectionError(f"tracklet {name!r} is in no track")
        for tracklet in tracklets:
            name = tracklet.tracklet_id
            self._announce(events.TrackletDetached, tracklet)
            if track := self._holders.get(name) or store.tracks.get(store.assignments[name].likely):
                track.barred.append(name)
                track.pinned = [other for other in track.pinned if other != name]
            for mate in mates.get(name, ()):
                if mate not in names:
                    store.state.barred.setdefault(mate, []).append(name)
            take_out(store, name, self._holders.get(name))
        self._refit()
        self._offer(tracklets)

    def replace(self, versions: tuple[Tracklet, ...]) -> None:
        store, newest = self._store, {each.tracklet_id: each for each in versions}
        self._check_known(tuple(newest))
        tracklets = [
            each
            for each in map(self._reduced, newest.values())
            if digest_of(each.tracklet) != digest_known(store, each.tracklet_id)
        ]
        if not tracklets:
            raise RefusedCorrectionError("the catalogue has these versions already")
        names, free, members = {each.tracklet_id for each in tracklets}, [], []
        self._holders = holders_of(store, names)
        for tracklet in tracklets:
            name, track = tracklet.tracklet_id, self._holders.get(tracklet.tracklet_id)
            self._announce(events.TrackletReplaced, tracklet)
            store.state.retracted.pop(name, None)
            if track is None:
                take_out(store, name, None)
                free.append(tracklet)
            elif name in store.table:
                cluster_id = store.assignments[name].cluster_id
                take_out(store, name, track)
                make_member(store, tracklet, track)
                store.assignments[name].cluster_id = cluster_id
                members.append(tracklet)
            else:
                drop_forgotten(store.state.forgotten, name)
                note_forgotten(store.state.forgotten, name, digest_of(tracklet.tracklet))
                self._recalled[name] = tracklet.tracklet
        self._measure_sites_again(tracklets)
        free += self._refit(names)
        for tracklet in members:  # one that its track has given back may be another's
            if (assignment := store.assignments.get(tracklet.tracklet_id)) and not assignment.track:
                take_out(store, tracklet.tracklet_id, None)
                free.append(tracklet)
        self._offer(free)

    def _check_known(self, tracklet_ids: tuple[str, ...]) -> None:
        if not tracklet_ids:
            raise RefusedCorrectionError("no tracklet is named")
        for name in tracklet_ids:
            if digest_known(self._store, name) is None:
                raise RefusedCorrectionError(f"there is no tracklet {name[:200]!r}")

    def _find(self, tracklet_ids: tuple[str, ...]) -> list[ReducedTracklet]:
        self._check_known(tracklet_ids)
        table, found = self._store.table, []
        for name in dict.fromkeys(tracklet_ids):
            if name not in table and name not in self._recalled:
                raise RefusedCorrectionError(f"tracklet {name!r} is settled, and its images are no longer kept")
            found.append(table[name] if name in table else self._reduced(self._recalled[name]))
        self._holders = holders_of(self._store, set(tracklet_ids))
        return found

    def _reduced(self, tracklet: Tracklet) -> ReducedTracklet:
        try:
            if (site := self._store.state.sites.get(tracklet.site)) is None:
                raise UnusableTrackletError(f"site {tracklet.site!r} is not among the sites")
            return reduce_tracklet(tracklet, site.record.site)
        except UnusableTrackletError as error:
            raise RefusedCorrectionError(f"tracklet {tracklet.tracklet_id!r} cannot be used: {error}") from None

    def _announce(self, kind: Any, tracklet: ReducedTracklet) -> None:
        if track := self._holders.get(tracklet.tracklet_id):
            self._times[track.number].append(tracklet.epoch)
        self._store.emit(
            kind,
            tracklet_id=tracklet.tracklet_id,
            site=tracklet.site,
            track_id=track.track_id if track else None,
            reason=self._correction.reason,
            correction_id=self._correction.correction_id,
        )

    def _measure_sites_again(self, tracklets: list[ReducedTracklet]) -> None:
        if (touched := forget_errors(self._store, tracklets)) is not None:
            for number in touched:
                self._times.setdefault(number, [])
            calibrate(self._store, self._store.state.clock.shown)

    def _settled_of(self, track: Track) -> list[ReducedTracklet]:
        found = []
        for name in track.settled.as_list() if self._recalled else ():
            try:
                found += [self._reduced(self._recalled[name])] if name in self._recalled else []
            except RefusedCorrectionError:  # its site has changed since, and the rest must do
                continue
        return found

    def _refit(self, replaced: set[str] | None = None) -> list[ReducedTracklet]:
        """All orbits are mended before any review, which weighs them against each other. Gives settled misfits."""
        store, misfits = self._store, []
        tracks = [store.tracks[number] for number in sorted(self._times)]
        for track in tracks:
            settled = self._settled_of(track)
            refit_corrected(store, track, settled, self._times[track.number])
            for tracklet in misfits_among_settled(store, track, settled, replaced or set()):
                take_out(store, tracklet.tracklet_id, track)
                misfits.append(tracklet)
        for track in tracks:
            if track.number in store.tracks:
                review(store, track, contest=bool(replaced))
        return misfits

    def _offer(self, tracklets: list[ReducedTracklet]) -> None:
        """As if they arrived now, though the clock does not move."""
        for tracklet in sorted(tracklets, key=lambda each: each.epoch):
            note_version(self._store, tracklet)
            associate(self._store, self._known, tracklet)
