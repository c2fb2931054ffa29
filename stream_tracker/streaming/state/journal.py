"""Which journal entries count, and the writer that notices when it has been replaced.

An entry counts before its transaction commits: readers with `read_uncommitted` see aborted events, so a recovery must
give those same events again. Fencing has two guards. The broker refuses the older holder of the transactional id, and
each writer starts with a `started` entry, after which the journal's readers ignore the writers before it.
"""

import asyncio

import msgspec
from aiokafka import ConsumerRecord

from stream_tracker.messages.codec import decode
from stream_tracker.streaming.errors import FencedError, RefusedError, StartAgainError
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.kafka.topics import JOURNAL
from stream_tracker.streaming.wire import JournalEntry, Restated, Started
from stream_tracker.version import __version__

_STARTED = "started"
_WATCH_S = 0.5


def read_entry(record: ConsumerRecord) -> JournalEntry:
    try:
        return decode(record.value or b"", JournalEntry)
    except (ValueError, msgspec.DecodeError) as error:
        raise RefusedError(
            f"offset {record.offset} of {record.topic} is not an entry that release {__version__} can read: {error}"
        ) from None


def is_rebuild(entry: JournalEntry) -> bool:
    return isinstance(entry.item, Restated) and entry.item.anew


class JournalPlace(msgspec.Struct):
    """How far a reader has come: the writer in charge, and the number and offset of the last entry that counted."""

    writer: str | None = None
    number: int = 0
    offset: int = -1

    def admit(self, entry: JournalEntry, offset: int) -> bool:
        """Move on, unless the entry is a repeat, comes from a writer that had been replaced, or follows entries that
        the broker has lost. A reader with no place yet may begin anywhere."""
        if isinstance(entry.item, Started):
            self.writer = entry.writer
        elif self.writer not in (None, entry.writer) or not self._is_next(entry):
            return False
        else:
            self.writer, self.number = entry.writer, entry.number
        self.offset = offset
        return True

    def _is_next(self, entry: JournalEntry) -> bool:
        may_jump = not self.number or is_rebuild(entry)
        return entry.number > self.number if may_jump else entry.number == self.number + 1


class JournalWriter:
    """Fencing has two guards. The broker refuses a transactional writer that has been replaced. Without transactions
    the journal itself decides: a writer is in charge from its `started` entry until the next one.
    """

    def __init__(self, sender: Sender, feed: Feed, name: str) -> None:
        self.sender, self._feed, self.name = sender, feed, name
        self._stored_offset = -1
        self._looking = asyncio.Lock()

    async def take_over(self) -> int:
        """Returns the offset of this writer's `started` entry."""
        started = JournalEntry(self.name, 0, Started(__version__))
        self._stored_offset = await self.sender.send([parcel(JOURNAL, started, _STARTED)])
        await self.sender.commit()
        return self._stored_offset

    async def append(self, entries: list[JournalEntry]) -> int:
        """Returns the last one's offset, once they are stored and known to count."""
        offset = await self.sender.send([parcel(JOURNAL, entry) for entry in entries])
        expected = self._stored_offset + len(entries)
        if offset < expected:
            raise StartAgainError("the broker has lost the end of the journal")
        if offset > expected and not self.sender.transactional:
            await self.look_for_rival()
        self._stored_offset = offset
        return offset

    async def look_for_rival(self) -> None:
        """Raises `FencedError` if another writer has started."""
        async with self._looking:
            first, end = await self._feed.bounds()
            start = max(first, self._stored_offset + 1)
            # One offset on is only the marker of this writer's own commit.
            if end > start + self.sender.transactional:
                async for records in self._feed.read_from(start, end):
                    for record in records:
                        may_be_rival = record.key == _STARTED.encode() or record.offset == first
                        if may_be_rival and read_entry(record).writer != self.name:
                            raise FencedError

    async def watch(self) -> None:
        """So that a writer ends when it is replaced, even while it is idle."""
        while True:
            await self.look_for_rival()
            await asyncio.sleep(_WATCH_S)
