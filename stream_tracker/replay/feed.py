"""Feeds tracklets to a tracker, and accounts for every one in an output folder."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from hashlib import sha256
from itertools import islice

import msgspec

from stream_tracker.formats.input.entries import Entry, Queue
from stream_tracker.formats.input.sites import unknown_site_reason
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.formats.rejected import DIFFERING_REPEAT, Rejected
from stream_tracker.formats.store.spilling import Sorter
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.events import AnyEvent, TrackletRepeated
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet, UnusableTrackletError
from stream_tracker.replay.rejections import Rejections
from stream_tracker.tracker.tracker import Tracker, TrackerState

# The tracker holds changed assignments until they are asked for.
_TRACKLETS_BETWEEN_ASKING = 20_000
# Reading, intake and writing go twice as fast in batches: between tracklets, tracking empties the CPU's caches.
_TRACKLETS_AT_ONCE = 256

Progress = Callable[[int, int], None]


class ReplayState(msgspec.Struct, frozen=True):
    tracker: TrackerState
    catalog_digest: str = ""


class Feed:
    def __init__(self, tracker: Tracker, writer: FolderWriter, jobs: int = 1) -> None:
        self.tracker, self._writer, self._jobs = tracker, writer, jobs
        self.sites = {record.site.name: record.site for record in tracker.sites()}
        self.rejections = Rejections(writer.scratch)
        self.usable = 0
        self.first_time, self.last_time = math.inf, -math.inf
        self._catalog_digest = ""
        self._unwritten: dict[str, Tracklet] = {}
        self._latest: deque[tuple[str, str]] = deque(maxlen=_TRACKLETS_AT_ONCE)  # ids, and their files
        self._unwritten_events: list[AnyEvent] = []

    def state(self) -> ReplayState:
        return ReplayState(self.tracker.state(), self._catalog_digest)

    @classmethod
    def from_state(cls, state: ReplayState, writer: FolderWriter, jobs: int = 1) -> "Feed":
        feed = cls(Tracker.from_state(state.tracker), writer, jobs)
        feed._catalog_digest = state.catalog_digest
        return feed

    def add_known_objects(self, objects: list[KnownObject]) -> None:
        """The catalogue that the last run was given changes nothing, so a nightly command can always name it."""
        if objects and (digest := sha256(encode(objects)).hexdigest()) != self._catalog_digest:
            self._catalog_digest = digest
            self.tracker.add_known_objects(objects)

    def add_sites(self, sites: Iterable[Site]) -> None:
        # As a checkpoint would give them back, so that a height of 10 is written as 10.0 in every run.
        stored: list[Site] = decode(encode(list(sites)), list[Site])
        for site in stored:
            if self.sites.get(site.name) != site:
                self.sites[site.name] = site
                self.tracker.add_site(site)

    def take(self, queue: Queue | Sorter[Entry], progress: Progress) -> None:
        entries, done, total = iter(queue), 0, len(queue)
        with self.tracker.running_ahead(self._jobs) as last_events:
            while batch := [(entry, self.reduced(entry)) for entry in islice(entries, _TRACKLETS_AT_ONCE)]:
                for entry, reduced in batch:
                    progress(done, total)
                    self._track(entry, reduced)
                    done += 1
                self._write()
        self._writer.add_events(last_events)
        self._writer.put_assignments(self.tracker.changed_assignments())
        progress(total, total)

    def reduced(self, entry: Entry) -> ReducedTracklet | str:
        """Or else why it cannot be used."""
        tracklet = entry.tracklet
        if tracklet.site not in self.sites:
            return unknown_site_reason(tracklet.site)
        try:
            return reduce_tracklet(tracklet, self.sites[tracklet.site])
        except UnusableTrackletError as error:
            return str(error)

    def count_usable(self, entry: Entry) -> None:
        self.usable += 1
        self.first_time, self.last_time = min(self.first_time, entry.time), max(self.last_time, entry.time)

    def _track(self, entry: Entry, reduced: ReducedTracklet | str) -> None:
        if isinstance(reduced, str):
            self._reject(entry, reduced)
            if entry.tracklet_id in self._unwritten or self._writer.first_version(entry.tracklet_id):
                self._write_events()  # they may list duplicates too, which came first
                self._writer.add_duplicate(entry.tracklet_id, entry.site)
            return
        events = self.tracker.add_reduced(reduced)
        self.count_usable(entry)
        if not (isinstance(events[0], TrackletRepeated) and events[0].same_as):
            self._unwritten.setdefault(entry.tracklet_id, reduced.tracklet)
            self._latest.append((entry.tracklet_id, entry.source))
        elif (events[0].same_as, entry.source) in self._latest:
            # Not a file that was given twice, but one position under two identities: the observer should know.
            self._reject(entry, f"it has the same images as tracklet {events[0].same_as} of this file")
        self._unwritten_events += events
        if isinstance(events[0], TrackletRepeated) and events[0].differs:
            self._reject(entry, DIFFERING_REPEAT)
        if self.usable % _TRACKLETS_BETWEEN_ASKING == 0:
            self._writer.put_assignments(self.tracker.changed_assignments())

    def _write(self) -> None:
        for tracklet in self._unwritten.values():
            self._writer.add_tracklet(tracklet)
        self._unwritten.clear()
        self._write_events()

    def _write_events(self) -> None:
        self._writer.add_events(self._unwritten_events)
        self._unwritten_events.clear()

    def _reject(self, entry: Entry, reason: str) -> None:
        record = RawTracklet.from_tracklet(entry.tracklet)
        self.rejections.add(Rejected(entry.source, entry.line, reason, record, entry.tracklet_id))
