"""Reads an output folder."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby
from operator import sub
from pathlib import Path
from typing import Annotated, Any

import msgspec

from stream_tracker.formats.errors import InputError, quoted
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.assignments import read_assignments
from stream_tracker.formats.output.summary import Manifest, Summary
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.tracklet_store import find_tracklet, standing_offsets
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.codec import decode
from stream_tracker.messages.events import AnyEvent, TrackDissolved, TrackMerged
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import Tracklet


class _StoredSettings(msgspec.Struct):
    settings: Settings


class _StoredNumbers(msgspec.Struct):
    prior_numbers: Annotated[str, msgspec.Meta(pattern=r"\A(?:\d{1,9}(?:-\d{1,9})? ?)*+\Z")] = ""


def as_ranges(numbers: Iterable[int]) -> str:
    """Such as `5 11-14`."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(sorted(numbers)), lambda each: sub(*each)))
    return " ".join(f"{first}-{rest[-1]}" if rest else str(first) for first, *rest in runs)


class OutputFolder:
    """What `replay` or `collect` wrote. A file is read when it is asked for; a damaged one raises `InputError`."""

    def __init__(self, path: PathName) -> None:
        self.path = Path(path)
        if not layout.is_output_folder(self.path):
            cause = "it is not an output folder" if self.path.exists() else "there is no such folder"
            raise InputError(f"{cause}; make one with stream-tracker replay or collect", path)
        manifest = self._whole(layout.MANIFEST, Manifest)
        if manifest.format_version > layout.FORMAT_VERSION:
            raise InputError(f"the folder needs stream-tracker {manifest.written_by} or later", path)

    def file(self, name: str) -> Path:
        path = layout.file_in(self.path, name)
        if not path.is_file():
            raise InputError(f"the output folder has lost its {name}", self.path)
        return path

    @cached_property
    def settings(self) -> Settings:
        return self._whole(layout.MANIFEST, _StoredSettings).settings

    def prior_numbers(self) -> set[int]:
        """The catalogue numbers in every prior that its replays were given."""
        ends = (each.partition("-") for each in self._whole(layout.MANIFEST, _StoredNumbers).prior_numbers.split())
        return {number for first, _, last in ends for number in range(int(first), int(last or first) + 1)[: 10**6]}

    def summary(self) -> Summary:
        return self._whole(layout.SUMMARY, Summary)

    def tracks(self) -> list[TrackRecord]:
        return list(self._lines(layout.CATALOG, TrackRecord))

    def track(self, identifier: str) -> TrackRecord:
        """The track with this id, or the one that it was merged into, or the one that holds this tracklet."""
        tracks = {track.track_id: track for track in self.tracks()}
        if identifier in tracks:
            return tracks[identifier]
        for track in tracks.values():
            if identifier in track.tracklet_ids:
                return track
        for assignment in self.assignments():
            if assignment.tracklet_id == identifier:
                if assignment.track_id in tracks:
                    return tracks[assignment.track_id]
                raise InputError(f"tracklet {quoted(identifier)} has no track: it is {assignment.status}", self.path)
        survivor = identifier
        for event in self.events():
            if isinstance(event, TrackMerged) and event.track_id == survivor:
                survivor = event.survivor_id
            elif isinstance(event, TrackDissolved) and event.track_id == survivor:
                raise InputError(f"track {quoted(identifier)} was dissolved at {event.time}", self.path)
        if survivor not in tracks:
            raise InputError(f"there is no track or tracklet {quoted(identifier)}", self.path)
        return tracks[survivor]

    def assignments(self) -> Iterator[Assignment]:
        return read_assignments(self.file(layout.ASSIGNMENTS))

    def events(self) -> Iterator[AnyEvent]:
        return self._lines(layout.EVENTS, AnyEvent)

    def rejected(self) -> Iterator[Rejected]:
        return self._lines(layout.REJECTED, Rejected)

    def sites(self) -> list[SiteRecord]:
        return list(self._lines(layout.SITES, SiteRecord))

    def site(self, name: str) -> SiteRecord:
        records = {record.site.name: record for record in self.sites()}
        if name not in records:
            raise InputError(f"there is no site {quoted(name)}; it has {', '.join(list(records)[:30])}", self.path)
        return records[name]

    def clusters(self) -> list[ClusterRecord]:
        return list(self._lines(layout.CLUSTERS, ClusterRecord))

    def tracklets(self) -> Iterator[Tracklet]:
        """The version that stands of every tracklet that was tracked, in the order in which they were taken."""
        path, offset = self.file(layout.TRACKLETS), 0
        try:
            standing = standing_offsets(self.file(layout.TRACKLET_INDEX))
        except ValueError as error:
            raise InputError(f"the file's index is damaged: {error}", path) from None
        wanted = next(standing, 0)
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if offset >= wanted and not line.isspace():
                    yield _decoded(line, Tracklet, path, number)
                    wanted = next(standing, 0)
                offset += len(line)

    def tracklet(self, tracklet_id: str) -> Tracklet | None:
        store, index = self.file(layout.TRACKLETS), self.file(layout.TRACKLET_INDEX)
        try:
            return find_tracklet(store, index, tracklet_id)
        except ValueError as error:
            raise InputError(f"the file or its index is damaged: {error}", store) from None

    def _whole(self, name: str, kind: Any) -> Any:
        path = self.file(name)
        return _decoded(path.read_bytes(), kind, path, None)

    def _lines(self, name: str, kind: Any) -> Iterator[Any]:
        path = self.file(name)
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.isspace():
                    yield _decoded(line, kind, path, number)


def _decoded(data: bytes, kind: Any, path: Path, line: int | None) -> Any:
    try:
        return decode(data, kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the file is damaged: {error}", path, line) from None
