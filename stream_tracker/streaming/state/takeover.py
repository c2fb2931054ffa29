"""From a replica to the leader: fence the last one, publish what it had not, and mend what cannot be replayed.

Each journal entry has a checksum of its events. When an entry no longer gives them, or the broker has lost entries, the
catalogue rebuilds. It skips every event id and track id that the topics or the ledger show to have been used, takes the
rest of the journal again, dissolves published tracks that it no longer holds, sends all its records and the pool again,
and stores a snapshot before it takes anything new. Ids of clouds are not skipped.
"""

import asyncio
import logging
import secrets
from typing import Any, TypeVar

import msgspec

from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import FencedError, RefusedError, StartAgainError, UnsavedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed, read
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.monitoring.losses import Losses
from stream_tracker.streaming.state.checkpoints import Checkpoints, Upload
from stream_tracker.streaming.state.journal import JournalPlace, JournalWriter, is_rebuild, read_entry
from stream_tracker.streaming.state.ledger import Issued, Ledger
from stream_tracker.streaming.state.recovery import START_ANEW, CatalogCheckpoint, Replica, load
from stream_tracker.streaming.state.steps import Step
from stream_tracker.streaming.wire import Covered, JournalEntry, Progress, Restated, Taken, TrackletTaken
from stream_tracker.version import __version__

T = TypeVar("T")

log = logging.getLogger(__name__)


class _Numbered(msgspec.Struct):
    """What numbers a message, whatever else its release put in it."""

    number: int = 0
    totals: tuple[int, int] | None = None


class _NumberedEvent(msgspec.Struct):
    number: int = msgspec.field(name="event_id")


class _TrackStatus(msgspec.Struct):
    status: str


async def last_message(feed: Feed, kind: type[T]) -> T | None:
    record = await feed.last()
    return read(record, kind) if record else None


def upload_of(replica: Replica, sender: Sender, trim: bool) -> Upload:
    """For a snapshot of the replica as it is now."""
    place, books = replica.place, replica.journalled.books
    covers = [Covered(topics.JOURNAL.suffix, 0, place.offset)]
    if not books.rebuilt:
        covers += [
            Covered(topics.REDUCED.suffix, partition, offset) for partition, offset in books.reduced_offsets.items()
        ]
    return Upload(sender, place.number, covers if trim else [])


