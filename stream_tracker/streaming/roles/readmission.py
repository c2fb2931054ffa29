"""Takes the tracklets that were refused for an unknown site, once the file of sites has it."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator

from stream_tracker.streaming.config import Post
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed, read
from stream_tracker.streaming.roles.screening import screen
from stream_tracker.streaming.roles.site_file import SiteFile
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog
from stream_tracker.streaming.state.tracklet_ids import with_own_id
from stream_tracker.streaming.wire import DeadLetter, Origin, Taken

_LOOK_S = 1.0
# A faulty sender could name sites without end.
_MOST_WAITING_SITES = 10_000

log = logging.getLogger(__name__)


class Readmission:
    """The letters stay on their topic. After a crash some are read again, and passed over as taken already."""

    def __init__(self, post: Post, letters: Feed, journalled: JournalledCatalog, site_file: SiteFile) -> None:
        self._feed, self._journalled, self._site_file = letters, journalled, site_file
        self._raw_source = f"{post.config.broker.name(topics.RAW.suffix)}["
        self._max_future_s = post.config.max_future_s
        self._due: deque[tuple[int, int, DeadLetter]] = deque()

    async def run(self, wake: asyncio.Event) -> None:
        books, processor = self._journalled.books, self._journalled.processor
        while True:
            first, end = await self._feed.bounds()
            start = books.letters_read if books.letters_read <= end else 0
            async for offset, _, letter in self._letters(max(first, start), end):
                if len(books.waiting_sites) < _MOST_WAITING_SITES:
                    books.waiting_sites.setdefault(letter.site or "", offset)
            books.letters_read = end
            if known := {name for name in books.waiting_sites.keys() & self._site_file.sites if processor.site(name)}:
                log.info("taking the dead letters of %s, now among the sites", ", ".join(sorted(known)))
                async for found in self._letters(max(first, min(books.waiting_sites[name] for name in known)), end):
                    if found[2].site in known:
                        self._due.append(found)
                        await self._until_fewer(200, wake)
                await self._until_fewer(1, wake)
                for name in known:
                    del books.waiting_sites[name]
            await asyncio.sleep(_LOOK_S)

    def take(self) -> Taken | None:
        """The next one that the catalogue does not have."""
        processor = self._journalled.processor
        while self._due:
            offset, timestamp_ms, letter = self._due.popleft()
            origin, place = Origin(-1, offset, timestamp_ms), (letter.source, letter.line or 0, "readmitted")
            result = screen(letter.original, place, processor.site, self._max_future_s)
            if isinstance(result, DeadLetter):
                if result.cause != "unknown_site":
                    return Taken(-1, offset, origin, None, result, letter.letter_id)
            elif not (named := with_own_id(result[1], processor.continuity))[1]:
                return Taken(-1, offset, origin, named[0], None, letter.letter_id)
        return None

    async def _until_fewer(self, count: int, wake: asyncio.Event) -> None:
        while len(self._due) >= count:
            wake.set()
            await asyncio.sleep(0.02)

    async def _letters(self, start: int, end: int) -> AsyncIterator[tuple[int, int, DeadLetter]]:
        async for records in self._feed.read_from(start, end):
            for record in records:
                letter = read(record, DeadLetter) if b'"unknown_site"' in (record.value or b"") else None
                if letter and letter.cause == "unknown_site" and letter.source.startswith(self._raw_source):
                    yield record.offset, record.timestamp, letter
