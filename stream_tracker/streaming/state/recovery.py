"""A copy of the catalogue: loaded from a checkpoint or a snapshot, and brought up to date from the journal."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

import msgspec

from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Sender
from stream_tracker.streaming.state.checkpoints import Checkpoints
from stream_tracker.streaming.state.journal import JournalPlace, is_rebuild, read_entry
from stream_tracker.streaming.state.journalled_catalog import Books, JournalledCatalog
from stream_tracker.streaming.state.ledger import Issued, Ledger
from stream_tracker.streaming.wire import JournalEntry, Started
from stream_tracker.tracker.catalog_processor import CatalogProcessor, ProcessorState

START_ANEW = "or start a new catalogue with another --prefix and an empty state folder"
_PROGRESS_S = 10.0
_BREATH_S = 0.1

log = logging.getLogger(__name__)


class CatalogCheckpoint(msgspec.Struct, frozen=True):
    """All that its entries led to had been stored on the topics when it was taken."""

    place: JournalPlace
    books: Books
    processor: ProcessorState = msgspec.field(name="keeper")


class Replica:
    """It stops at the first entry that does not give the events that it gave at first. `diverged_at` is then that
    entry's offset, and the state is of no further use."""

    def __init__(self, post: Post, journal: Feed, saved: CatalogCheckpoint | None) -> None:
        self._journal = journal
        self.place = saved.place if saved else JournalPlace()
        self.journalled = JournalledCatalog(
            CatalogProcessor.from_state(saved.processor) if saved else CatalogProcessor(),
            saved.books if saved else Books(),
            post.config.broker.name(topics.RAW.suffix),
            post.partitions[topics.SEARCHES.suffix],
            post.config.full_records,
        )
        self.diverged_at: int | None = None
        self.set_aside = 0

    @property
    def issued(self) -> Issued:
        return Issued(self.place.number, *self.journalled.totals, self.journalled.processor.continuity.last_track)

    def checkpoint(self) -> CatalogCheckpoint:
        return CatalogCheckpoint(self.place, self.journalled.books, self.journalled.processor.state())

    async def entries(self, end: int) -> AsyncIterator[JournalEntry | None]:
        """Those that count before that offset, with `place` at each. None comes between batches."""
        told = breathed = time.monotonic()
        async for records in self._journal.read_from(self.place.offset + 1, end):
            for record in records:
                entry = read_entry(record)
                if self.place.admit(entry, record.offset) and not isinstance(entry.item, Started):
                    yield entry
                if time.monotonic() - breathed > _BREATH_S:  # for the heartbeats
                    await asyncio.sleep(0.001)
                    breathed = time.monotonic()
            yield None
            if time.monotonic() - told > _PROGRESS_S:
                told = time.monotonic()
                log.info("reading the journal: at offset %d of %d", self.place.offset, end)

    async def read_on(self, end: int, sender: Sender | None = None) -> None:
        """What the entries lead to is sent again, under the same ids; without a sender it is dropped."""
        if self.diverged_at is not None:
            return
        async for entry in self.entries(end):
            if entry is None:
                await self._flush(sender)
            elif not self._replay(entry):
                self.diverged_at = self.place.offset
                await self._flush(sender)
                return

    def forget_changes(self) -> None:
        """The records have been published as far as it has read."""
        self.journalled.processor.changes()

    def _replay(self, entry: JournalEntry) -> bool:
        journalled, sound = self.journalled, len(self.journalled.outbox)
        self.set_aside += entry.totals is None
        # Release 0.2.0 kept no checksum, so nothing shows that its entries give the same events now.
        if entry.checksum is not None and not is_rebuild(entry):
            try:
                journalled.apply(entry.item, entry.number)  # type: ignore[arg-type]
                if entry.totals is None or (entry.totals, entry.checksum) == (journalled.totals, journalled.checksum):
                    return True
            except Exception:
                log.warning("the journal's entry %d cannot be replayed", entry.number, exc_info=True)
        del journalled.outbox[sound:]
        return False

    async def _flush(self, sender: Sender | None) -> None:
        parcels, self.journalled.outbox = self.journalled.outbox, []
        if sender:
            # Searches are asked again at the end, if they are still open.
            await sender.send(one for one in parcels if one.topic is not topics.SEARCHES)
            await sender.commit()


async def load(post: Post, journal: Feed, checkpoints: Checkpoints[CatalogCheckpoint], ledger: Ledger) -> Replica:
    """From the newest state that this journal continues. An instance that must refuse does so here."""
    (first, end), snapshots = await journal.bounds(), await checkpoints.snapshots.whole()
    saved, misfits = None, []
    for candidate in checkpoints.readable():
        if await _is_on_journal(candidate.place, journal):
            saved = candidate
            break
        if candidate.place.offset >= first or not (ledger.is_ours or snapshots):
            misfits.append(candidate)
    if misfits and not saved and not (ledger.is_ours and end):
        raise RefusedError(
            f"the checkpoints in {post.folder} are not of the journal on this broker under the prefix "
            f"{post.config.broker.prefix}: check --broker and --prefix, or give an empty --state folder"
        )
    for ahead in misfits:
        books = ahead.books
        ledger.issued |= Issued(ahead.place.number, books.events, books.notices, ahead.processor.catalog.last_track)
    for snapshot in snapshots:
        if saved and saved.place.number >= snapshot.end.number:
            break
        candidate = await checkpoints.snapshots.load(snapshot, CatalogCheckpoint)
        if candidate and await _is_on_journal(candidate.place, journal):
            log.info("starting from the snapshot at the journal's entry %d", candidate.place.number)
            saved = candidate
            break
    if saved:
        saved.place.offset = max(saved.place.offset, first - 1)
    elif first:
        raise RefusedError(
            f"the catalogue cannot be rebuilt: no snapshot, and no checkpoint in {post.folder}, holds the journal's "
            f"first entries, and the broker no longer keeps them. Restore the state folder, {START_ANEW}"
        )
    elif end:
        log.warning("there is no usable checkpoint or snapshot; rebuilding the catalogue from the journal")
    return Replica(post, journal, saved)


async def _is_on_journal(place: JournalPlace, journal: Feed) -> bool:
    """Whether the journal holds the place's entry or, if that has been trimmed, goes on from it with no gap."""
    first, end = await journal.bounds()
    if place.offset >= first:
        record = await journal.first_at(place.offset)
        entry = read_entry(record) if record and record.offset == place.offset else None
        return entry is not None and (entry.writer, entry.number) == (place.writer, place.number)
    async for records in journal.read_from(first, end):
        for entry in map(read_entry, records):
            if entry.number:
                return entry.number == place.number + 1
    return True
