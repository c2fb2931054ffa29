"""Reading partitions from offsets that the reader keeps itself, with a bound on what is held in memory."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from typing import Any, TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream_tracker.messages.codec import decode
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.topics import Topic

T = TypeVar("T")

HELD_PER_PARTITION = 500
_SHORTEST_REST_S, _LONGEST_REST_S = 0.004, 0.025

log = logging.getLogger(__name__)


def space_empty_fetches(consumer: AIOKafkaConsumer) -> None:
    """Kafka holds a fetch until it has something, and then this changes nothing. A broker that answers at once
    would be asked again at once, and the consumer would spin. aiokafka has no setting for that."""
    fetch, rest_s = consumer._fetcher._proc_fetch_request, _SHORTEST_REST_S

    async def spaced(*arguments: Any) -> bool:
        nonlocal rest_s
        began = time.monotonic()
        if await fetch(*arguments):
            rest_s = _SHORTEST_REST_S
            return True
        # As in the fetch itself: aiokafka cancels these tasks and then awaits them.
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(began + rest_s - time.monotonic())
        rest_s = min(1.5 * rest_s, _LONGEST_REST_S)
        return False

    consumer._fetcher._proc_fetch_request = spaced


class _Consumer(AIOKafkaConsumer):
    async def start(self) -> None:
        await super().start()
        space_empty_fetches(self)


def new_consumer(broker: Broker, **options: Any) -> AIOKafkaConsumer:
    # One fetch is in flight for each broker, so a resumed partition waits out the long poll of the others.
    return _Consumer(
        **broker.client_options(),
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        # Transactions only fence. What a killed writer stored is as valid as the rest, and every reader must count it.
        isolation_level="read_uncommitted",
        fetch_max_wait_ms=100,
        **options,
    )


def read(record: ConsumerRecord, kind: type[T]) -> T | None:
    """The message, or None if a stranger wrote something else to one of the service's own topics."""
    try:
        return decode(record.value or b"", kind)
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        log.error("skipped %s[%d] offset %d: %s", record.topic, record.partition, record.offset, error)
        return None


async def raw_lag(consumer: AIOKafkaConsumer, raw: list[TopicPartition], taken: Mapping[int, int]) -> int:
    """How many raw messages lie past the last offset taken from each partition."""
    firsts, ends = await consumer.beginning_offsets(raw), await consumer.end_offsets(raw)
    return sum(max(ends[one] - max(firsts[one], taken.get(one.partition, -1) + 1), 0) for one in raw)


class Feed:
    """One topic. `pump` fills a queue for each partition, and stops fetching for a queue that is full."""

    def __init__(self, consumer: AIOKafkaConsumer, name: str, partitions: int) -> None:
        self.consumer = consumer
        self.partitions = [TopicPartition(name, number) for number in range(partitions)]
        self.queues: list[deque[ConsumerRecord]] = [deque() for _ in self.partitions]

    @classmethod
    async def open(cls, broker: Broker, topic: Topic, partitions: int = 1) -> "Feed":
        feed = cls(new_consumer(broker), broker.name(topic.suffix), partitions)
        await feed.consumer.start()
        feed.consumer.assign(feed.partitions)
        return feed

    def seek(self, offset: int, partition: int = 0) -> None:
        self.consumer.seek(self.partitions[partition], offset)

    async def bounds(self, partition: int = 0) -> tuple[int, int]:
        """The first offset that is still kept, and the end."""
        one = self.partitions[partition]
        return (await self.consumer.beginning_offsets([one]))[one], (await self.consumer.end_offsets([one]))[one]

    async def read_from(self, offset: int, end: int) -> AsyncIterator[list[ConsumerRecord]]:
        """The first partition up to `end`, and perhaps further. Not for use beside `pump`."""
        self.seek(offset)
        while await self.consumer.position(self.partitions[0]) < end:
            for records in (await self.consumer.getmany(timeout_ms=100)).values():
                yield records

    async def first_at(self, offset: int) -> ConsumerRecord | None:
        """The first message at or after that offset, unless the topic ends before."""
        one = self.partitions[0]
        first, end = await self.bounds()
        self.seek(first)
        # Some brokers give too low an end offset; a fetch tells the true one.
        if first < end <= offset:
            await self.consumer.getmany(timeout_ms=2000, max_records=1)
            end = max(end, self.consumer.highwater(one) or 0)
        if offset < end:
            async for records in self.read_from(max(first, offset), end):
                return records[0]
        return None

    async def pump(self, wake: asyncio.Event) -> None:
        while True:
            for one, records in (await self.consumer.getmany(timeout_ms=1000)).items():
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
