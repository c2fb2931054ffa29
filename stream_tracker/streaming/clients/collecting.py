"""`stream-tracker collect`: an output folder from the topics."""

import asyncio
import contextlib
import logging
import sys
import time
from collections import defaultdict
from pathlib import Path

from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.formats.output.summary import Summary
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Sorter
from stream_tracker.messages.events import Event
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.streaming.follower import Followed, Follower, TrackRemoved
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.waiting import set_when_told_to_stop
from stream_tracker.streaming.wire import BriefTrack, DeadLetter, TrackletTaken

_SHOWN_BYTES = 2**16

log = logging.getLogger(__name__)


async def collect(broker: Broker, out: Path, idle_s: float) -> Summary:
    """Ends when nothing has come for `idle_s`, or on SIGINT or SIGTERM with what there is by then."""
    follower, stop = Follower(broker, brief=True), asyncio.Event()
    set_when_told_to_stop(stop)
    with FolderWriter(out) as writer:
        collection, heard, was_connected = _Collection(writer), time.monotonic(), True
        async with contextlib.aclosing(follower.batches(patient=False)) as batches:
            async for batch in batches:
                for item in batch:
                    collection.add(item)
                if was_connected and not follower.connected:
                    log.warning("waiting: %s", follower.problem)
                was_connected = follower.connected
                if batch or not follower.connected:
                    heard = time.monotonic()
                idle = not batch and follower.connected and follower.caught_up and time.monotonic() - heard >= idle_s
                if idle or stop.is_set():
                    break
        if follower.lag:
            log.warning("the catalogue has yet to take %d raw messages, which the folder lacks", follower.lag)
        return collection.commit()


class _Collection:
    def __init__(self, writer: FolderWriter) -> None:
        self._writer = writer
        self._tracks: dict[str, TrackRecord] = {}
        self._sites: dict[str, SiteRecord] = {}
        self._clusters: dict[str, ClusterRecord] = {}
        self._settings = Settings()
        self._members: dict[str, tuple[str, str]] = {}  # the track and time of each confirmed tracklet
        self._letters = Sorter[tuple[str, Rejected]](tuple[str, Rejected], None, writer.scratch)
        self._readmitted: set[str | None] = set()

    def add(self, item: Followed) -> None:
        match item:
            case TrackletTaken() if item.replacement:
                self._writer.replace_tracklet(item.tracklet)
            case TrackletTaken():
                self._writer.add_tracklet(item.tracklet)
                self._readmitted.add(item.letter_id)
            case Assignment():
                self._writer.put_assignments([item])
                _, time = self._members.pop(item.tracklet_id, ("", ""))
                if item.status == "confirmed" and item.track_id:
                    self._members[item.tracklet_id] = sys.intern(item.track_id), item.time or time
            case TrackRecord():
                self._tracks[item.track_id] = item
            case TrackRemoved():
                self._tracks.pop(item.track_id, None)
            case SiteRecord():
                self._sites[item.site.name] = item
            case ClusterRecord():
                self._clusters[item.cluster_id] = item
            case Settings():
                self._settings = item
            case DeadLetter():
                record = item.original[:_SHOWN_BYTES].decode(errors="backslashreplace")
                rejected = Rejected(item.source, item.line, item.reason, record, item.tracklet_id)
                self._letters.add((item.letter_id, rejected), len(record) + SMALL_RECORD_BYTES)
            case Event():
                self._writer.add_events([item])

    def commit(self) -> Summary:
        for letter_id, rejected in self._letters:
            if letter_id not in self._readmitted:
                self._writer.reject(rejected)
        members: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self._members, key=lambda name: self._members[name][1]):
            members[self._members[name][0]].append(name)
        names = sorted(self._tracks, key=lambda name: (len(name), name))
        return self._writer.commit(
            tracks=[_whole(self._tracks[name], members[name]) for name in names],
            sites=self._sites.values(),
            clusters=self._clusters.values(),
            settings=self._settings,
        )


def _whole(track: TrackRecord, members: list[str]) -> TrackRecord:
    if not isinstance(track, BriefTrack):
        return track
    recent = set(track.tracklet_ids)
    is_cut = track.tracklet_count > len(recent)
    return track.completed([name for name in members if name not in recent] if is_cut else [])
