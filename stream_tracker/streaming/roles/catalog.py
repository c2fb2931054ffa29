"""The catalogue role: the single writer of the journal, the events and the compacted topics."""

import asyncio
import logging
import math
import secrets
import time
from collections import deque

from msgspec import Raw
from msgspec.structs import replace

from stream_tracker.messages.codec import encode
from stream_tracker.messages.exchange import Proposal, SiteGiven
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import FencedError, StartAgainError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.feed import HELD_PER_PARTITION, Feed, new_consumer, read
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.monitoring.catalog_gauges import CatalogGauges
from stream_tracker.streaming.monitoring.metrics import CatalogMetrics
from stream_tracker.streaming.roles.merge import Merge
from stream_tracker.streaming.roles.operator_inputs import OperatorInputs
from stream_tracker.streaming.roles.process import Vitals
from stream_tracker.streaming.roles.warm_up import warm_up_catalog
from stream_tracker.streaming.state.checkpoints import Checkpoints
from stream_tracker.streaming.state.journal import JournalWriter
from stream_tracker.streaming.state.journalled_catalog import Work
from stream_tracker.streaming.state.recovery import CatalogCheckpoint, Recovery
from stream_tracker.streaming.waiting import first_to_end
from stream_tracker.streaming.wire import Answer, Answered, Given, JournalEntry, Reduced, Restated, Taken
from stream_tracker.tracker.catalog_processor import ProcessorState

# A request to the broker costs as much as a tracklet, so steps are spaced to let work gather, though never so far that
# a short lead would bound the rate.
_SHORTEST_STEP_S = 0.02
_FASTEST_PER_S = 4000
_LONGEST_STEP_S = 0.05
_RECORDS_S = 0.5
_RECORDS_PER_TRANSACTION = 10_000
_ASK_AGAIN_S = 30.0
_RESTATE_S = 86_400.0

log = logging.getLogger(__name__)


async def serve(post: Post, vitals: Vitals) -> None:
    broker, metrics = post.config.broker, CatalogMetrics()
    givens = OperatorInputs(post.config)
    warm_up_catalog()
    checkpoints = Checkpoints(post, CatalogCheckpoint, metrics)
    journal, sender = await Feed.open(broker, topics.JOURNAL), await Sender.open(broker)
    recovery = await Recovery.start(post, journal, sender, checkpoints)
    fencing = await Sender.open(broker, broker.name("catalog")) if post.config.transactions else sender
    writer = JournalWriter(fencing, journal, f"{post.instance}.{secrets.token_hex(3)}")
    await recovery.read_on(await writer.take_over() + 1)
    if recovery.place.writer != writer.name:
        raise FencedError
    reduced = await Feed.open(broker, topics.REDUCED, post.partitions[topics.REDUCED.suffix])
    proposals = await Feed.open(broker, topics.PROPOSALS)
    for partition, offset in recovery.journalled.books.reduced_offsets.items():
        reduced.seek(offset + 1, partition)
    proposals.seek(recovery.journalled.books.proposals_offset + 1)
    # Only its offsets are asked for, so it is assigned nothing.
    raw = Feed(new_consumer(broker), broker.name(topics.RAW.suffix), post.partitions[topics.RAW.suffix])
    await raw.consumer.start()
    metrics.faults.inc(recovery.set_aside)
    gauges = CatalogGauges(recovery.journalled, metrics)
    role = _Catalog(post, vitals, recovery, writer, sender, checkpoints, reduced, proposals, gauges)
    pumps = reduced.pump(vitals.wake), proposals.pump(vitals.wake)
    await first_to_end(role.run(givens), writer.watch(), role.follow_raw_ends(raw), gauges.follow_lag(raw), *pumps)


