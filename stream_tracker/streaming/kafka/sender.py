"""Sending in order: a partition's next batch leaves only when the one before is stored, so a failure leaves no hole."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import DefaultPartitioner

from stream_tracker.messages.codec import encode
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import FAILOVER_S, close_quietly
from stream_tracker.streaming.kafka.topics import Topic
from stream_tracker.streaming.wire import MAX_MESSAGE_BYTES

SCHEMA_VERSION = 1
_BATCH_BYTES = 512 * 1024
# The broker aborts a transaction after a minute, and a large snapshot can take longer.
_LONGEST_TRANSACTION_S = 20.0


class Parcel(NamedTuple):
    topic: Topic
    value: bytes | None
    key: bytes | None = None
    partition: int = 0


def parcel(topic: Topic, message: Any, key: str | None = None, partition: int = 0) -> Parcel:
    """A message of None is a tombstone."""
    return Parcel(topic, None if message is None else encode(message), None if key is None else key.encode(), partition)


def partition_of(key: str, partitions: int) -> int:
    """The one that Kafka's Java client would choose."""
    choices = list(range(partitions))
    return DefaultPartitioner()(key.encode(), choices, choices)


class Sender:
    """Batches are compressed, and a retry never stores one twice. Tasks may share it, each with its own partitions."""

    def __init__(self, broker: Broker, producer: AIOKafkaProducer, transactional: bool) -> None:
        self._broker, self._producer = broker, producer
        self.transactional, self.in_transaction = transactional, False
        self._busy, self._began = asyncio.Lock(), 0.0

    @classmethod
    async def open(cls, broker: Broker, transactional_id: str | None = None) -> "Sender":
        """A transactional id fences its earlier holder, and aborts what that had not committed."""
        producer = AIOKafkaProducer(
            **broker.client_options(),
            acks="all",
            compression_type="zstd",
            max_batch_size=_BATCH_BYTES,
            max_request_size=MAX_MESSAGE_BYTES,
            retry_backoff_ms=20,
            enable_idempotence=True,
            transactional_id=transactional_id,
        )
        try:
            await asyncio.wait_for(producer.start(), FAILOVER_S)
        except BaseException:
            await close_quietly(producer.stop())
            raise
        return cls(broker, producer, transactional_id is not None)

    async def close(self) -> None:
        await close_quietly(self._producer.stop())

    async def send(self, parcels: Iterable[Parcel]) -> int:
        """Returns once all are stored, with the last offset of the first parcel's partition (-1 if there is none).

        A transactional sender adds them to its transaction, which stays open until `commit`, or until it is old.
        """
        queues: dict[tuple[str, int], list[Parcel]] = defaultdict(list)
        for one in parcels:
            queues[one.topic.suffix, one.partition].append(one)
        if not queues:
            return -1
        if time.monotonic() - self._began > _LONGEST_TRANSACTION_S:
            await self.commit()
        async with self._busy, asyncio.timeout(FAILOVER_S):
            if self.transactional and not self.in_transaction:
                await self._producer.begin_transaction()
                self.in_transaction, self._began = True, time.monotonic()
            return (await asyncio.gather(*map(self._send_in_order, queues.values())))[0]

    async def commit(self) -> None:
        """End the open transaction, if there is one."""
        async with self._busy, asyncio.timeout(FAILOVER_S):
            if self.in_transaction:
                await self._producer.commit_transaction()
                self.in_transaction = False

    async def _send_in_order(self, parcels: list[Parcel]) -> int:
        topic, partition = parcels[0].topic, parcels[0].partition
        headers = [("schema", f"{topic.schema}.v{SCHEMA_VERSION}".encode())]

        async def store(batch: Any) -> int:
            count = batch.record_count()
            stored = await self._producer.send_batch(batch, self._broker.name(topic.suffix), partition=partition)
            return (await stored).offset + count - 1

        batch = self._producer.create_batch()
        for one in parcels:
            # An empty batch takes a record of any size.
            while batch.append(key=one.key, value=one.value, timestamp=None, headers=headers) is None:
                await store(batch)
                batch = self._producer.create_batch()
        return await store(batch)
