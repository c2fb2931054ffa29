"""Reading partitions from offsets that the reader keeps itself, with a bound on what is held in memory."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any, TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream_tracker.messages.codec import decode
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import close_quietly, retrying
from stream_tracker.streaming.kafka.topics import Topic

T = TypeVar("T")

HELD_PER_PARTITION = 500

log = logging.getLogger(__name__)


def new_consumer(broker: Broker, **options: Any) -> AIOKafkaConsumer:
    """An offset that the broker does not have is an error, never a silent jump."""
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        # What a killed leader stored follows from its journal, and is as valid as the rest.
        "isolation_level": "read_uncommitted",
        # One fetch is in flight for each broker, so a resumed partition waits out the long poll of the others.
        "fetch_max_wait_ms": 100,
        "max_partition_fetch_bytes": 2**18,
    }
    return AIOKafkaConsumer(**broker.client_options(), **defaults | options)


def read(record: ConsumerRecord, kind: type[T] | Any) -> T | None:
    """The message, or None if a stranger wrote something else to one of the service's own topics."""
    try:
        return decode(record.value or b"", kind)
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        log.error("skipped %s[%d] offset %d: %s", record.topic, record.partition, record.offset, error)
        return None


class Feed:
    """One topic. Either look things up in it, one call at a time, or let `pump` fill a queue for each partition."""

    def __init__(self, consumer: AIOKafkaConsumer, name: str, partitions: int) -> None:
        self.consumer = consumer
        self.partitions = [TopicPartition(name, number) for number in range(partitions)]
        self.queues: list[deque[ConsumerRecord]] = [deque() for _ in self.partitions]

    @classmethod
    async def open(cls, broker: Broker, topic: Topic, partitions: int = 1, committed: bool = False) -> "Feed":
        """With `committed` it sees only what transactions have committed."""
        options = {"isolation_level": "read_committed"} if committed else {}
        feed = cls(new_consumer(broker, **options), broker.name(topic.suffix), partitions)
        try:
            await feed.consumer.start()
        except BaseException:
            await feed.close()
            raise
        feed.consumer.assign(feed.partitions)
        for one in feed.partitions:
            feed.consumer.seek(one, 0)
        feed.consumer.pause(*feed.partitions)
        return feed

    @classmethod
    @contextlib.asynccontextmanager
    async def opened(cls, broker: Broker, topic: Topic, committed: bool = False) -> AsyncIterator["Feed"]:
        feed = await cls.open(broker, topic, committed=committed)
        try:
            yield feed
        finally:
            await feed.close()

    async def close(self) -> None:
        await close_quietly(self.consumer.stop())

    def seek(self, offset: int, partition: int = 0) -> None:
        """Fetch that partition, from there."""
        self.consumer.seek(self.partitions[partition], offset)
        self.consumer.resume(self.partitions[partition])

    async def firsts(self) -> list[int]:
        found = await retrying(lambda: self.consumer.beginning_offsets(self.partitions))
        return [found[one] for one in self.partitions]

    async def ends(self) -> list[int]:
        found = await retrying(lambda: self.consumer.end_offsets(self.partitions))
        return [found[one] for one in self.partitions]

    async def bounds(self, partition: int = 0) -> tuple[int, int]:
        """The first offset that is still kept, and the end."""
        return (await self.firsts())[partition], (await self.ends())[partition]

    async def read_from(self, offset: int, end: int, partition: int = 0) -> AsyncGenerator[list[ConsumerRecord]]:
        """The messages before `end`, in batches. Raises `OffsetOutOfRangeError` if they are no longer kept."""
        one = self.partitions[partition]
        while offset < end:
            self.seek(offset, partition)
            try:
                records = (await self.consumer.getmany(one, timeout_ms=50)).get(one, [])
                offset = await self.consumer.position(one)
            finally:
                # A fetch that waits at the end would hold up the next request on its connection.
                self.consumer.pause(one)
            if records := [record for record in records if record.offset < end]:
                yield records

    async def read_all(self) -> AsyncGenerator[ConsumerRecord]:
        async for records in self.read_from(*await self.bounds()):
            for record in records:
                yield record

    async def some_from(self, offset: int, partition: int = 0) -> list[ConsumerRecord]:
        """The first few messages at or after that offset; none if the topic ends before."""
        first, end = await self.bounds(partition)
        return await anext(self.read_from(max(first, offset), end, partition), [])

    async def first_at(self, offset: int) -> ConsumerRecord | None:
        return next(iter(await self.some_from(offset)), None)

    async def last(self, before: int | None = None) -> ConsumerRecord | None:
        """The newest message, or the newest before an offset. Offsets of transaction markers hold none."""
        first, end = await self.bounds()
        end, span = end if before is None else min(before, end), 2
        while end > first:
            start = max(first, end - span)
            if batches := [records async for records in self.read_from(start, end)]:
                return batches[-1][-1]
            end, span = start, 4 * span
        return None

    async def pump(self, wake: asyncio.Event, on_gap: Callable[[int, int, int], None] | None = None) -> None:
        """Stops fetching for a queue that is full. `on_gap` hears of a partition and the offsets that it has lost."""
        while True:
            try:
                fetched = await self.consumer.getmany(timeout_ms=1000)
            except OffsetOutOfRangeError as error:
                if on_gap is None:
                    raise
                for one, offset in error.args[0].items():
                    first = (await self.firsts())[one.partition]
                    if offset < first:
                        on_gap(one.partition, offset, first)
                    self.seek(first, one.partition)
                continue
            for one, records in fetched.items():
                queue = self.queues[one.partition]
                queue.extend(records)
                if len(queue) >= HELD_PER_PARTITION:
                    self.consumer.pause(one)
                wake.set()

    def refill(self) -> None:
        """Call after taking from the queues."""
        for one in self.consumer.paused():
            if len(self.queues[one.partition]) < HELD_PER_PARTITION:
                self.consumer.resume(one)
