"""The corrections that operators have sent, as work for the leading catalogue."""

import asyncio

from stream_tracker.messages.corrections import Correction
from stream_tracker.streaming.kafka.feed import Feed, read
from stream_tracker.streaming.state.journalled_catalog import Books
from stream_tracker.streaming.wire import Ordered, Origin


class CorrectionInputs:
    def __init__(self, feed: Feed, books: Books) -> None:
        self._feed, self._books = feed, books

    async def run(self, wake: asyncio.Event) -> None:
        """They are few, and a broker that has lost some reuses their offsets, so all that are kept are looked at."""
        self._feed.seek((await self._feed.firsts())[0])
        await self._feed.pump(wake, lambda *_: None)

    def take(self) -> Ordered | None:
        """The next one that the journal does not have."""
        queue = self._feed.queues[0]
        while queue:
            record, last = queue.popleft(), self._books.last_correction
            self._feed.refill()
            is_taken = last and record.offset <= last.offset and record.timestamp <= last.timestamp_ms
            if not is_taken and (correction := read(record, Correction)):
                return Ordered(Origin(0, record.offset, record.timestamp), correction)
        return None
