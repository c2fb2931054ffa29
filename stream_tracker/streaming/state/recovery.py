"""The catalogue's recovery: load a checkpoint, and read on in the journal."""

import logging
import time

import msgspec

from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import FencedError, RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Sender
from stream_tracker.streaming.state.checkpoints import Checkpoints
from stream_tracker.streaming.state.journal import JournalPlace, read_entry
from stream_tracker.streaming.state.journalled_catalog import Books, JournalledCatalog
from stream_tracker.streaming.wire import JournalEntry, Started
from stream_tracker.tracker.catalog_processor import CatalogProcessor, ProcessorState
from stream_tracker.version import __version__

_START_ANEW = "or start a new catalogue with another --prefix and an empty state folder"
_PROGRESS_S = 10.0

log = logging.getLogger(__name__)


class CatalogCheckpoint(msgspec.Struct, frozen=True):
    """All that its entries led to had been stored on the topics when it was taken."""

    place: JournalPlace
    books: Books
    processor: ProcessorState = msgspec.field(name="keeper")


class Recovery:
    """Whatever the entries after the checkpoint led to is sent again, with the same ids."""

    def __init__(self, post: Post, journal: Feed, sender: Sender, saved: CatalogCheckpoint | None) -> None:
        self._post, self._journal, self._sender = post, journal, sender
        self.place = saved.place if saved else JournalPlace()
        self.journalled = JournalledCatalog(
            CatalogProcessor.from_state(saved.processor) if saved else CatalogProcessor(),
            saved.books if saved else Books(),
            post.config.broker.name(topics.RAW.suffix),
            post.partitions[topics.SEARCHES.suffix],
        )
        self._was_in_charge = self._is_in_charge
        self.set_aside = 0

    @classmethod
    async def start(
        cls, post: Post, journal: Feed, sender: Sender, checkpoints: Checkpoints[CatalogCheckpoint]
    ) -> "Recovery":
        """Reads to the journal's present end. An instance that must refuse does so here, before it fences anyone."""
        recovery = cls(post, journal, sender, await _fitting_checkpoint(post, journal, checkpoints))
        await recovery.read_on((await journal.bounds())[1])
        if recovery._was_in_charge and not recovery._is_in_charge:
            raise FencedError
        if recovery.place.number == 0 and await _has_events(post):
            raise RefusedError(
                f"events have been sent, but neither {post.folder} nor the journal holds the catalogue that they came "
                f"from: restore the state folder, {_START_ANEW}"
            )
        return recovery

    async def read_on(self, end: int) -> None:
        told, (first, _) = time.monotonic(), await self._journal.bounds()
        async for records in self._journal.read_from(max(first, self.place.offset + 1), end):
            for record in records:
                self._apply(read_entry(record), record.offset)
            # Searches are asked again at the end, if they are still open.
            parcels, self.journalled.outbox = self.journalled.outbox, []
            await self._sender.send(one for one in parcels if one.topic is not topics.SEARCHES)
            if time.monotonic() - told > _PROGRESS_S:
                told = time.monotonic()
                log.info("reading the journal: at offset %d of %d", self.place.offset, end)

    @property
    def _is_in_charge(self) -> bool:
        return (self.place.writer or "").startswith(self._post.instance)

    def _apply(self, entry: JournalEntry, offset: int) -> None:
        expected = self.place.number + 1
        if not self.place.admit(entry, offset):
            return
        if isinstance(entry.item, Started):
            self._was_in_charge |= self._is_in_charge
            return
        if entry.number != expected:
            raise RefusedError(
                f"the catalogue cannot be rebuilt: no checkpoint in {self._post.folder} holds the journal's entries "
                f"{expected} to {entry.number - 1}, and the broker no longer keeps them. Restore the state folder, "
                f"{_START_ANEW}"
            )
        self.journalled.apply(entry.item)
        self.set_aside += entry.totals is None
        if entry.totals not in (None, self.journalled.totals):
            raise RefusedError(
                f"the journal's entry {entry.number} gives other events under release {__version__} than it gave at "
                "first. Run the release that wrote it, on the same kind of processor, and stop it with SIGTERM: that "
                "leaves a checkpoint with nothing to replay"
            )


async def _fitting_checkpoint(
    post: Post, journal: Feed, checkpoints: Checkpoints[CatalogCheckpoint]
) -> CatalogCheckpoint | None:
    misfits = 0
    for saved in checkpoints.readable():
        place = saved.place
        if (await journal.bounds())[0] > place.offset:
            return saved
        if (record := await journal.first_at(place.offset)) and record.offset == place.offset:
            entry = read_entry(record)
            if (entry.writer, entry.number) == (place.writer, place.number):
                return saved
        misfits += 1
    if misfits:
        raise RefusedError(
            f"the checkpoints in {post.folder} are not of the journal on this broker under the prefix "
            f"{post.config.broker.prefix}: check --broker and --prefix, or give an empty --state folder"
        )
    if (await journal.bounds())[1]:
        log.warning("there is no usable checkpoint in %s; rebuilding the catalogue from the journal", post.folder)
    return None


async def _has_events(post: Post) -> bool:
    events = await Feed.open(post.config.broker, topics.EVENTS)
    try:
        return (await events.bounds())[1] > 0
    finally:
        await events.consumer.stop()
