"""Changes a few records of an output folder, and copies the rest unread."""

import shutil
import time
from collections import Counter
from functools import cached_property
from typing import Self, get_args

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.assignments import AssignmentRows
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.output.folder_writer import CHECKPOINT_KIND, write_json
from stream_tracker.formats.store.checkpoint import encode_in_pieces, write_checkpoint
from stream_tracker.formats.store.staging import Staging
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.records import (
    Changes,
    ClusterRecord,
    FitQuality,
    SiteRecord,
    TrackletStatus,
    TrackStatus,
)
from stream_tracker.version import __version__


class _Glance(msgspec.Struct, gc=False):
    """What the summary needs of a track."""

    track_id: str
    status: TrackStatus
    residual_rms_arcsec: float | None = None
    normalised_innovation: float | None = None


class FolderPatch:
    """Holds the folder against other writers. Only `commit` changes it, all together or not at all."""

    def __init__(self, path: PathName) -> None:
        self._started = time.perf_counter(), time.process_time()
        self.folder = OutputFolder(path)
        self._staging = Staging(self.folder.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._staging.close()

    @cached_property
    def assignments(self) -> AssignmentRows:
        return AssignmentRows(self.folder.file(layout.ASSIGNMENTS))

    def commit(
        self,
        events: list[AnyEvent],
        changes: Changes,
        sites: list[SiteRecord],
        clusters: list[ClusterRecord],
        state: msgspec.Struct,
    ) -> None:
        folder, aside, earlier = self.folder, self._staging.path, self.folder.summary()
        write_checkpoint(aside / layout.CHECKPOINT, CHECKPOINT_KIND, encode_in_pieces(state))
        shutil.copyfile(folder.file(layout.EVENTS), aside / layout.EVENTS)
        for name, records in ((layout.EVENTS, events), (layout.SITES, sites), (layout.CLUSTERS, clusters)):
            with (aside / name).open("ab") as file:
                file.writelines(encode(record) + b"\n" for record in records)
        tracks = self._patch_catalog(changes)
        counts = earlier.counts
        if changes.assignments:
            counts = self.assignments.write(aside / layout.ASSIGNMENTS, changes.assignments)
        wall, cpu = self._started
        summary = msgspec.structs.replace(
            earlier,
            version=__version__,
            counts=dict.fromkeys(get_args(TrackletStatus), 0) | counts,
            tracks=dict.fromkeys(get_args(TrackStatus), 0) | Counter(track.status for track in tracks),
            clusters=len(clusters),
            events=dict(sorted((Counter(earlier.events) + Counter(event.type for event in events)).items())),
            site_findings={record.site.name: found for record in sites if (found := record.findings)},
            fit=FitQuality.of(
                (one.residual_rms_arcsec, one.normalised_innovation) for one in tracks if one.status == "confirmed"
            ),
            tracklets_taken=0,
            seconds=round(time.perf_counter() - wall, 3),
            cpu_seconds=round(time.process_time() - cpu, 3),
            tracklets_per_second=0.0,
        )
        write_json(aside / layout.SUMMARY, summary)
        self._staging.publish()

    def _patch_catalog(self, changes: Changes) -> list[_Glance]:
        path = self.folder.file(layout.CATALOG)
        with path.open("rb") as file:
            lines = [line for line in file if not line.isspace()]
        lines += (encode(track) + b"\n" for track in changes.tracks)
        try:
            tracks: list[_Glance] = [decode(line, _Glance) for line in lines]
        except ValueError as error:
            raise InputError(f"the file is damaged: {error}", path) from None
        newest = {track.track_id: (track, line) for track, line in zip(tracks, lines, strict=True)}
        names = sorted(newest.keys() - set(changes.removed_track_ids), key=lambda name: (len(name), name))
        with (self._staging.path / layout.CATALOG).open("wb") as file:
            file.writelines(newest[name][1] for name in names)
        return [newest[name][0] for name in names]
