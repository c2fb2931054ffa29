"""The part of intake that reads the topic of bare detections, and puts their tracklets on the raw topic.

The topic has one partition, so one intake forms for all sites, up to 1,000 at a time. After a crash another goes on in
8 s, and first reads each site's images again from its last pause, six hours at most. An image up to five minutes older
than its site's newest is a dead letter; one still older starts a new stretch. An image of over 2 MiB may come in
several messages that follow each other.
"""

import asyncio
import logging
import time
from collections.abc import Callable

from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.site import Site
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.connection import ACCESS_ERRORS
from stream_tracker.streaming.kafka.election import Election
from stream_tracker.streaming.kafka.feed import Feed, read
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel, partition_of
from stream_tracker.streaming.monitoring.metrics import IntakeMetrics
from stream_tracker.streaming.state.formers import Formed, Formers
from stream_tracker.streaming.waiting import first_to_end
from stream_tracker.streaming.wire import DeadLetter, FormingProgress
from stream_tracker.version import __version__

_IDLE_S = 0.25
_LONGEST_STEP_S = 0.5

log = logging.getLogger(__name__)


class Forming:
    """One intake of the group does it. Tracklets and the place reached go out in one transaction, and what was held
    is formed again from the topic after a crash, so each detection comes out once."""

    def __init__(self, post: Post, find_site: Callable[[str], Site | None], metrics: IntakeMetrics) -> None:
        self._broker, self._metrics, self._wait_s = post.config.broker, metrics, post.config.forming_wait_s
        self._raw_partitions, self._find_site = post.partitions[topics.RAW.suffix], find_site
        self._source = f"{self._broker.name(topics.DETECTIONS.suffix)}[0]"
        self.election = Election(self._broker, "forming")

    async def run(self) -> None:
        """Until cancelled."""
        try:
            await first_to_end(self.election.take_part(), self._form())
        except ACCESS_ERRORS as error:
            log.warning("bare detections are not read, since the broker's access rules forbid it: %r", error)
            await asyncio.Event().wait()

    async def _form(self) -> None:
        await self.election.elected.wait()
        sender = await Sender.open(self._broker, self._broker.name("forming"))
        feed = await Feed.open(self._broker, topics.DETECTIONS, committed=True)
        formers = Formers(self._source, self._find_site)
        offset = await self._recover(formers, feed, sender)
        while True:
            asked_at, (end,) = time.time(), await feed.ends()
            began, formed, start = time.monotonic(), [], offset
            async for records in feed.read_from(offset, end):
                for record in records:
                    formed += await asyncio.to_thread(formers.take, record)
                    offset = record.offset + 1
                    if time.monotonic() - began > _LONGEST_STEP_S:
                        await self._send(sender, formed, formers, offset)
                        began, formed = time.monotonic(), []
            offset = max(offset, end)
            formed += await asyncio.to_thread(formers.flush_silent, asked_at - self._wait_s)
            if formed or offset > start:
                await self._send(sender, formed, formers, offset)
            await asyncio.sleep(_IDLE_S)

    async def _recover(self, formers: Formers, feed: Feed, sender: Sender) -> int:
        """Returns the offset to go on from."""
        async with Feed.opened(self._broker, topics.FORMING, committed=True) as stored:
            record = await stored.last()
        progress = (record and read(record, FormingProgress)) or FormingProgress(__version__, 0, {})
        (first, end), again = await feed.bounds(), list[Formed]()
        start = min([progress.offset, *(held.offset for held in progress.held.values())])
        async for records in feed.read_from(max(first, start), min(progress.offset, end)):
            for one in records:
                formed = await asyncio.to_thread(formers.take, one, progress.held)
                # Another release may part them otherwise. Repeats are listed as such, and nothing vanishes.
                again += formed if progress.release != __version__ else []
        if start < first:
            reason = f"{first - start} messages of {self._source} are lost: they were deleted before they were formed"
            again.append(DeadLetter.of((self._source, start, first - start), "lost", reason, b""))
        offset = max(first, min(progress.offset, end))
        if again:
            await self._send(sender, again, formers, offset)
        return offset

    async def _send(self, sender: Sender, formed: list[Formed], formers: Formers, offset: int) -> None:
        progress = FormingProgress(__version__, offset, formers.held())
        await sender.send([*map(self._parcel_of, formed), parcel(topics.FORMING, progress, "forming")])
        await sender.commit()
        for one in formed:
            if isinstance(one, DeadLetter):
                log.warning("dead letter %s: %s", one.letter_id, one.reason, extra={"cause": one.cause})
                self._metrics.dead_letters(one.cause).inc()
                self._metrics.faults.inc(one.cause == "internal")
            else:
                self._metrics.detections.inc(len(one.images))

    def _parcel_of(self, formed: Formed) -> Parcel:
        if isinstance(formed, DeadLetter):
            return parcel(topics.DEAD_LETTERS, formed)
        partition = partition_of(formed.site, self._raw_partitions)
        return parcel(topics.RAW, RawTracklet.from_tracklet(formed), formed.site, partition)
