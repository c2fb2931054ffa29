"""Turns the catalogue's state into records, and keeps note of which have changed."""

import math
from collections.abc import Sequence

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.photometry import standard_magnitude
from stream_tracker.catalog.state import CatalogState, Track, track_id
from stream_tracker.estimation.filters.process_noise import with_short_periods
from stream_tracker.estimation.filters.ukf import predict
from stream_tracker.estimation.least_squares.batch import osculating
from stream_tracker.messages.records import Assignment, Changes, FitQuality, TrackletStatus, TrackRecord
from stream_tracker.observations.table import TrackletTable


def _normalised_innovation(track: Track) -> float | None:
    chi_square, freedom = track.innovation
    return round(chi_square / freedom, 3) if freedom else None


class Reports:
    def __init__(self, state: CatalogState, table: TrackletTable) -> None:
        self._state, self._table = state, table
        self._tracklets: dict[str, Assignment | None] = {}  # None is worked out when asked for
        self._tracks: dict[int, None] = {}
        self._sites: dict[str, None] = {}

    def tracklet_changed(self, tracklet_id: str) -> None:
        self._tracklets[tracklet_id] = None

    def tracklet_settled(self, tracklet_id: str) -> None:
        if tracklet_id in self._tracklets:
            self._tracklets[tracklet_id] = self._assignment(tracklet_id)

    def put(self, assignment: Assignment) -> None:
        """Of a tracklet that the catalogue does not remember."""
        self._tracklets[assignment.tracklet_id] = assignment

    def settled_moved(self, tracklet_ids: list[str], number: int) -> None:
        for tracklet_id in tracklet_ids:
            earlier = self._tracklets.get(tracklet_id) or Assignment(tracklet_id, None, "confirmed")
            self._tracklets[tracklet_id] = msgspec.structs.replace(earlier, track_id=track_id(number))

    def track_changed(self, number: int) -> None:
        self._tracks[number] = None

    def site_changed(self, name: str) -> None:
        self._sites[name] = None

    def changed_assignments(self) -> list[Assignment]:
        changed, self._tracklets = self._tracklets, {}
        return [settled or self._assignment(tracklet_id) for tracklet_id, settled in changed.items()]

    def changes(self) -> Changes:
        state, numbers, sites = self._state, self._tracks, self._sites
        self._tracks, self._sites = {}, {}
        present = {number: None for number in numbers if number in state.tracks or number in state.tentatives}
        return Changes(
            self.changed_assignments(),
            [self._track(number) for number in present],
            [track_id(number) for number in numbers if number not in present],
            [state.sites[name].record for name in sites],
        )

    def tracks(self) -> list[TrackRecord]:
        return [self._track(number) for number in sorted([*self._state.tracks, *self._state.tentatives])]

    def fit_quality(self) -> FitQuality:
        confirmed = (track for track in self._state.tracks.values() if track.status == "confirmed")
        return FitQuality.of((self._residual_rms(track), _normalised_innovation(track)) for track in confirmed)

    def _assignment(self, tracklet_id: str) -> Assignment:
        assignment, table = self._state.assignments[tracklet_id], self._table
        site, time = table.site_of(tracklet_id), format_utc(table.epoch_of(tracklet_id), 3)
        if assignment.track:
            east, north = assignment.residual_rad
            east, north = round(east / ARCSEC, 3), round(north / ARCSEC, 3)
            return Assignment(
                tracklet_id, track_id(assignment.track), "confirmed", site, time, assignment.cluster_id, east, north
            )
        number = assignment.tentative or assignment.likely
        status: TrackletStatus = "cluster" if assignment.cluster_id else "tentative" if number else "uncorrelated"
        return Assignment(tracklet_id, track_id(number) if number else None, status, site, time, assignment.cluster_id)

    def _at_newest(self, orbit: Orbit, members: Sequence[str]) -> Orbit:
        """At the middle image of the newest member, a time that the observer will recognise."""
        if not members:
            return orbit
        images = self._table[max(members, key=self._table.epoch_of)].tracklet.images
        time = images[len(images) // 2].time
        moved = orbit if abs(time - orbit.epoch) < 1e-6 else predict(orbit, time)
        return moved if math.isfinite(moved.covariance.sum()) else orbit

    def _residual_rms(self, track: Track) -> float | None:
        residuals = [residual for member in track.members for residual in self._state.assignments[member].residual_rad]
        return round(math.hypot(*residuals) / math.sqrt(len(residuals)) / ARCSEC, 3) if residuals else None

    def _track(self, number: int) -> TrackRecord:
        if track := self._state.tracks.get(number):
            return TrackRecord.of(
                with_short_periods(self._at_newest(track.orbit, track.members)),
                track_id=track.track_id,
                status=track.status,
                tracklet_ids=track.settled.as_list() + track.members,
                name=track.given_name or track.name,
                number=track.catalogue_number,
                designator=None if track.entry is None else self._state.known[track.entry].designator,
                name_provisional=track.provisional and track.entry is not None and track.size == 1,
                label=track.label,
                cluster_id=track.cluster_id,
                manoeuvres=list(track.manoeuvres),
                residual_rms_arcsec=self._residual_rms(track),
                normalised_innovation=_normalised_innovation(track),
                standard_magnitude=standard_magnitude(track.orbit, self._table.with_magnitudes(track.members)),
            )
        hypothesis = self._state.tentatives[number]
        return TrackRecord.of(
            self._at_newest(osculating(hypothesis.orbit), hypothesis.tracklet_ids),
            track_id=track_id(number),
            status="tentative",
            tracklet_ids=list(hypothesis.tracklet_ids),
            probability=round(hypothesis.probability, 4),
            filter="ukf" if hypothesis.belief is None else "particle",
            belief=hypothesis.belief,
            plausibility=hypothesis.plausibility,
            none_of_these=hypothesis.none_of_these,
            label=self._table[hypothesis.tracklet_ids[-1]].tracklet.label,
        )
