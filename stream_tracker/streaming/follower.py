"""Follows the service's topics from their start: for `collect`, the dashboard, and any program of yours."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, PATIENCE_S, close_quietly, connected
from stream_tracker.streaming.kafka.feed import new_consumer, raw_lag, read
from stream_tracker.streaming.state.journal import JournalPlace
from stream_tracker.streaming.wire import DeadLetter, Taken

_FOLLOWED = (topics.JOURNAL, topics.EVENTS, topics.DEAD_LETTERS, *topics.COMPACTED)
_CHECK_S = 1.0


@dataclass(frozen=True)
class TrackRemoved:
    """The track was merged or dissolved."""

    track_id: str


Followed = (
    AnyEvent
    | Assignment
    | TrackRecord
    | TrackRemoved
    | SiteRecord
    | ClusterRecord
    | Settings
    | DeadLetter
    | ReducedTracklet
)


class Follower:
    """Events and dead letters come once each, and every tracklet that the catalogue took, repeats included.
    Of the other records the last one stands. Order holds within a kind, not between kinds.

    `problem` says why it is not `connected`. `caught_up` turns true when all that was there at first has been given.
    `lag` is the count of raw messages that the catalogue has yet to take, and `last_event_at` the Unix time at
    which the newest event was sent. `letters_known` bounds its memory: a dead letter that comes again after more than
    that many others is given again.
    """

    def __init__(self, broker: Broker, letters_known: float = math.inf) -> None:
        self._broker, self._letters_known = broker, letters_known
        self.problem: str | None = "connecting to the broker"
        self.caught_up = False
        self.lag = 0
        self.last_event_at: float | None = None
        self._topics = {broker.name(topic.suffix): topic for topic in _FOLLOWED}
        self._offsets = {TopicPartition(name, 0): 0 for name in self._topics}
        self._journal = JournalPlace()
        self._raw_offsets: dict[int, int] = {}
        self._last_event_id = 0
        self._letter_ids: OrderedDict[str, None] = OrderedDict()

    @property
    def connected(self) -> bool:
        return self.problem is None

    async def batches(self, patient: bool = True) -> AsyncGenerator[list[Followed]]:
        """Never ends; a batch is empty when all is quiet. Unless `patient`, raises `RefusedError` if the broker or
        the topics are not there at the start."""
        while True:
            consumer = None
            try:
                raw_partitions = await self._find_topics()
                consumer = new_consumer(self._broker)
                await asyncio.wait_for(consumer.start(), PATIENCE_S)
                patient = True
                async for batch in self._follow(consumer, raw_partitions):
                    yield batch
            except RefusedError as error:
                if not patient:
                    raise
                self.problem = str(error)
            except BROKER_ERRORS:
                self.problem = f"the broker at {self._broker.address} does not answer"
            finally:
                if consumer:
                    await close_quietly(consumer.stop())
            yield []
            await asyncio.sleep(0.5)

    async def _find_topics(self) -> int:
        async with connected(self._broker) as admin:
            counts = await topics.partition_counts(admin, self._broker)
        if not counts.keys() >= {topics.RAW, *_FOLLOWED}:
            raise RefusedError(
                f"the broker has no topics of a service with the prefix {self._broker.prefix}: "
                "start `stream-tracker run`, or check --prefix"
            )
        return counts[topics.RAW]

    async def _follow(self, consumer: AIOKafkaConsumer, raw_partitions: int) -> AsyncGenerator[list[Followed]]:
        raw = [TopicPartition(self._broker.name(topics.RAW.suffix), number) for number in range(raw_partitions)]
        consumer.assign(list(self._offsets))
        for partition, offset in self._offsets.items():
            consumer.seek(partition, offset)
        ends = await asyncio.wait_for(consumer.end_offsets(list(self._offsets)), PATIENCE_S)
        self.problem, checked = None, 0.0
        while True:
            batch: list[Followed] = []
            # Asking is also how a broker that has gone is noticed: a fetch just stays empty.
            if time.monotonic() - checked > _CHECK_S:
                async with asyncio.timeout(PATIENCE_S):
                    self.lag = await raw_lag(consumer, raw, self._raw_offsets)
                    if not self.caught_up:
                        self.caught_up = all([await consumer.position(one) >= end for one, end in ends.items()])
                checked = time.monotonic()
            for partition, records in (await consumer.getmany(timeout_ms=500, max_records=2000)).items():
                self._offsets[partition] = records[-1].offset + 1
                for record in records:
                    batch += self._items(self._topics[partition.topic], record)
            yield batch

    def _items(self, topic: topics.Topic, record: ConsumerRecord) -> Iterator[Followed]:
        if record.value is None:
            if topic is topics.CATALOG and record.key:
                yield TrackRemoved(record.key.decode(errors="replace"))
        elif (message := read(record, topic.kind)) is None:
            return
        elif topic is topics.JOURNAL:
            if self._journal.admit(message, record.offset) and isinstance(taken := message.item, Taken):
                self._raw_offsets[taken.origin.partition] = taken.origin.offset
                if taken.tracklet:
                    yield taken.tracklet
        elif topic is topics.EVENTS:
            if message.event_id > self._last_event_id:
                self._last_event_id, self.last_event_at = message.event_id, record.timestamp / 1000
                yield message
        elif topic is not topics.DEAD_LETTERS:
            yield message
        elif message.letter_id not in self._letter_ids:
            self._letter_ids[message.letter_id] = None
            if len(self._letter_ids) > self._letters_known:
                self._letter_ids.popitem(last=False)
            yield message
