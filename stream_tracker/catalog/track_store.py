"""`TrackStore`: the few operations that change which track owns a tracklet, and the events that each gives."""

import math
from bisect import insort
from collections import defaultdict
from typing import Any

from stream_tracker.admissible_regions.admissible import bounds, fill_background, region_of
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.forces.gravity import MAX_DEGREE
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.association.orbit_index import OrbitIndex
from stream_tracker.catalog.history import note_forgotten
from stream_tracker.catalog.reports import Reports
from stream_tracker.catalog.state import CatalogState, Track, TrackletAssignment, track_id
from stream_tracker.estimation.thrust import in_environment
from stream_tracker.messages import events
from stream_tracker.messages.exchange import Claimed, Outcome, Uncorrelated
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet

_GATED_BURN_KM_S = 0.005  # a wider gate would hold much of the belt, so larger burns are found by `stitching`
_WEATHER_BEHIND_S, _WEATHER_AHEAD_S = 8 * DAY, 10 * DAY
_MAX_SEARCHES = 4  # for one tracklet, so that confirming and dissolving cannot take turns for ever


class TrackStore:
    def __init__(self, state: CatalogState) -> None:
        self.state, self.tracks, self.assignments = state, state.tracks, state.assignments
        # The table shows the tracklets that are open to any track.
        self.table = TrackletTable({name: site.record.calibration for name, site in state.sites.items()})
        self.index = OrbitIndex()
        self.reports = Reports(state, self.table)
        self.outcome = Outcome()
        self.due: dict[int, None] = {}  # tracks to review before the outcome is handed over
        self._waiting: defaultdict[int, set[str]] = defaultdict(set)  # for each track, the tracklets likely to be its
        self._claims: defaultdict[int, set[int]] = defaultdict(set)  # for each known object, tracks once named after it
        self.confirmed_since = -math.inf  # no confirmed track has an earlier epoch
        self._shown = math.nan, ""
        self.read_settings()
        for tracklet in state.tracklets:
            index = self._enter(tracklet)
            if self.is_free(tracklet.tracklet_id):
                self.table.show(index)
        state.tracklets = []
        for tracklet_id in [name for name in state.digests if name not in self.assignments]:  # from the first release
            note_forgotten(state.forgotten, tracklet_id, state.digests.pop(tracklet_id))
        for tracklet_id, assignment in self.assignments.items():
            if assignment.likely:
                self._waiting[assignment.likely].add(tracklet_id)
        for track in self.tracks.values():
            self.set_entry(track, track.entry)
            if track.status != "broken_up":
                self.index.put(track.number, track.orbit)

    def read_settings(self) -> None:
        settings = self.state.settings
        probability = settings.catalog.assignment_probability
        self.accept = math.log(probability / (1 - probability))
        self.count_unknown()
        self.largest_burn_km_s = settings.catalog.max_burn_m_s / 1000
        self.burn_km_s = min(self.largest_burn_km_s, _GATED_BURN_KM_S)
        self.min_tracklets = settings.catalog.min_tracklets
        self._bounds = bounds(settings.orbits)
        self.derive_again()

    def count_unknown(self) -> None:
        tracks = len(self.tracks) + self.state.tracks_set_aside
        self.unknown = self.state.settings.linking.unknown_among(len(self.table.shown.places), tracks)
        self.log_unknown = math.log(self.unknown)

    def derive_again(self, site: str | None = None) -> None:
        """Backgrounds depend on the limits and the sites' noise, and must be what a restored catalogue would find."""
        for index in self.table.rows_of_site(site).tolist():
            self._derive(index)

    def _derive(self, index: int) -> None:
        epoch = self.table.epochs[index]
        fill_background(sky_table(epoch, epoch), self.table.rows, index, self._bounds)

    def emit(self, kind: Any, /, **fields: Any) -> None:
        state = self.state
        if self._shown[0] != state.clock.shown:
            self._shown = state.clock.shown, format_utc(state.clock.shown)
        state.last_event += 1
        self.outcome.events.append(kind(event_id=state.last_event, time=self._shown[1], **fields))

    def new_track_number(self) -> int:
        self.state.last_track += 1
        return self.state.last_track

    def is_free(self, tracklet_id: str) -> bool:
        assignment = self.assignments.get(tracklet_id)
        return assignment is not None and (assignment.pooled or not assignment.track)

    def remember(self, tracklet: ReducedTracklet) -> int:
        self.assignments[tracklet.tracklet_id] = TrackletAssignment()
        self.reports.tracklet_changed(tracklet.tracklet_id)
        return self._enter(tracklet)

    def _enter(self, tracklet: ReducedTracklet) -> int:
        index = self.table.add(tracklet)
        self._derive(index)
        return index

    def forget(self, tracklet_id: str) -> None:
        """Its assignment is final."""
        assignment = self.assignments[tracklet_id]
        self.drop_tentative(assignment.tentative)
        self._leave_pool(tracklet_id, assignment)
        if assignment.track:
            self.tracks[assignment.track].members.remove(tracklet_id)
            self.tracks[assignment.track].settled.append(tracklet_id)
        self.set_likely(tracklet_id, 0)
        self.reports.tracklet_settled(tracklet_id)
        self.table.remove(tracklet_id)
        del self.assignments[tracklet_id]
        self.state.barred.pop(tracklet_id, None)
        note_forgotten(self.state.forgotten, tracklet_id, self.state.digests.pop(tracklet_id))

    def pool(self, tracklet_id: str, search: bool = True) -> None:
        """Tell the linkers of a tracklet, or ask them to search for it again."""
        assignment = self.assignments[tracklet_id]
        assignment.pooled, assignment.searches = True, assignment.searches + search
        self.table.show(self.table.row_of[tracklet_id])
        self.outcome.notices.append(self.notice_of(tracklet_id, search and assignment.searches <= _MAX_SEARCHES))

    def notice_of(self, tracklet_id: str, search: bool) -> Uncorrelated:
        tracklet, region = self.table.at(index := self.table.row_of[tracklet_id]), None
        if tracklet.attributable.has_rates:
            region = region_of(self.table.rows[index], tracklet.attributable.epoch, self._bounds, self.state.is_large)
        environment = self._environment(tracklet.epoch) if search and self.state.is_large else None
        return Uncorrelated(tracklet, region, search, self.unknown, environment)

    def _leave_pool(self, tracklet_id: str, assignment: TrackletAssignment) -> None:
        self.table.hide(self.table.row_of[tracklet_id])
        if assignment.pooled:
            assignment.pooled, notices = False, self.outcome.notices
            if notices and isinstance(last := notices[-1], Claimed):
                notices[-1] = Claimed((*last.tracklet_ids, tracklet_id))
            else:
                notices.append(Claimed((tracklet_id,)))

    def set_likely(self, tracklet_id: str, number: int) -> None:
        assignment = self.assignments[tracklet_id]
        if assignment.likely != number:
            if assignment.likely:
                self._waiting[assignment.likely].remove(tracklet_id)
            if number:
                self._waiting[number].add(tracklet_id)
            assignment.likely = number
            self.reports.tracklet_changed(tracklet_id)

    def set_entry(self, track: Track, entry: int | None) -> None:
        track.entry = entry
        if entry is not None:
            self._claims[entry].add(track.number)

    def named_after(self, entry: int) -> list[Track]:
        tracks = (self.tracks.get(number) for number in sorted(self._claims.get(entry, ())))
        return [track for track in tracks if track and track.entry == entry]

    def assign(self, tracklet_id: str, track: Track, gain: float, residual_rad: tuple[float, float]) -> bool:
        """Give a tracklet to a track, or refresh its figures there. True if it is new to the track."""
        assignment = self.assignments[tracklet_id]
        assignment.gain, assignment.residual_rad = 1e3 if gain > 1e3 else gain if gain > -1e3 else -1e3, residual_rad
        self.reports.tracklet_changed(tracklet_id)
        if not track.provisional and (assignment.pooled or assignment.track != track.number):
            self._leave_pool(tracklet_id, assignment)
        if assignment.track == track.number:
            return False
        self._detach(tracklet_id, assignment)
        self.drop_tentative(assignment.tentative)
        self.set_likely(tracklet_id, 0)
        assignment.track = track.number
        track.barred += self.state.barred.pop(tracklet_id, ())
        insort(track.members, tracklet_id, key=self.table.epoch_of)
        track.label = self.table[tracklet_id].tracklet.label or track.label
        self.state.linked += 1
        return True

    def _detach(self, tracklet_id: str, assignment: TrackletAssignment) -> None:
        if assignment.track:
            self.tracks[assignment.track].members.remove(tracklet_id)
            self.reports.track_changed(assignment.track)
            self.due[assignment.track], assignment.track = None, 0

    def give_back(self, tracklet_id: str, search: bool = True) -> None:
        assignment, site = self.assignments[tracklet_id], self.table.site_of(tracklet_id)
        if tracklet_id in self.tracks[assignment.track].pinned:
            self.forget(tracklet_id)  # it leaves the fit, but not the track
            return
        self.emit(
            events.TrackletUncorrelated, tracklet_id=tracklet_id, site=site, given_back_by=track_id(assignment.track)
        )
        self._detach(tracklet_id, assignment)
        self.reports.tracklet_changed(tracklet_id)
        self.pool(tracklet_id, search)

    def announce(self, track: Track, tracklet_id: str) -> None:
        site = self.table.site_of(tracklet_id)
        self.emit(events.TrackUpdated, track_id=track.track_id, tracklet_id=tracklet_id, site=site)

    def _environment(self, epoch: float) -> Dynamics:
        weather = self.state.weather.between(epoch - _WEATHER_BEHIND_S, epoch + _WEATHER_AHEAD_S)
        return Dynamics(weather=weather, degree=self.state.field_degree or MAX_DEGREE)

    def in_environment(self, orbit: Orbit) -> Orbit:
        """A low orbit carries the field's degree and the weather around its epoch, to be propagated anywhere."""
        if (self.state.field_degree or MAX_DEGREE) == orbit.dynamics.degree and not self.state.weather.temperatures_k:
            return orbit
        return in_environment(orbit, self._environment(orbit.epoch))

    def review_low_tracks(self) -> None:
        """When there is time; for a change of what `in_environment` gives them."""
        low = (track.number for track in self.tracks.values() if feels_air(track.orbit.mean))
        self.state.stale = list(dict.fromkeys([*low, *self.state.stale]))

    def set_orbit(self, track: Track, orbit: Orbit) -> None:
        if track.status == "lost" and orbit.epoch > track.orbit.epoch:
            track.status = "confirmed"
            self.emit(events.TrackFound, track_id=track.track_id)
        track.orbit = orbit
        if orbit.epoch < self.confirmed_since:
            self.confirmed_since = orbit.epoch
        if track.status != "broken_up":
            self.index.put(track.number, orbit)
        self.reports.track_changed(track.number)

    def dissolve(self, track: Track) -> None:
        if track.pinned and track.members:
            return
        members = list(track.members)
        if track.barred:
            self.state.barred.update({member: list(track.barred) for member in members})
        for tracklet_id in members:
            self.give_back(tracklet_id, search=tracklet_id == members[-1])
        self.emit(events.TrackDissolved, track_id=track.track_id, was_confirmed=True)
        self._close(track)

    def merge(self, one: Track, other: Track) -> Track:
        """The older id survives, with both histories. The caller gives it its orbit."""
        survivor, merged = (one, other) if one.number < other.number else (other, one)
        survivor.provisional = survivor.provisional and merged.provisional
        for tracklet_id in list(merged.members):
            assignment = self.assignments[tracklet_id]
            self.assign(tracklet_id, survivor, assignment.gain, assignment.residual_rad)
        self.reports.settled_moved(merged.settled.as_list(), survivor.number)
        survivor.settled.extend(merged.settled)
        survivor.manoeuvres = sorted(survivor.manoeuvres + merged.manoeuvres)
        survivor.along_burns = sorted(survivor.along_burns + merged.along_burns)
        survivor.last_burn, survivor.thrust = None, survivor.thrust or merged.thrust
        survivor.cluster_id = survivor.cluster_id or merged.cluster_id
        survivor.given_name = survivor.given_name or merged.given_name
        survivor.barred, survivor.pinned = survivor.barred + merged.barred, survivor.pinned + merged.pinned
        if survivor.entry is None:
            self.set_entry(survivor, merged.entry)
            survivor.name, survivor.catalogue_number = merged.name, merged.catalogue_number
        self.emit(events.TrackMerged, track_id=merged.track_id, survivor_id=survivor.track_id)
        self._close(merged)
        return survivor

    def _close(self, track: Track) -> None:
        for tracklet_id in sorted(self._waiting[track.number], key=self.table.row_of.__getitem__):
            self.set_likely(tracklet_id, 0)
        del self._waiting[track.number]
        del self.tracks[track.number]
        self.due.pop(track.number, None)
        self.index.discard(track.number)
        self.reports.track_changed(track.number)

    def drop_tentative(self, number: int, announce: bool = True) -> None:
        if not number:
            return
        for tracklet_id in self.state.tentatives.pop(number).tracklet_ids:
            self.assignments[tracklet_id].tentative = 0
            self.reports.tracklet_changed(tracklet_id)
        self.reports.track_changed(number)
        if announce:
            self.emit(events.TrackDissolved, track_id=track_id(number), was_confirmed=False)
