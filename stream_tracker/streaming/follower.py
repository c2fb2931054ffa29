"""Follows the service's topics: for `collect`, the dashboard, and any program of yours."""

import asyncio
import logging
import math
import time
from collections import OrderedDict
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError
from stream_tracker.streaming.clients.reading_plan import ReadingPlan, plan_reading
from stream_tracker.streaming.errors import LoginError, RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import ACCESS_ERRORS, BROKER_ERRORS, PATIENCE_S, close_quietly
from stream_tracker.streaming.kafka.feed import Feed, new_consumer, read
from stream_tracker.streaming.kafka.lag import RawLag
from stream_tracker.streaming.state.journal import JournalPlace
from stream_tracker.streaming.wire import DeadLetter, JournalEntry, Taken, TrackletTaken

_CHECK_S = 1.0

log = logging.getLogger(__name__)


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
    | TrackletTaken
)


class Follower:
    """Events and dead letters come once each, and every tracklet that the catalogue took, repeats included.
    Of the other records the last one stands. Order holds within a kind, not between kinds.

    `problem` says why it is not `connected`. `caught_up` turns true when all that was there at first has been given.
    `lag` is the count of raw messages that the catalogue has yet to take, and `last_event_at` the Unix time at
    which the newest event was sent. `letters_known` bounds its memory: a dead letter that comes again after more than
    that many others is given again.

    With `brief`, which is faster, a track comes as a `BriefTrack` and a tracklet as a `TrackletTaken`. With `days`,
    events, tracklets, assignments and dead letters begin about that long before the newest event, on the observation
    clock; `skipped_history` then says whether there were earlier ones.
    """

    def __init__(
        self, broker: Broker, letters_known: float = math.inf, brief: bool = False, days: float | None = None
    ) -> None:
        self._broker, self._letters_known, self._brief, self._days = broker, letters_known, brief, days
        self.problem: str | None = "connecting to the broker"
        self.caught_up = self.skipped_history = False
        self.lag = 0
        self.last_event_at: float | None = None
        self._offsets: dict[topics.Topic, int] = {}
        self._journal = JournalPlace()
        self._raw_offsets: dict[int, int] = {}
        self._last_event_id, self._last_tracklet = 0, (0, 0)
        self._letter_ids: OrderedDict[str, None] = OrderedDict()
        self._track_ids: set[str] = set()
        self._doubted_ids: set[str] = set()
        self._read_at = math.inf

    @property
    def connected(self) -> bool:
        return self.problem is None

    async def batches(self, patient: bool = True) -> AsyncGenerator[list[Followed]]:
        """Never ends; a batch is empty when all is quiet. Raises `RefusedError` if the broker turns it away; and
        unless `patient`, if the broker or the topics are not there at the start."""
        while True:
            consumer = raw = None
            try:
                plan = await plan_reading(self._broker, self._brief, None if self._offsets else self._days)
                self.skipped_history |= bool(plan.starts)
                self._offsets = plan.starts | self._offsets
                consumer = new_consumer(self._broker)
                async with asyncio.timeout(3 * PATIENCE_S):
                    await consumer.start()
                    raw = await Feed.open(self._broker, topics.RAW, plan.raw_partitions, committed=True)
                patient = True
                async for batch in self._follow(consumer, plan, RawLag(raw)):
                    yield batch
                continue
            except RefusedError as error:
                if isinstance(error, LoginError) or not patient:
                    raise
                self.problem = str(error)
            except ACCESS_ERRORS as error:
                raise RefusedError(f"the broker does not let this user read the service's topics: {error}") from None
            except OffsetOutOfRangeError:
                pass
            except BROKER_ERRORS:
                self.problem = f"the broker at {self._broker.address} does not answer"
            finally:
                closing = [close_quietly(one.stop()) for one in (consumer, raw and raw.consumer) if one]
                await asyncio.gather(*closing)
            yield []
            await asyncio.sleep(0.5)

    async def _follow(
        self, consumer: AIOKafkaConsumer, plan: ReadingPlan, lag: RawLag
    ) -> AsyncGenerator[list[Followed]]:
        """Returns when it needs a new plan."""
        places = {topic: TopicPartition(self._broker.name(topic.suffix), 0) for topic in plan.followed}
        topic_at = {place: topic for topic, place in places.items()}
        if self._was_away(plan) or plan.tracks not in self._offsets:
            self._offsets[plan.tracks], self._doubted_ids = 0, set(self._track_ids)
        ends = await self._seek(consumer, places)
        self.problem, checked, self._read_at = None, 0.0, time.time()
        while not self._was_away(plan):
            batch: list[Followed] = []
            fetched = await consumer.getmany(timeout_ms=500 if self.caught_up else 50, max_records=2000)
            if self._was_away(plan):
                return
            self._read_at = time.time()
            for place, records in fetched.items():
                self._offsets[topic_at[place]] = records[-1].offset + 1
                for record in records:
                    batch += self._items(topic_at[place], record)
            behind = {topic for topic, place in places.items() if await consumer.position(place) < ends[place]}
            if self._doubted_ids and plan.tracks not in behind:
                batch += map(TrackRemoved, sorted(self._doubted_ids))
                self._track_ids, self._doubted_ids = self._track_ids - self._doubted_ids, set()
            # Asking is also how a broker that has gone is noticed: a fetch just stays empty.
            if time.monotonic() - checked > _CHECK_S or not (behind or self.caught_up):
                try:
                    self.lag = await asyncio.wait_for(lag.measure(self._raw_offsets), PATIENCE_S)
                except BROKER_ERRORS:
                    yield batch
                    raise
                checked = time.monotonic()
            self.caught_up |= not behind
            yield batch
            if topics.JOURNAL in places and places.get(topics.PROGRESS) in fetched:
                return

    def _was_away(self, plan: ReadingPlan) -> bool:
        """So long that the removal of a track may have been compacted away. The tracks are then read anew."""
        return time.time() - self._read_at > plan.tombstones_kept_s / 2

    async def _seek(
        self, consumer: AIOKafkaConsumer, places: dict[topics.Topic, TopicPartition]
    ) -> dict[TopicPartition, int]:
        """Returns the ends."""
        partitions = list(places.values())
        async with asyncio.timeout(3 * PATIENCE_S):
            firsts, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
        consumer.assign(partitions)
        for topic, place in places.items():
            offset = self._offsets.get(topic, 0)
            if offset and not firsts[place] <= offset <= ends[place]:
                log.warning("%s no longer has offset %d, so messages may be missing", place.topic, offset)
            self._offsets[topic] = offset if firsts[place] <= offset <= ends[place] else firsts[place]
            consumer.seek(place, self._offsets[topic])
        return ends

    def _items(self, topic: topics.Topic, record: ConsumerRecord) -> Iterator[Followed]:
        if topic in (topics.CATALOG, topics.TRACKS) and record.key:
            track_id = record.key.decode(errors="replace")
            self._doubted_ids.discard(track_id)
            (self._track_ids.discard if record.value is None else self._track_ids.add)(track_id)
            if record.value is None:
                yield TrackRemoved(track_id)
        if record.value is None or (message := read(record, topic.kind)) is None:
            return
        if topic is topics.JOURNAL:
            yield from self._of_entry(message, record.offset)
        elif topic is topics.TRACKLETS:
            if (message.number, message.replacement) > self._last_tracklet:
                self._last_tracklet = message.number, message.replacement
                yield from [message] if self._brief else _reduced(message)
        elif topic is topics.PROGRESS:
            self._raw_offsets = message.raw_offsets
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

    def _of_entry(self, entry: JournalEntry, offset: int) -> Iterator[Followed]:
        if self._journal.admit(entry, offset) and isinstance(taken := entry.item, Taken):
            self._raw_offsets[taken.origin.partition] = taken.origin.offset
            if taken.tracklet and (entry.number, 0) > self._last_tracklet:
                self._last_tracklet = entry.number, 0
                brief = TrackletTaken(entry.number, taken.tracklet.tracklet, None, taken.letter_id)
                yield brief if self._brief else taken.tracklet


def _reduced(taken: TrackletTaken) -> list[ReducedTracklet]:
    from stream_tracker.observations.intake import reduce_tracklet

    try:
        return [reduce_tracklet(taken.tracklet, taken.site)] if taken.site else []
    except UnusableTrackletError as error:
        log.warning("tracklet %r was taken, but this release cannot use it: %s", taken.tracklet.tracklet_id, error)
        return []
