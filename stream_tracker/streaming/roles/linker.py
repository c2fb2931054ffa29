"""The linker role: every linker reads the whole pool, and the consumer group shares out the searches."""

import asyncio
import contextlib
import logging
import time
from collections import deque

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stream_tracker.messages.exchange import LEAD
from stream_tracker.streaming.config import GROUP_SESSION_S, METADATA_AGE_S, Post
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import Feed, new_consumer, read
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel
from stream_tracker.streaming.monitoring.metrics import LinkerMetrics
from stream_tracker.streaming.roles.linker_pool import LinkerCheckpoint, Mark, Pool
from stream_tracker.streaming.roles.process import Vitals
from stream_tracker.streaming.roles.warm_up import warm_up_linker
from stream_tracker.streaming.state.checkpoints import Checkpoints, Upload
from stream_tracker.streaming.waiting import first_to_end
from stream_tracker.streaming.wire import Answer, Search

_LONGEST_STEP_S = 0.03
_COMMIT_S = 1.0
# About what it takes to read and apply a notice again after a restart. Searches are not done again.
_NOTICE_S = 3e-4

log = logging.getLogger(__name__)


async def serve(post: Post, vitals: Vitals) -> None:
    broker, metrics = post.config.broker, LinkerMetrics()
    warm_up_linker()
    checkpoints = Checkpoints(post, LinkerCheckpoint, topics.POOL_SNAPSHOTS, metrics)
    notices = await Feed.open(broker, topics.UNCORRELATED)
    pool = await _recover(notices, checkpoints, metrics)
    # Only a linker that has caught up joins: the catalogue waits for the slowest.
    group = new_consumer(
        broker,
        group_id=broker.name("linkers"),
        group_instance_id=post.member,
        session_timeout_ms=GROUP_SESSION_S * 1000,
        rebalance_timeout_ms=2 * GROUP_SESSION_S * 1000,
        heartbeat_interval_ms=1000,
        metadata_max_age_ms=METADATA_AGE_S * 1000,
        # A search that has expired is asked again.
        auto_offset_reset="earliest",
    )
    group.subscribe([broker.name(topics.SEARCHES.suffix)])
    await group.start()
    role = _Linker(post, vitals, pool, notices, group, metrics)
    sender = await Sender.open(broker)
    await checkpoints.plan_snapshot()
    vitals.metrics, vitals.ready, vitals.has_state = metrics, True, True
    log.info("ready", extra={"member": post.member})
    await first_to_end(role.run(sender, checkpoints), role.hear(), notices.pump(vitals.wake))


async def _recover(notices: Feed, checkpoints: Checkpoints[LinkerCheckpoint], metrics: LinkerMetrics) -> Pool:
    """From the newer of its checkpoint and the snapshot; without either, from all the notices that are kept."""
    saved = None
    for candidate in checkpoints.readable():
        if await _is_on_topic(candidate.mark, notices):
            saved = candidate
            break
        log.warning("a checkpoint is not of the notices on this broker, and is passed over")
    snapshot = await checkpoints.snapshots.newest()
    if snapshot and snapshot.end.number > (saved.mark.number if saved else 0):
        candidate = await checkpoints.snapshots.load(snapshot, LinkerCheckpoint)
        if candidate and await _is_on_topic(candidate.mark, notices):
            log.info("starting from the snapshot at notice %d", candidate.mark.number)
            saved = candidate
    pool, began, (first, end) = Pool(saved, metrics), time.monotonic(), await notices.bounds()
    async for records in notices.read_from(max(first, pool.applied.offset + 1), end):
        for record in records:
            pool.receive(record)
        pool.settle()
    notices.seek(end)
    checkpoints.note_work(time.monotonic() - began)
    return pool


async def _is_on_topic(mark: Mark, notices: Feed) -> bool:
    if mark.offset < (await notices.firsts())[0]:
        return True
    record = await notices.first_at(mark.offset)
    return record is not None and mark.is_at(record)


