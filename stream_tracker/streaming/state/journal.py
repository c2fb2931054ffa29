"""Which journal entries count, and the writer that notices when it has been replaced."""

import asyncio

import msgspec
from aiokafka import ConsumerRecord
from aiokafka.errors import InvalidProducerEpoch, ProducerFenced

from stream_tracker.messages.codec import decode
from stream_tracker.streaming.errors import FencedError, RefusedError, StartAgainError
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel
from stream_tracker.streaming.kafka.topics import JOURNAL
from stream_tracker.streaming.waiting import until
from stream_tracker.streaming.wire import JournalEntry, Started
from stream_tracker.version import __version__

_STARTED = "started"
_WATCH_S = 0.05


def read_entry(record: ConsumerRecord) -> JournalEntry:
    try:
        return decode(record.value or b"", JournalEntry)
    except (ValueError, msgspec.DecodeError) as error:
        raise RefusedError(
            f"offset {record.offset} of {record.topic} is not an entry that release {__version__} can read: {error}"
        ) from None


class JournalPlace(msgspec.Struct):
    """How far a reader has come: the writer in charge, and the number and offset of the last entry that counted."""

    writer: str | None = None
    number: int = 0
    offset: int = -1

    def admit(self, entry: JournalEntry, offset: int) -> bool:
        """Move on, unless the entry is a repeat or comes from a writer that had been replaced."""
        if isinstance(entry.item, Started):
            self.writer = entry.writer
        elif self.writer not in (None, entry.writer) or entry.number <= self.number:
            return False
        else:
            self.writer, self.number = entry.writer, entry.number
        self.offset = offset
        return True


class JournalWriter:
    """Fencing has two guards. The broker refuses a transactional writer that has been replaced. Without transactions
    the journal itself decides: a writer is in charge from its `started` entry until the next one.
    """

    def __init__(self, sender: Sender, feed: Feed, name: str) -> None:
        self._sender, self._feed = sender, feed
        self.name = name
        self._stored_offset = self._watched_offset = -1

    async def take_over(self) -> int:
        """Returns the offset of this writer's `started` entry."""
        started = JournalEntry(self.name, 0, Started(__version__))
        self._stored_offset = self._watched_offset = await self.send([parcel(JOURNAL, started, _STARTED)])
        return self._stored_offset

    async def append(self, entries: list[JournalEntry]) -> int:
        """Returns the last one's offset, once they are stored and known to count."""
        offset = await self.send([parcel(JOURNAL, entry) for entry in entries])
        expected, self._stored_offset = self._stored_offset + len(entries), offset
        if offset < expected:
            raise StartAgainError("the broker has lost the end of the journal")
        if offset > expected and not self._sender.transactional:
            # Someone else wrote in between. If that was a newer writer, `watch` ends the role before this returns.
            async def watched() -> bool:
                return self._watched_offset >= offset

            await until(watched, seconds=60)
        return offset

    async def send(self, parcels: list[Parcel]) -> int:
        """Send anything that a replaced writer must not."""
        try:
            return await self._sender.send(parcels)
        except (ProducerFenced, InvalidProducerEpoch):
            # A transaction that timed out looks the same, so let `watch` find the rival if there is one.
            await asyncio.sleep(3)
            raise

    async def watch(self) -> None:
        """Raises `FencedError` when another writer starts, even while this one is idle."""
        self._feed.seek(self._watched_offset)
        while True:
            for records in (await self._feed.consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    if record.key == _STARTED.encode() and read_entry(record).writer != self.name:
                        raise FencedError
                    self._watched_offset = record.offset
            await asyncio.sleep(_WATCH_S)
