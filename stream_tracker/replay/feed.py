"""Feeds tracklets to a tracker, and accounts for every one in an output folder."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from itertools import islice

import msgspec

from stream_tracker.astro.constants import DAY
from stream_tracker.formats.entries import Entry, Queue
from stream_tracker.formats.folder_writer import FolderWriter
from stream_tracker.formats.rejected import DIFFERING_REPEAT, Rejected
from stream_tracker.formats.sites import unknown_site_reason
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.events import AnyEvent, TrackletRepeated
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet, UnusableTrackletError
from stream_tracker.replay.rejections import Rejections
from stream_tracker.tracker.tracker import Tracker, TrackerState

# The tracker holds changed assignments until they are asked for.
_TRACKLETS_BETWEEN_ASKING = 20_000
# Reading and writing go twice as fast in batches as between tracklets, when tracking has emptied the CPU's caches.
_TRACKLETS_AT_ONCE = 256

Progress = Callable[[int, int], None]


class ReplayState(msgspec.Struct, frozen=True):
    tracker: TrackerState
    newest_time: float
    catalog_digest: str = ""


class Feed:
    def __init__(self, tracker: Tracker, writer: FolderWriter, newest_time: float = -1e18) -> None:
        self.tracker, self._writer, self._newest_time = tracker, writer, newest_time
        self.sites = {record.site.name: record.site for record in tracker.sites()}
        self.rejections = Rejections(writer.scratch)
        self.usable = 0
        self._catalog_digest = ""
        self._unwritten: dict[str, Tracklet] = {}
        self._unwritten_events: list[AnyEvent] = []

    def state(self) -> ReplayState:
        return ReplayState(self.tracker.state(), self._newest_time, self._catalog_digest)

    @classmethod
    def from_state(cls, state: ReplayState, writer: FolderWriter) -> "Feed":
        feed = cls(Tracker.from_state(state.tracker), writer, state.newest_time)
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

    def take(self, queue: Queue, progress: Progress) -> None:
        entries, done, total = iter(queue), 0, len(queue)
        while batch := [
            (entry, entry.tracklet, self._writer.first_version(entry.tracklet_id))
            for entry in islice(entries, _TRACKLETS_AT_ONCE)
        ]:
            for entry, tracklet, first in batch:
                progress(done, total)
                self._track(entry, tracklet, first or self._unwritten.get(entry.tracklet_id))
                done += 1
            self._write()
        self._writer.put_assignments(self.tracker.changed_assignments())
        progress(total, total)

    def _track(self, entry: Entry, tracklet: Tracklet, first: Tracklet | None) -> None:
        if first is not None and self._may_be_forgotten(first, tracklet):
            self.usable += 1
            self._list_as_duplicate(entry)
            if (first.site, first.images) != (tracklet.site, tracklet.images):
                self._reject(entry, DIFFERING_REPEAT)
            return
        try:
            if tracklet.site not in self.sites:
                raise UnusableTrackletError(unknown_site_reason(tracklet.site))
            events = self.tracker.add(tracklet)
        except UnusableTrackletError as error:
            self._reject(entry, str(error))
            if first is not None:
                self._list_as_duplicate(entry)
            return
        self.usable += 1
        self._newest_time = max(self._newest_time, entry.time)
        self._unwritten.setdefault(entry.tracklet_id, tracklet)
        self._unwritten_events += events
        if first is not None and any(isinstance(event, TrackletRepeated) and event.differs for event in events):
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

    def _list_as_duplicate(self, entry: Entry) -> None:
        self._write_events()  # they may list duplicates too, which came first
        self._writer.add_duplicate(entry.tracklet_id, entry.site)

    def _may_be_forgotten(self, first: Tracklet, repeat: Tracklet) -> bool:
        """The folder remembers every id, but the tracker would take an old one for new."""
        now = max(self._newest_time, repeat.images[-1].time)
        return now - first.images[0].time > self.tracker.settings.catalog.memory_days * DAY - DAY / 2

    def _reject(self, entry: Entry, reason: str) -> None:
        record = RawTracklet.from_tracklet(entry.tracklet)
        self.rejections.add(Rejected(entry.source, entry.line, reason, record, entry.tracklet_id))
