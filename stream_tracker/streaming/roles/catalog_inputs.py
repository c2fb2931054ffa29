"""What the leading catalogue takes next: the operator's news, then linkers' answers, then tracklets."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

from stream_tracker.messages.exchange import LEAD, SiteGiven
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import HELD_PER_PARTITION, Feed, read
from stream_tracker.streaming.kafka.lag import RawLag
from stream_tracker.streaming.monitoring.losses import Losses
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.roles.answers import Answers
from stream_tracker.streaming.roles.correction_inputs import CorrectionInputs
from stream_tracker.streaming.roles.merge import Merge, Waiting
from stream_tracker.streaming.roles.operator_inputs import OperatorInputs
from stream_tracker.streaming.roles.readmission import Readmission
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog, Work
from stream_tracker.streaming.state.tracklet_ids import with_own_id
from stream_tracker.streaming.wire import Given, Reduced, Taken

_RAW_ENDS_S = 0.02
_LAG_S = 0.5


class Inputs:
    """`planned` comes before all else."""

    def __init__(
        self,
        post: Post,
        journalled: JournalledCatalog,
        givens: OperatorInputs,
        losses: Losses,
        wake: asyncio.Event,
        feeds: list[Feed],
        on_fault: Callable[[], None],
    ) -> None:
        self._config, self._journalled, self._wake = post.config, journalled, wake
        self.givens, self.losses = givens, losses
        self._raw, self._reduced, self._proposals, letters, corrections = feeds
        self._corrections = CorrectionInputs(corrections, journalled.books)
        self._readmission = Readmission(post, letters, journalled, givens.site_file)
        self._merge = Merge(len(self._reduced.queues), post.config.merge_wait_s, journalled.raw_offsets)
        self._arrival = asyncio.Event()
        self._after_gap: set[int] = set()
        # About how many tracklets pass between a search and its answer, where the catalogue goes on meanwhile.
        self.usual_lead = LEAD if post.config.lead_grows else post.config.max_lead
        self._answers = Answers(
            journalled, self._proposals.queues[0], None if post.config.lead_grows else self.usual_lead, on_fault
        )
        self.planned: deque[Work] = deque()
        books = journalled.books
        for partition in range(len(self._reduced.queues)):
            self._reduced.seek(books.reduced_offsets.get(partition, -1) + 1, partition)
        self._proposals.seek(books.proposals_offset + 1)

    @classmethod
    async def open(
        cls,
        post: Post,
        journalled: JournalledCatalog,
        givens: OperatorInputs,
        losses: Losses,
        wake: asyncio.Event,
        on_fault: Callable[[], None],
    ) -> "Inputs":
        wanted = topics.RAW, topics.REDUCED, topics.PROPOSALS, topics.DEAD_LETTERS, topics.CORRECTIONS
        opening = (Feed.open(post.config.broker, t, post.partitions[t.suffix], t is topics.RAW) for t in wanted)
        feeds = await asyncio.gather(*opening)
        books = journalled.books
        if books.rebuilt:
            # The offsets may be of messages that the broker has lost. What was taken before is passed over.
            books.reduced_offsets = {number: first - 1 for number, first in enumerate(await feeds[1].firsts())}
            books.proposals_offset, books.rebuilt = (await feeds[2].firsts())[0] - 1, False
        return cls(post, journalled, givens, losses, wake, feeds, on_fault)

    def jobs(self, metrics: CatalogMetrics) -> list[Coroutine[Any, Any, None]]:
        """These must run beside the leader."""
        return [
            self._reduced.pump(self._wake, self._note_gap),
            # A search whose answer has expired is asked again.
            self._proposals.pump(self._wake, lambda *_: None),
            self._readmission.run(self._wake),
            self._corrections.run(self._wake),
            self._follow_raw_ends(),
            self._follow_lag(metrics),
        ]

    @property
    def held(self) -> int:
        """How many reduced tracklets wait in memory."""
        return sum(len(queue) + self._merge.held(i) for i, queue in enumerate(self._reduced.queues))

    @property
    def due(self) -> float:
        """When a tracklet or an answer that is held back may be taken, on the monotonic clock."""
        return min(self._answers.due, self._merge.due if self._journalled.lead < self._answers.max_lead else math.inf)

    def admit(self) -> None:
        """Move what has been fetched into the merge."""
        now = time.monotonic()
        for partition, queue in enumerate(self._reduced.queues):
            while queue and self._merge.held(partition) < HELD_PER_PARTITION:
                record = queue.popleft()
                if message := read(record, Reduced):
                    self._merge.add(partition, record.offset, message, now)
        if self._merge.wants_raw_ends:
            self._arrival.set()
        self._reduced.refill()
        self._proposals.refill()

    def next_work(self) -> Work | None:
        """The caller must apply it before it asks again."""
        journalled = self._journalled
        if self.planned:
            return self.planned.popleft()
        if answered := self._answers.take(self.held):
            return answered
        if ordered := self._corrections.take():
            return ordered
        while journalled.lead < self._answers.max_lead:
            if readmitted := self._readmission.take():
                return readmitted
            if not (waiting := self._merge.pop(time.monotonic())):
                break
            if not journalled.has_taken(waiting.message.origin):
                return self._work_of(waiting)
            self._wake.set()
        return None

    def _work_of(self, waiting: Waiting) -> Work:
        journalled, message, origin = self._journalled, waiting.message, waiting.message.origin
        last = journalled.books.raw.get(origin.partition)
        if origin.offset > (expected := last.offset + 1 if last else 0) and waiting.partition not in self._after_gap:
            self.losses.note_skipped(origin.partition, expected, origin.offset)
        self._after_gap.discard(waiting.partition)
        tracklet = message.tracklet and with_own_id(message.tracklet, journalled.processor.continuity)[0]
        taken = Taken(waiting.partition, waiting.offset, origin, tracklet)
        if message.site is None or journalled.processor.site(message.site.name) is not None:
            return taken
        self.planned.append(taken)
        return Given(SiteGiven(message.site))

    def _note_gap(self, partition: int, start: int, end: int) -> None:
        self.losses.note(topics.REDUCED, partition, start, end - start, "they were deleted before they were taken")
        self._after_gap.add(partition)
        if not (self._merge.held(partition) or self._reduced.queues[partition]):
            self._journalled.books.reduced_offsets[partition] = end - 1

    async def _follow_raw_ends(self) -> None:
        while True:
            await self._arrival.wait()
            self._arrival.clear()
            asked_at, ends = time.monotonic(), await self._raw.ends()
            self._merge.note_raw_ends(dict(enumerate(ends)), asked_at)
            self._wake.set()
            await asyncio.sleep(_RAW_ENDS_S * (5 if self.held > 2 * self.usual_lead else 1))

    async def _follow_lag(self, metrics: CatalogMetrics) -> None:
        lag = RawLag(self._raw)
        while True:
            skipped = self.losses.take_skipped()
            metrics.lag.set(await lag.measure(self._journalled.raw_offsets))
            self.losses.judge(skipped, lag.firsts)
            await asyncio.sleep(_LAG_S)
