"""`Catalog`: takes tracklets and proposals, and answers with events and notices."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec

from stream_tracker.astro.forces.dynamics import SpaceWeather
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.association.arrival import associate
from stream_tracker.catalog.association.prior_catalog import KnownObjects
from stream_tracker.catalog.association.repeats import ImageIndex
from stream_tracker.catalog.calibration import site_calibration as calibration
from stream_tracker.catalog.calibration import site_jumps
from stream_tracker.catalog.calibration.image_noise import note_scatter
from stream_tracker.catalog.continuity import Continuity
from stream_tracker.catalog.corrections.decisions import allowed_hypotheses
from stream_tracker.catalog.corrections.orders import carry_out
from stream_tracker.catalog.history import digest_of, forgotten_digest
from stream_tracker.catalog.maintenance import ageing
from stream_tracker.catalog.maintenance.confirmation import confirm, consider, fit_candidate
from stream_tracker.catalog.maintenance.review import review
from stream_tracker.catalog.maintenance.schedule import review_scheduled
from stream_tracker.catalog.state import CatalogState, Track, track_id
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.least_squares.batch import converge
from stream_tracker.messages import events
from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.exchange import (
    LARGE_SKY,
    CatalogInput,
    KnownObjectsGiven,
    Observed,
    Outcome,
    Proposal,
    SiteGiven,
    WeatherGiven,
)
from stream_tracker.messages.records import Assignment, Changes, FitQuality, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet

_MAX_REVIEWS = 20  # for one input; what is left waits among the stale tracks
_STALE_PER_TRACKLET = 2


class Catalog:
    def __init__(self, state: CatalogState | None = None) -> None:
        self._state = state or CatalogState()
        self._store = TrackStore(self._state)
        self._known = KnownObjects(self._store)
        self._images = ImageIndex(self._store.table)
        self.continuity = Continuity(self._store)

    def take(self, message: CatalogInput) -> Outcome:
        self._store.count_unknown()
        if isinstance(message, Observed):
            self._observe(message.tracklet)
        elif isinstance(message, Proposal):
            consider(self._store, self._known, allowed_hypotheses(self._store, message.hypotheses))
        elif isinstance(message, Correction):
            self._state.is_edited, self._store.confirmed_since = True, -math.inf
            carry_out(self._store, self._known, message)
        elif isinstance(message, SiteGiven):
            calibration.give_site(self._store, message.site)
        elif isinstance(message, KnownObjectsGiven):
            self._known.add(message.objects)
        elif isinstance(message, WeatherGiven):
            if message.weather != self._state.weather:
                self._state.weather = message.weather
                self._store.review_low_tracks()
        else:
            self._state.settings = message.settings
            self._store.read_settings()
            self._store.outcome.notices.append(message)
        return self.settle()

    def settle(self) -> Outcome:
        """Review the tracks that have lost members, and hand over all that has happened since the last outcome."""
        store = self._store
        if store.due:
            for _ in range(_MAX_REVIEWS):
                if store.due:
                    review(store, store.tracks[next(iter(store.due))])
            if store.due:
                self._state.stale, store.due = list(dict.fromkeys([*store.due, *self._state.stale])), {}
        outcome, store.outcome = store.outcome, Outcome()
        return outcome

    def _observe(self, tracklet: ReducedTracklet) -> None:
        store, state = self._store, self._state
        state.observed += 1
        name, digest = tracklet.tracklet.tracklet_id, digest_of(tracklet.tracklet)
        first = state.digests[name] if name in state.digests else forgotten_digest(state.forgotten, name)
        if first is not None:
            store.emit(events.TrackletRepeated, tracklet_id=name, site=tracklet.site, differs=first != digest)
            return
        if same_as := self._images.first_with_images_of(tracklet):
            store.emit(events.TrackletRepeated, tracklet_id=name, site=tracklet.site, differs=False, same_as=same_as)
            return
        state.digests[name], site_name = digest, tracklet.tracklet.site
        agreed = ageing.advance(state.clock, tracklet.attributable.epoch, site_name)
        if site := state.sites.get(site_name):
            note_scatter(site, tracklet)
        state.is_large |= len(state.tracks) + len(store.table.shown.places) >= LARGE_SKY
        associate(store, self._known, tracklet)
        if state.scheduled:
            review_scheduled(store)
        for _ in range(_STALE_PER_TRACKLET) if state.stale else ():
            if state.stale and not store.due and (number := state.stale.pop(0)) in store.tracks:
                review(store, store.tracks[number], contest=True)
        if agreed is None:
            return
        ageing.sweep(store, agreed)
        if site:
            site_jumps.find_jump(store, site)
        if calibration.is_due(store, agreed) and calibration.calibrate(store, agreed):
            for hypothesis in list(state.tentatives.values()):
                if len(hypothesis.tracklet_ids) >= store.min_tracklets:
                    consider(store, self._known, (hypothesis,))

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def is_large(self) -> bool:
        return self._state.is_large

    @property
    def clock(self) -> float | None:
        """The observation clock, once several tracklets have agreed on it."""
        return self._state.clock.now

    def site(self, name: str) -> Site | None:
        state = self._state.sites.get(name)
        return state.record.site if state else None

    def sites(self) -> list[SiteRecord]:
        return [state.record for state in self._state.sites.values()]

    def tracks(self) -> list[TrackRecord]:
        return self._store.reports.tracks()

    def changes(self) -> Changes:
        return self._store.reports.changes()

    def changed_assignments(self) -> list[Assignment]:
        return self._store.reports.changed_assignments()

    def sizes(self) -> dict[str, int]:
        state = self._state
        statuses = Counter[str](track.status for track in state.tracks.values())
        return {status: statuses[status] for status in ("confirmed", "lost", "broken_up")} | {
            "tentative": len(state.tentatives),
            "uncorrelated": len(self._store.table.shown.places),
            "remembered": len(state.assignments),
        }

    @property
    def space_weather(self) -> SpaceWeather:
        return self._state.weather

    def fit_quality(self) -> FitQuality:
        return self._store.reports.fit_quality()

    def state(self) -> CatalogState:
        # The table stands in for the list, so that its tracklets are unpacked a few at a time as they are encoded.
        table = self._store.table
        return msgspec.structs.replace(self._state, tracklets=table if self._state.is_large else list(table))

    @classmethod
    def from_state(cls, state: CatalogState) -> "Catalog":
        return cls(state)

    # What follows serves the breakup watch. Its effects come with the next outcome.

    def emit(self, kind: Any, **fields: Any) -> None:
        self._store.emit(kind, **fields)

    def calibration(self, site: str) -> Calibration:
        return self._store.table.calibration(site)

    def _track(self, identifier: str) -> Track | None:
        return self._state.tracks.get(int(identifier[1:]))

    def orbit(self, identifier: str) -> Orbit | None:
        track = self._track(identifier)
        return track.orbit if track else None

    def tentative_orbit(self, identifier: str) -> Orbit | None:
        hypothesis = self._state.tentatives.get(int(identifier[1:]))
        return hypothesis.orbit if hypothesis else None

    def orbits(self) -> dict[str, Orbit]:
        """Of confirmed and lost tracks, each at its newest tracklet."""
        return {track.track_id: track.orbit for track in self._state.tracks.values() if track.status != "broken_up"}

    def members(self, identifier: str) -> list[ReducedTracklet]:
        """The tracklets in a track's fit, in order of time."""
        track = self._track(identifier)
        return [self._store.table[member] for member in track.members] if track else []

    def track_of(self, tracklet_id: str) -> str | None:
        assignment = self._state.assignments.get(tracklet_id)
        return track_id(assignment.track) if assignment and assignment.track else None

    def orbit_before(self, identifier: str, time: float) -> Orbit | None:
        """A track's orbit without its tracklets after a time, or None if too few are left."""
        if (track := self._track(identifier)) is None or track.orbit.epoch <= time:
            return self.orbit(identifier)
        table = self._store.table
        earlier = [member for member in track.members if table.epoch_of(member) <= time]
        if not earlier and track.prior_orbit and track.settled:
            return track.prior_orbit
        if len(earlier) < (1 if track.prior_orbit else 3):
            return None
        result = converge(table, table.indices(earlier), track.orbit, track.prior_orbit)
        return result and track.orbit.with_estimate(result[0].epoch, result[1].mean, result[1].covariance)

    def mark_broken_up(self, identifier: str, time: float) -> None:
        """End a track, and give back its later tracklets."""
        if (track := self._track(identifier)) is None:
            return
        store, orbit = self._store, self.orbit_before(identifier, time)
        later = [member for member in track.members if store.table.epoch_of(member) > time]
        if len(later) < track.size:
            for member in later:
                store.give_back(member)
        track.status = "broken_up"
        store.index.discard(track.number)
        store.set_orbit(track, orbit or track.orbit)

    def set_cluster(self, tracklet_ids: Iterable[str], cluster_id: str | None) -> None:
        """Mark tracklets as a cloud's, or with None withdraw that. A track follows most of its members."""
        store = self._store
        for tracklet_id in tracklet_ids:
            assignment = store.assignments.get(tracklet_id)
            if assignment is None or assignment.cluster_id == cluster_id:
                continue
            assignment.cluster_id = cluster_id
            store.reports.tracklet_changed(tracklet_id)
            track = store.tracks.get(assignment.track)
            if track and 2 * sum(store.assignments[m].cluster_id == cluster_id for m in track.members) >= len(
                track.members
            ):
                track.cluster_id = cluster_id
                store.reports.track_changed(track.number)

    def propose_fragment(self, tracklet_ids: Iterable[str], prior: Orbit, cluster_id: str) -> str | None:
        """Confirm free tracklets as one track if they all fit under the prior. Gives the track's id."""
        store, members = self._store, list(tracklet_ids)
        if not members or not all(store.is_free(member) for member in members):
            return None
        fit = fit_candidate(store, members, prior, prior)
        if fit is None or not fit.chosen_ids.issuperset(members):
            return None
        track = confirm(store, self._known, fit, prior)
        self.set_cluster(track.members, cluster_id)
        return track.track_id
