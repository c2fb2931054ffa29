"""Writes an output folder from records and events, wherever they come from."""

import re
import shutil
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, Self, get_args

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.assignments import write_assignments
from stream_tracker.formats.output.earlier import keep_beside
from stream_tracker.formats.output.folder import OutputFolder, as_ranges
from stream_tracker.formats.output.listing import Listing
from stream_tracker.formats.output.summary import Manifest, Summary
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.checkpoint import encode_in_pieces, write_checkpoint
from stream_tracker.formats.store.staging import Staging
from stream_tracker.formats.store.tracklet_store import TrackletStore
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.codec import encode
from stream_tracker.messages.events import AnyEvent, TrackletRepeated
from stream_tracker.messages.records import (
    Assignment,
    ClusterRecord,
    FitQuality,
    SiteRecord,
    TrackletStatus,
    TrackRecord,
    TrackStatus,
)
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.version import __version__

CHECKPOINT_KIND = "replay"

_STREAMED = (layout.EVENTS, layout.REJECTED, layout.TRACKLETS)
_BUFFER_BYTES = 2**16
_MOST_REASONS = 20
_PARTICULARS = re.compile(r"'[^']*'|[-+]?\d[\d.e+-]*")


class FolderWriter:
    """Writes aside; only `commit` changes the folder. With `extend`, it goes on from what the folder holds.

    All goes to disk as it comes, but for the index of the tracklets. Others may spill into the folder `scratch` too.
    """

    def __init__(self, path: PathName, extend: bool = False, keep_earlier: bool = False) -> None:
        """With `keep_earlier`, a catalogue that is not extended is put beside the folder before it is overwritten."""
        self.path, self._keep_earlier = Path(path), keep_earlier and not extend
        self._started = time.perf_counter(), time.process_time()
        self._reason_counts: Counter[str] = Counter()
        self._reason_examples: dict[str, str] = {}
        self._event_counts: Counter[str] = Counter()
        self._taken = 0
        self.prior_numbers: set[int] = set()  # of the prior catalogues, which an export must not give to new tracks
        with ExitStack() as cleanup:
            self._staging = Staging(self.path)
            cleanup.callback(self._staging.close)
            self.scratch = self._staging.path
            self._listing = Listing(self.scratch)
            index = self._take_over(OutputFolder(path)) if extend else None
            self._files: dict[str, BinaryIO] = {
                name: cleanup.enter_context((self._staging.path / name).open("a+b", _BUFFER_BYTES))
                for name in _STREAMED
            }
            try:
                self._store = TrackletStore(self._files[layout.TRACKLETS], index)
            except ValueError:
                raise InputError("the file is damaged: it is cut short", index) from None
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def add_tracklet(self, tracklet: Tracklet) -> None:
        """Keep a tracklet that was tracked. The first of an id stays."""
        if self._store.add(tracklet):
            self._listing.keep(tracklet.tracklet_id)
            self._taken += 1

    def replace_tracklet(self, tracklet: Tracklet) -> None:
        """Keep a new version. It has no line of its own among the assignments."""
        self._store.replace(tracklet)
        self._listing.keep(tracklet.tracklet_id)
        self._taken += 1

    def first_version(self, tracklet_id: str) -> Tracklet | None:
        """The tracklet that stands under this id, if any."""
        return self._store.find(tracklet_id)

    def add_events(self, events: Iterable[AnyEvent]) -> None:
        """In order, each once. A `tracklet_repeated` is listed as a duplicate."""
        for event in events:
            self._append(layout.EVENTS, event)
            self._event_counts[event.type] += 1
            if isinstance(event, TrackletRepeated):
                self.add_duplicate(event.tracklet_id, event.site)

    def add_duplicate(self, tracklet_id: str, site: str) -> None:
        """List a repeat that has no event."""
        self._listing.repeat(tracklet_id, site)
        self._taken += 1

    def put_assignments(self, assignments: Iterable[Assignment]) -> None:
        """The last of each tracklet stays."""
        for assignment in assignments:
            self._listing.assign(assignment)

    def reject(self, rejected: Rejected) -> None:
        """The tracklet that it names is listed once as rejected, unless some version of it is tracked."""
        self._append(layout.REJECTED, rejected)
        self._count(rejected)

    def commit(
        self,
        *,
        tracks: Iterable[TrackRecord],
        sites: Iterable[SiteRecord],
        clusters: Iterable[ClusterRecord],
        settings: Settings,
        state: msgspec.Struct | None = None,
        started: tuple[float, float] | None = None,
    ) -> Summary:
        """Put the folder in place. `started` is the wall and CPU clocks at the start of the run."""
        aside = self._staging.path
        for file in self._files.values():
            file.close()
        tracks, sites, clusters = list(tracks), list(sites), list(clusters)
        for name, records in ((layout.CATALOG, tracks), (layout.SITES, sites), (layout.CLUSTERS, clusters)):
            with (aside / name).open("wb") as file:
                file.writelines(encode(record) + b"\n" for record in records)
        counts = dict.fromkeys(get_args(TrackletStatus), 0)
        write_assignments(aside / layout.ASSIGNMENTS, self._listed(counts))
        self._store.write_index(aside / layout.TRACKLET_INDEX)
        # Without a state the file is still written, so that it replaces the checkpoint of an earlier run.
        write_checkpoint(aside / layout.CHECKPOINT, CHECKPOINT_KIND, encode_in_pieces(state))
        manifest = msgspec.structs.asdict(Manifest(layout.FORMAT, layout.FORMAT_VERSION, __version__))
        manifest |= {"prior_numbers": as_ranges(self.prior_numbers)} if self.prior_numbers else {}
        write_json(aside / layout.MANIFEST, manifest | {"settings": settings})
        wall, cpu = started or self._started
        seconds = time.perf_counter() - wall
        reasons = self._reason_counts.most_common(_MOST_REASONS)
        summary = Summary(
            version=__version__,
            counts=counts,
            tracks=dict.fromkeys(get_args(TrackStatus), 0) | Counter(track.status for track in tracks),
            clusters=len(clusters),
            events=dict(sorted(self._event_counts.items())),
            rejected_records=self._reason_counts.total(),
            rejected_reasons={self._reason_examples[kind]: count for kind, count in reasons},
            site_findings={record.site.name: found for record in sites if (found := record.findings)},
            fit=FitQuality.of(
                (one.residual_rms_arcsec, one.normalised_innovation) for one in tracks if one.status == "confirmed"
            ),
            settings=settings,
            tracklets_taken=self._taken,
            seconds=round(seconds, 3),
            cpu_seconds=round(time.process_time() - cpu, 3),
            tracklets_per_second=round(self._taken / seconds, 1),
        )
        write_json(aside / layout.SUMMARY, summary)
        if self._keep_earlier and layout.is_output_folder(self.path):
            keep_beside(self.path)
        self._staging.publish()
        return summary

    def _append(self, name: str, record: Any) -> None:
        self._files[name].write(encode(record) + b"\n")

    def _count(self, rejected: Rejected) -> None:
        # Reasons that differ only in a value are one kind, but each unknown site needs its own line.
        kind = rejected.reason if rejected.reason.startswith("site ") else _PARTICULARS.sub("", rejected.reason)
        self._reason_counts[kind] += 1
        self._reason_examples.setdefault(kind, rejected.reason)
        if rejected.tracklet_id:
            self._listing.reject(rejected.tracklet_id)

    def _listed(self, counts: dict[str, int]) -> Iterator[Assignment]:
        for assignment in self._listing:
            counts[assignment.status] += 1
            yield assignment

    def _take_over(self, earlier: OutputFolder) -> Path:
        """Gives the index of the tracklets that were copied."""
        for name in _STREAMED:
            shutil.copyfile(earlier.file(name), self._staging.path / name)
        self.prior_numbers = earlier.prior_numbers()
        self._event_counts.update(earlier.summary().events)
        for rejected in earlier.rejected():
            self._count(rejected)
        for assignment in earlier.assignments():
            if assignment.status == "duplicate":
                self._listing.repeat(assignment.tracklet_id, assignment.site)
            elif assignment.status != "rejected":
                self._listing.keep(assignment.tracklet_id, assignment)
        return earlier.file(layout.TRACKLET_INDEX)


def write_json(path: Path, value: Any) -> None:
    path.write_bytes(msgspec.json.format(encode(value)) + b"\n")
