"""An output folder, as planning reads it."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import msgspec

from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.formats.errors import InputError, InputWarning, quoted
from stream_tracker.formats.input.site_names import mpc_observatory, same_site
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.output.folder_writer import CHECKPOINT_KIND
from stream_tracker.formats.store.checkpoint import read_checkpoint
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import SiteRecord, TrackRecord
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.names import one_object
from stream_tracker.planning.nights import Night, is_long_ago
from stream_tracker.planning.view import SkyLimits


class _Stored(msgspec.Struct):
    """Any level of a checkpoint on the way down to its prior. All else is skipped as it is read."""

    tracker: "_Stored | None" = None
    keeper: "_Stored | None" = None
    catalog: "_Stored | None" = None
    known: list[KnownObject] = []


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

    @cached_property
    def priors(self) -> list[KnownObject]:
        """The known objects that its replays were given. A folder from `collect` has none."""
        path = layout.file_in(self.folder.path, layout.CHECKPOINT)
        level = read_checkpoint(path, CHECKPOINT_KIND, _Stored | None) if path.is_file() else None
        while level and (inner := level.tracker or level.keeper or level.catalog):
            level = inner
        return [known for known in level.known if known.orbit or known.mean_elements] if level else []

    def site(self, name: str) -> SiteRecord:
        """One of the folder's, however it is spelt, or else the observatory with this MPC code."""
        if known := name if name in self.sites else same_site(name, {k: v.site for k, v in self.sites.items()}):
            return self.sites[known]
        if observatory := mpc_observatory(name.strip().upper()):
            return SiteRecord(observatory[0])
        return self.folder.site(name)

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

    def find(self, identifier: str) -> TrackRecord | ReducedTracklet | KnownObject:
        """The track of this id or tracklet, or else the lone tracklet; or the one object of this name or number."""
        for track in self.tracks:
            if track.track_id == identifier:
                return track
        if self.folder.tracklet(identifier) is not None:
            return self.track_holding(identifier) or self.tracklet(identifier)
        return one_object(identifier, self.tracks, lambda: self.priors) or self.folder.track(identifier)

    def ephemerides(self, identifiers: Sequence[str], time: float, every_status: bool = False) -> list[Ephemeris]:
        """Of these objects, around a time. With none, of the confirmed tracks, or of all that have not broken up."""
        statuses = ("confirmed", "tentative", "lost") if every_status else ("confirmed",)
        if not identifiers:
            return [Ephemeris.of_track(track) for track in self.tracks if track.status in statuses]
        chosen: dict[object, Ephemeris] = {}
        for identifier in identifiers:
            found = self.find(identifier)
            if isinstance(found, ReducedTracklet):
                raise PlanningError(f"tracklet {quoted(identifier)} has no track; predict gives its fields")
            if isinstance(found, KnownObject):
                chosen[found] = Ephemeris.of_prior(found, time)
            else:
                chosen[found.track_id] = Ephemeris.of_track(found)
        return list(chosen.values())

    def night(self, site: Site, date: str | None, limits: SkyLimits) -> Night:
        """Without a date: tonight, or for a catalogue of long ago the night after its last tracklet."""
        if date is not None:
            return Night.named(site, "--night", date, limits)
        newest = parse_utc(max(track.epoch for track in self.tracks)) if self.tracks else None
        night = Night.coming(site, newest, limits)
        if newest is not None and is_long_ago(newest):
            message = f"the catalogue ends on {format_utc(newest)[:10]}, so this is the night of {night.date}"
            warnings.warn(f"{message}; choose with --night DATE, or --night tonight", InputWarning, stacklevel=2)
        return night