class Takeover:
    """Holds a replica, which follows what the leader has published until `lead` is called."""

    def __init__(
        self, post: Post, journal: Feed, progress: Feed, checkpoints: Checkpoints[CatalogCheckpoint], ledger: Ledger
    ) -> None:
        self._post, self._journal, self._progress = post, journal, progress
        self._checkpoints, self._ledger = checkpoints, ledger
        self._seen: Progress | None = None
        self.replica: Replica

    async def start(self) -> None:
        """Load and catch up, fencing nobody. Raises `RefusedError`, or `FencedError` if this run was replaced."""
        post, ledger, last = self._post, self._ledger, await self._journal.last()
        was_in_charge = ledger.writer.startswith(post.instance) and not post.config.standby
        in_charge = read_entry(last).writer if last and last.offset > ledger.offset else ledger.writer
        if was_in_charge and not in_charge.startswith(post.instance):
            raise FencedError
        await self._load()
        if not last and not self.replica.place.number and await self._last_number(topics.EVENTS):
            raise RefusedError(
                f"events have been sent, but neither {post.folder} nor the broker holds the catalogue that they came "
                f"from: restore the state folder, {START_ANEW}"
            )
        await self.follow()

    async def follow(self) -> None:
        """Read the journal as far as its results have been committed."""
        if self.replica.diverged_at is not None:
            newest = await self._checkpoints.snapshots.newest()
            if newest and newest.end.number >= self.replica.place.number:
                await self._load()
        progress = await last_message(self._progress, Progress)
        if progress and progress != self._seen:
            (end,), replica = await self._journal.ends(), self.replica
            await replica.read_on(min(progress.offset + 1, end))
            if replica.diverged_at is None:
                replica.forget_changes()
                if replica.place.number < progress.number and progress.offset < end and self._seen:
                    raise StartAgainError("the journal has changed under this copy of the catalogue")
                if self._post.config.standby:
                    self._ledger.note(replica.issued)
        self._seen = progress

    async def lead(self, losses: Losses) -> JournalWriter:
        """Afterwards `replica` is the whole journal, and the topics agree with it."""
        post, broker = self._post, self._post.config.broker
        sender = await Sender.open(broker, broker.name("catalog") if post.config.transactions else None)
        writer = JournalWriter(sender, self._journal, f"{post.instance}.{secrets.token_hex(3)}")
        started = await writer.take_over()
        self._ledger.note(Issued(), writer.name, started)
        await self.follow()
        if self._seen is None:
            await self._copy_tracklets(sender, started)
        await self.replica.read_on(started + 1, sender)
        replica, issued = self.replica, await self._issued()
        if replica.diverged_at is not None or issued | replica.issued != replica.issued:
            await self._rebuild(writer, started, issued, losses)
        elif self._seen is None or self._seen.release != __version__:
            replica.journalled.processor.continuity.mark_all_changed()
        if self.replica.place.writer != writer.name:
            raise FencedError
        return writer

    async def _load(self) -> None:
        self.replica, self._seen = await load(self._post, self._journal, self._checkpoints, self._ledger), None

    async def _last_number(self, topic: topics.Topic) -> int:
        kind: Any = _NumberedEvent if topic is topics.EVENTS else _Numbered
        async with Feed.opened(self._post.config.broker, topic) as feed:
            record = await feed.last()
            while record and not (message := read(record, kind)):
                record = await feed.last(before=record.offset)
        return message.number if record and message else 0

    async def _issued(self) -> Issued:
        """The highest numbers that anyone may have seen."""
        numbered = topics.TRACKLETS, topics.EVENTS, topics.UNCORRELATED
        on_topics = Issued(*await asyncio.gather(*map(self._last_number, numbered)))
        return self._ledger.issued | on_topics | Issued(self._seen.number if self._seen else 0)

    async def _copy_tracklets(self, sender: Sender, end: int) -> None:
        """Release 0.2.0 kept tracklets only in the journal, which from now on is trimmed."""
        place, copied = JournalPlace(), await self._last_number(topics.TRACKLETS)
        start, site = (await self._journal.firsts())[0], self.replica.journalled.processor.site
        async for records in self._journal.read_from(start, min(end, self.replica.place.offset + 1)):
            parcels = []
            for record in records:
                entry = read_entry(record)
                counts = place.admit(entry, record.offset) and entry.number > copied
                if counts and isinstance(entry.item, Taken) and (reduced := entry.item.tracklet):
                    taken = TrackletTaken(entry.number, reduced.tracklet, site(reduced.site))
                    parcels.append(parcel(topics.TRACKLETS, taken))
            await sender.send(parcels)
            await sender.commit()

    async def _rebuild(self, writer: JournalWriter, started: int, issued: Issued, losses: Losses) -> None:
        """Go on under ids that nobody has seen. It may be broken off anywhere: the next leader does it again."""
        sender, diverged_at = writer.sender, self.replica.diverged_at
        if diverged_at is not None:
            log.warning(
                "from its entry %d the journal does not give the same events under this release and processor; "
                "taking the rest again under new ids",
                self.replica.place.number,
            )
            await self._load()
            await self.replica.read_on(diverged_at)
        replica, published = self.replica, await self._published_tracks()
        journalled, events_sent = replica.journalled, await self._last_number(topics.EVENTS)
        issued |= await self._claimed(replica.place.offset + 1, started)
        issued |= Issued(tracks=max((int(name[1:]) for name in published), default=0))
        journalled.skip_ids(issued.events, issued.notices, issued.tracks)
        async for entry in replica.entries(started + 1):
            if entry is None:
                parcels, journalled.outbox = journalled.outbox, []
                self._ledger.note(replica.issued, writer.name, started)
                await sender.send(one for one in parcels if one.topic not in (topics.SEARCHES, topics.UNCORRELATED))
                await sender.commit()
            elif not is_rebuild(entry):
                replica.set_aside += not journalled.retake(entry, events_sent)
        if (lost := issued.entries - replica.place.number) > 0:
            losses.note(
                topics.JOURNAL, 0, replica.place.number + 1, lost, "the broker no longer has what it had stored"
            )
        journalled.restate([(name, status != "tentative") for name, status in published.items() if status])
        replica.place.number = max(issued.entries, replica.place.number) + 1
        entry = JournalEntry(writer.name, replica.place.number, Restated(anew=True), journalled.totals, checksum=0)
        journalled.outbox += losses.letters()
        await Step.of(replica, [entry], commit=True).store(replica, writer, self._ledger)
        try:
            await self._checkpoints.save_now(replica.checkpoint, upload_of(replica, sender, self._post.config.trim))
        except UnsavedError:
            if not (newest := await self._checkpoints.snapshots.newest()) or newest.end.number != entry.number:
                raise

    async def _claimed(self, start: int, end: int) -> Issued:
        """The totals that the journal's entries reached under the release that wrote them."""
        issued = Issued()
        async for records in self._journal.read_from(start, end):
            for record in records:
                if (entry := read(record, _Numbered)) and entry.totals:
                    issued |= Issued(0, *entry.totals)
        return issued

    async def _published_tracks(self) -> dict[str, str | None]:
        """The status of each track that readers may hold; None for one that has been removed."""
        found: dict[str, str | None] = {}
        for topic in (topics.CATALOG, topics.TRACKS):
            async with Feed.opened(self._post.config.broker, topic) as feed:
                async for record in feed.read_all():
                    if (name := (record.key or b"").decode(errors="replace"))[1:].isdecimal():
                        track = read(record, _TrackStatus) if record.value else None
                        found[name] = track.status if track else None
        return found
