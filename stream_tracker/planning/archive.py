"""An output folder, as planning reads it."""

from functools import cached_property

from stream_tracker.formats.errors import InputError, quoted
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.records import SiteRecord, TrackRecord
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.tracklet import ReducedTracklet


class Archive:
    def __init__(self, path: PathName) -> None:
        self.folder = OutputFolder(path)
        self.settings = self.folder.settings

    @cached_property
    def sites(self) -> dict[str, SiteRecord]:
        return {record.site.name: record for record in self.folder.sites()}

    @cached_property
    def tracks(self) -> list[TrackRecord]:
        return self.folder.tracks()

    def calibration(self, site: str) -> Calibration:
        return self.sites[site].calibration

    def tracklet(self, tracklet_id: str) -> ReducedTracklet:
        tracklet = self.folder.tracklet(tracklet_id)
        if tracklet is None:
            reasons = (entry.reason for entry in self.folder.rejected() if entry.tracklet_id == tracklet_id)
            if reason := next(reasons, None):
                raise InputError(f"tracklet {quoted(tracklet_id)} was rejected: {reason}", self.folder.path)
            raise InputError(f"there is no tracklet {quoted(tracklet_id)}", self.folder.path)
        return reduce_tracklet(tracklet, self.sites[tracklet.site].site)

    def track_holding(self, tracklet_id: str) -> TrackRecord | None:
        return next((track for track in self.tracks if tracklet_id in track.tracklet_ids), None)

    def find(self, identifier: str) -> TrackRecord | ReducedTracklet:
        """The track of this id, name or number, or the track that holds this tracklet, or else the lone tracklet."""
        for track in self.tracks:
            if track.track_id == identifier:
                return track
        if self.folder.tracklet(identifier) is not None:
            return self.track_holding(identifier) or self.tracklet(identifier)
        named = [track for track in self.tracks if identifier in (track.name, f"{track.number or ''}" or None)]
        return max(named, key=lambda track: track.epoch) if named else self.folder.track(identifier)
