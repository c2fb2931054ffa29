"""Sending in order: a partition's next batch leaves only when the one before is stored, so a failure leaves no hole."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, errors

from stream_tracker.messages.codec import encode
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import close_quietly
from stream_tracker.streaming.kafka.topics import Topic
from stream_tracker.streaming.wire import MAX_MESSAGE_BYTES

SCHEMA_VERSION = 1
_BATCH_BYTES = 512 * 1024
_TIMEOUT_S = 60
_UNSUPPORTED = (errors.UnknownError, errors.UnsupportedVersionError, errors.IncompatibleBrokerVersion)

log = logging.getLogger(__name__)


class Parcel(NamedTuple):
    topic: Topic
    value: bytes | None
    key: bytes | None = None
    partition: int = 0


def parcel(topic: Topic, message: Any, key: str | None = None, partition: int = 0) -> Parcel:
    """A message of None is a tombstone."""
    return Parcel(topic, None if message is None else encode(message), None if key is None else key.encode(), partition)


class Sender:
    def __init__(self, broker: Broker, producer: AIOKafkaProducer, transactional: bool) -> None:
        self._broker, self._producer = broker, producer
        self.transactional = transactional

    @classmethod
    async def open(cls, broker: Broker, transactional_id: str | None = None, idempotent: bool = False) -> "Sender":
        """A transactional id fences its earlier holder. A broker that lacks what is asked gets a plain sender."""
        producer = AIOKafkaProducer(
            **broker.client_options(),
            acks="all",
            max_batch_size=_BATCH_BYTES,
            max_request_size=MAX_MESSAGE_BYTES,
            retry_backoff_ms=20,
            enable_idempotence=idempotent,
            transactional_id=transactional_id,
        )
        try:
            await asyncio.wait_for(producer.start(), _TIMEOUT_S)
        except BaseException as error:
            await close_quietly(producer.stop())
            if not (isinstance(error, _UNSUPPORTED) and (transactional_id or idempotent)):
                raise
            log.warning("the broker offers no %s; going on without", "idempotence" if idempotent else "transactions")
            return await cls.open(broker)
        return cls(broker, producer, transactional_id is not None)

    async def close(self) -> None:
        await close_quietly(self._producer.stop())

    async def send(self, parcels: Iterable[Parcel]) -> int:
        """Returns once all are stored, with the last offset of the first parcel's partition (-1 if there is none)."""
        queues: dict[tuple[str, int], list[Parcel]] = defaultdict(list)
        for one in parcels:
            queues[one.topic.suffix, one.partition].append(one)
        if not queues:
            return -1
        async with asyncio.timeout(_TIMEOUT_S):
            if self.transactional:
                await self._producer.begin_transaction()
            offsets = await asyncio.gather(*map(self._send_in_order, queues.values()))
            if self.transactional:
                await self._producer.commit_transaction()
        return offsets[0]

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