class _Linker:
    def __init__(
        self, post: Post, vitals: Vitals, pool: Pool, notices: Feed, group: AIOKafkaConsumer, metrics: LinkerMetrics
    ) -> None:
        self._member, self._vitals, self._metrics = post.member, vitals, metrics
        self._pool, self._notices, self._group = pool, notices, group
        self._asked: dict[int, tuple[Search, TopicPartition, int]] = {}
        self._heard: dict[TopicPartition, int] = {}
        self._propagations: deque[Search] = deque(maxlen=LEAD)  # an older one's review has been done without it

    async def hear(self) -> None:
        while True:
            for partition, records in (await self._group.getmany(timeout_ms=1000)).items():
                for record in records:
                    if (search := read(record, Search)) and search.propagation:
                        self._propagations.append(search)
                    elif search and search.number >= self._pool.answered_before:
                        self._asked.setdefault(search.number, (search, partition, record.offset))
                self._heard[partition] = records[-1].offset + 1
                self._vitals.wake.set()

    async def run(self, sender: Sender, checkpoints: Checkpoints[LinkerCheckpoint]) -> None:
        vitals, pool, committed_at = self._vitals, self._pool, time.monotonic()
        while not vitals.stopping:
            applied = pool.applied
            queue = self._notices.queues[0]
            while queue:
                pool.receive(queue.popleft())
            self._notices.refill()
            self._asked = {number: one for number, one in self._asked.items() if number >= pool.answered_before}
            due = [self._asked[number][0] for number in sorted(self._asked) if number <= pool.received]
            # A thread does the work, so that heartbeats go on through a long search.
            answers = await asyncio.to_thread(self._answer_some, due) if due else []
            wanted = [self._propagations.popleft() for _ in range(len(self._propagations))]
            propagated = await asyncio.to_thread(self._answer_some, wanted) if wanted else []
            self._propagations.extend(wanted[len(propagated) :])
            with vitals.waiting_for("the broker"):
                await sender.send(propagated + answers)
            for search in due[: len(answers)]:
                del self._asked[search.number]
            self._metrics.searches.inc(len(answers))
            self._metrics.propagations.inc(len(propagated))
            pool.settle()
            if pool.applied is not applied:
                checkpoints.note_work((pool.applied.number - applied.number) * _NOTICE_S)
            if time.monotonic() - committed_at > _COMMIT_S:
                committed_at = time.monotonic()
                await self._commit()
            if checkpoints.is_due(may_upload=bool(upload := self._upload(sender))):
                checkpoints.save(pool.checkpoint, upload)
            if len(answers) == len(due) and not self._propagations:
                await vitals.sleep(_COMMIT_S)
        await self._commit()
        await checkpoints.save_now(pool.checkpoint, self._upload(sender))

    def _upload(self, sender: Sender) -> Upload | None:
        """All linkers hold the same pool, so only the one with the first partition stores snapshots."""
        is_first = any(one.partition == 0 for one in self._group.assignment())
        return Upload(sender, self._pool.applied.number, []) if is_first and self._pool.applied.number else None

    def _answer_some(self, due: list[Search]) -> list[Parcel]:
        deadline, answers = time.monotonic() + _LONGEST_STEP_S, []
        for search in due:
            proposal, trajectories = self._pool.answer(search)
            answers.append(parcel(topics.PROPOSALS, Answer(search.number, self._member, proposal, 1, trajectories)))
            if time.monotonic() > deadline:
                break
        return answers

    async def _commit(self) -> None:
        """Up to the first search that is unanswered, which whoever takes over the partition then hears."""
        mine = self._group.assignment()
        self._metrics.partitions.set(len(mine))
        offsets = {partition: offset for partition, offset in self._heard.items() if partition in mine}
        self._heard = {}
        for _, partition, offset in self._asked.values():
            if partition in offsets:
                self._heard[partition] = max(self._heard.get(partition, 0), offsets[partition])
                offsets[partition] = min(offsets[partition], offset)
        if offsets:
            # In a rebalance or a failover it fails, and a few searches are then done twice.
            with contextlib.suppress(KafkaError, TimeoutError):
                await asyncio.wait_for(self._group.commit(offsets), _COMMIT_S)