class _Catalog:
    def __init__(
        self,
        post: Post,
        vitals: Vitals,
        recovery: Recovery,
        writer: JournalWriter,
        sender: Sender,
        checkpoints: Checkpoints[CatalogCheckpoint],
        reduced: Feed,
        proposals: Feed,
        gauges: CatalogGauges,
    ) -> None:
        self._config, self._vitals, self._gauges = post.config, vitals, gauges
        self._journalled, self._place = recovery.journalled, recovery.place
        self._writer, self._sender, self._checkpoints = writer, sender, checkpoints
        self._reduced, self._proposals = reduced, proposals
        self._merge = Merge(len(reduced.queues), post.config.merge_wait_s, self._journalled.raw_offsets)
        self._arrival = asyncio.Event()
        self._next: deque[Work] = deque()
        self._encoded: dict[str, Raw] = {}
        self._records_due = self._restate_due = self._asked_at = 0.0

    async def run(self, givens: OperatorInputs) -> None:
        vitals, journalled = self._vitals, self._journalled
        self._next += givens.at_start(journalled, is_new=self._place.number == 0)
        self._plan_restating()
        journalled.ask_again()
        while self._next:
            await self._step()
        await self._writer.send([parcel(topics.SETTINGS, journalled.processor.settings, "settings")])
        await self._checkpoint()
        vitals.metrics, vitals.ready = self._gauges.metrics, True
        log.info("ready", extra={"tracklets": journalled.books.tracklets, "events": journalled.books.events})
        shortest_step_s = min(_SHORTEST_STEP_S, self._config.max_lead / _FASTEST_PER_S)
        while not vitals.stopping:
            began = time.monotonic()
            if await self._step():
                await asyncio.sleep(began + shortest_step_s - time.monotonic())
            else:
                merge_due = self._merge.due if journalled.lead < self._config.max_lead else math.inf
                await vitals.sleep(min(merge_due, self._records_due) - time.monotonic())
            if time.monotonic() >= self._records_due and not self._next:
                await self._send_records()
                self._next += givens.changed_sites(journalled)
                self._plan_restating()
                self._chase_linkers()
            if self._checkpoints.is_due:
                await self._checkpoint()
        await self._checkpoint(wait=True)

    async def follow_raw_ends(self, raw: Feed) -> None:
        while True:
            await self._arrival.wait()
            self._arrival.clear()
            asked_at, ends = time.monotonic(), await raw.consumer.end_offsets(raw.partitions)
            self._merge.note_raw_ends({one.partition: end for one, end in ends.items()}, asked_at)
            self._vitals.wake.set()
            await asyncio.sleep(_SHORTEST_STEP_S)

    async def _step(self) -> bool:
        """Returns whether there was anything to take. The order is what makes a crash at any point harmless."""
        # 1. Take inputs. Nothing outside knows of them yet, so one that the core fails on can still be set aside.
        began, journalled = time.monotonic(), self._journalled
        entries, failure = self._take_some(began + _LONGEST_STEP_S)
        if entries:
            self._checkpoints.note_work(time.monotonic() - began)
            # 2. Store them in the journal.
            self._place.offset = await self._writer.append(entries)
            self._place.number = entries[-1].number
        if failure:
            raise StartAgainError("the catalogue failed on an input, which has been set aside")
        # 3. Send what they led to. A recovery sends the same again, and readers know it by its number.
        parcels, journalled.outbox = journalled.outbox, []
        await self._sender.send(parcels)
        self._gauges.count_sent()
        return bool(entries)

    async def _checkpoint(self, wait: bool = False) -> None:
        # 4. Send the records that changed, which a checkpoint does not hold.
        await self._send_records()
        # 5. Only then save: nothing before this place is ever sent again.
        journalled = self._journalled
        await self._checkpoints.save(
            lambda: CatalogCheckpoint(self._place, journalled.books, self._processor_state()), wait
        )

    def _processor_state(self) -> ProcessorState:
        """For encoding only. Tracklets are most of the state and never change, so each is encoded once."""
        state, earlier = self._journalled.processor.state(), self._encoded
        self._encoded = {
            one.tracklet_id: earlier.get(one.tracklet_id) or Raw(encode(one)) for one in state.catalog.tracklets
        }
        return replace(state, catalog=replace(state.catalog, tracklets=list(self._encoded.values())))

    async def _send_records(self) -> None:
        # Records have no number by which to know a stale one, so they go through the fenced writer.
        parcels = self._journalled.changed_records()
        for start in range(0, len(parcels), _RECORDS_PER_TRANSACTION):
            await self._writer.send(parcels[start : start + _RECORDS_PER_TRANSACTION])
        self._records_due = time.monotonic() + _RECORDS_S
        self._gauges.measure(sum(len(queue) + self._merge.held(i) for i, queue in enumerate(self._reduced.queues)))

    def _take_some(self, deadline: float) -> tuple[list[JournalEntry], bool]:
        journalled = self._journalled
        entries: list[JournalEntry] = []
        self._admit_reduced()
        # With half of the lead in each step, the linkers search one half while the catalogue takes the other.
        enough = journalled.books.searches + max(self._config.max_lead // 2, 1)
        while journalled.books.searches < enough and (work := self._next_work()):
            number = self._place.number + len(entries) + 1
            try:
                self._gauges.note(work, journalled.apply(work))
            except Exception as error:
                return [*entries, JournalEntry(self._writer.name, number, self._set_aside(work, error))], True
            entries.append(JournalEntry(self._writer.name, number, work, journalled.totals))
            if time.monotonic() > deadline:
                break
        return entries, False

    def _next_work(self) -> Work | None:
        journalled, answers = self._journalled, self._proposals.queues[0]
        if self._next:
            return self._next.popleft()
        while answers:
            record = answers.popleft()
            if (answer := read(record, Answer)) and journalled.wants(answer.number, answer.proposal.tracklet_id):
                return Answered(record.offset, answer.number, answer.proposal)
        while journalled.lead < self._config.max_lead and (waiting := self._merge.pop(time.monotonic())):
            message = waiting.message
            if journalled.has_taken(message.origin):
                self._vitals.wake.set()
                continue
            taken = Taken(waiting.partition, waiting.offset, message.origin, message.tracklet)
            if message.site is None or journalled.processor.site(message.site.name) is not None:
                return taken
            self._next.append(taken)
            return Given(SiteGiven(message.site))
        return None

    def _admit_reduced(self) -> None:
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

    def _set_aside(self, work: Work, error: Exception) -> Work:
        """What the journal holds in place of an input that would otherwise stop every recovery."""
        if isinstance(work, Taken) and work.tracklet:
            log.exception("the catalogue failed on tracklet %r", work.tracklet.tracklet_id)
            letter = self._journalled.letter(work, "internal", f"the catalogue failed on it: {error!r}")
            return Taken(work.partition, work.offset, work.origin, None, letter)
        if isinstance(work, Answered) and work.proposal.hypotheses:
            log.exception("the catalogue failed on the proposal for %r", work.proposal.tracklet_id)
            return Answered(work.offset, work.number, Proposal(work.proposal.tracklet_id))
        raise error

    def _plan_restating(self) -> None:
        if time.monotonic() >= self._restate_due:
            self._restate_due = time.monotonic() + _RESTATE_S
            self._next.append(Restated())

    def _chase_linkers(self) -> None:
        if min(self._gauges.search_wait_s, time.monotonic() - self._asked_at) > _ASK_AGAIN_S:
            self._asked_at = time.monotonic()
            log.warning(
                "waiting for a linker; asking again", extra={"searches": len(self._journalled.books.open_searches)}
            )
            self._journalled.ask_again()
