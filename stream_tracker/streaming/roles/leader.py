"""The leading catalogue: the single writer of the journal, the events and the compacted topics."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from stream_tracker.messages.exchange import Proposal
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import StartAgainError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import parcel
from stream_tracker.streaming.monitoring.catalog_gauges import CatalogGauges
from stream_tracker.streaming.roles.catalog_inputs import Inputs
from stream_tracker.streaming.roles.process import STALL_S, Vitals
from stream_tracker.streaming.state.checkpoints import Checkpoints, Upload
from stream_tracker.streaming.state.journal import JournalWriter
from stream_tracker.streaming.state.journalled_catalog import Work
from stream_tracker.streaming.state.ledger import Ledger
from stream_tracker.streaming.state.recovery import CatalogCheckpoint, Replica
from stream_tracker.streaming.state.steps import Step
from stream_tracker.streaming.state.takeover import upload_of
from stream_tracker.streaming.wire import Answered, JournalEntry, Ordered, Restated, Taken

# A request to the broker costs as much as a tracklet, so steps are spaced to let work gather, though never so far that
# a short lead would bound the rate.
_SHORTEST_STEP_S = 0.02
_FASTEST_PER_S = 4000
_LONGEST_STEP_S = 0.08
# While it works it lets the step before it be sent, which takes the event loop several turns for each request.
_BREATH_S, _TURNS = 0.003, 4
# A transaction that follows another at once is made to wait, so one spans several steps: more under a backlog.
_SHORTEST_TRANSACTION_S, _LONGEST_TRANSACTION_S = 0.04, 0.5
_CHORES_S = 0.5
_ASK_AGAIN_S = 30.0
_RESTATE_S = 86_400.0

log = logging.getLogger(__name__)


class Leader:
    """All that it sends goes through one transactional producer, so once it is fenced it can write nothing."""

    def __init__(
        self,
        post: Post,
        vitals: Vitals,
        replica: Replica,
        writer: JournalWriter,
        inputs: Inputs,
        checkpoints: Checkpoints[CatalogCheckpoint],
        ledger: Ledger,
        gauges: CatalogGauges,
    ) -> None:
        self._config, self._vitals, self._gauges, self._inputs = post.config, vitals, gauges, inputs
        self._replica, self._journalled, self._place = replica, replica.journalled, replica.place
        self._writer, self._sender, self._checkpoints, self._ledger = writer, writer.sender, checkpoints, ledger
        self._committed_number = -1
        self._storing: asyncio.Task[None] | None = None
        self._committed_at = self._chores_due = self._restate_due = self._asked_at = 0.0

    async def run(self) -> None:
        """Until told to stop. Raises `UnsavedError` if the state cannot be saved then."""
        vitals, journalled, inputs = self._vitals, self._journalled, self._inputs
        inputs.planned += inputs.givens.at_start(journalled, is_new=self._place.number == 0)
        self._plan_restating()
        journalled.ask_again()
        while inputs.planned:
            await self._step()
        journalled.outbox.append(parcel(topics.SETTINGS, journalled.processor.settings, "settings"))
        await self._settle()
        await self._checkpoints.plan_snapshot()
        self._checkpoints.save(self._replica.checkpoint, self._upload())
        self._do_chores()
        self._gauges.metrics.leader.set(1)
        vitals.metrics, vitals.ready, vitals.has_state = self._gauges.metrics, True, True
        log.info("ready", extra={"tracklets": journalled.books.tracklets, "events": journalled.books.events})
        shortest_step_s = min(_SHORTEST_STEP_S, self._config.max_lead / _FASTEST_PER_S)
        while not vitals.stopping:
            began = time.monotonic()
            worked = await self._step()
            if time.monotonic() >= self._chores_due and not inputs.planned:
                self._do_chores()
            if self._checkpoints.is_due():
                await self._settle()
                self._checkpoints.save(self._replica.checkpoint, self._upload())
            if worked:
                await asyncio.sleep(began + shortest_step_s - time.monotonic())
            else:
                await vitals.sleep(min(inputs.due, self._commit_due(), self._chores_due) - time.monotonic())
        await self._settle()
        await self._checkpoints.save_now(self._replica.checkpoint, self._upload())
        await self._sender.commit()

    async def _step(self) -> bool:
        """Take inputs while the last step is stored. Returns whether there were any."""
        began = time.monotonic()
        entries, failure = await self._take_some(began + _LONGEST_STEP_S)
        if failure:
            await self._stored()
            await self._writer.append(entries)
            await self._sender.commit()
            raise StartAgainError("the catalogue failed on an input, which has been set aside")
        if entries:
            self._checkpoints.note_work(time.monotonic() - began)
        await self._store(entries, commit=time.monotonic() >= self._commit_due())
        return bool(entries)

    async def _settle(self) -> None:
        """Afterwards all that the state has led to is committed."""
        await self._store([], commit=True)
        await self._stored()

    async def _store(self, entries: list[JournalEntry], commit: bool) -> None:
        self._journalled.outbox += self._inputs.losses.letters()
        if entries or commit or self._journalled.outbox:
            if commit:
                self._committed_number, self._committed_at = self._place.number, time.monotonic()
            step, count = Step.of(self._replica, entries, commit), self._gauges.tally(self._journalled)
            await self._stored()
            self._storing = asyncio.create_task(self._store_and_count(step, count))
        elif self._storing and self._storing.done():
            await self._stored()

    async def _store_and_count(self, step: Step, count: Callable[[], None]) -> None:
        try:
            with self._vitals.waiting_for("the broker"):
                await step.store(self._replica, self._writer, self._ledger)
            count()
        finally:
            self._vitals.wake.set()

    async def _stored(self) -> None:
        if self._storing:
            await self._storing
            self._storing = None

    def _commit_due(self) -> float:
        # Letters, searches that are asked again and snapshots open a transaction too.
        if self._committed_number == self._place.number and (self._storing or not self._sender.in_transaction):
            return math.inf
        is_behind = self._inputs.held > self._config.max_lead
        return self._committed_at + (_LONGEST_TRANSACTION_S if is_behind else _SHORTEST_TRANSACTION_S)

    def _upload(self) -> Upload:
        return upload_of(self._replica, self._sender, self._config.trim)

    async def _take_some(self, deadline: float) -> tuple[list[JournalEntry], bool]:
        """Nothing outside knows of them yet, so one that the core fails on can still be set aside."""
        journalled, name, breathed = self._journalled, self._writer.name, time.monotonic()
        entries: list[JournalEntry] = []
        self._inputs.admit()
        # With a part of the lead in each step, the linkers search one while the catalogue takes the next.
        enough = journalled.books.searches + max(self._inputs.usual_lead // 4, 1)
        while journalled.books.searches < enough and (work := self._inputs.next_work()):
            number = self._place.number = self._place.number + 1
            try:
                self._gauges.note(work, journalled.apply(work, number))
            except Exception as error:
                return [*entries, JournalEntry(name, number, self._set_aside(work, error), checksum=0)], True
            entries.append(JournalEntry(name, number, work, journalled.totals, checksum=journalled.checksum))
            if time.monotonic() > deadline:
                break
            if self._storing and not self._storing.done() and time.monotonic() - breathed > _BREATH_S:
                for _ in range(_TURNS):
                    await asyncio.sleep(0)
                breathed = time.monotonic()
        return entries, False

    def _set_aside(self, work: Work, error: Exception) -> Work:
        """What the journal holds in place of an input that would otherwise stop every recovery."""
        if isinstance(work, Taken) and work.tracklet:
            log.exception("the catalogue failed on tracklet %r", work.tracklet.tracklet_id)
            letter = self._journalled.letter(work, "internal", f"the catalogue failed on it: {error!r}")
            return Taken(work.partition, work.offset, work.origin, None, letter, work.letter_id)
        if isinstance(work, Answered) and work.proposal.hypotheses:
            log.exception("the catalogue failed on the proposal for %r", work.proposal.tracklet_id)
            return Answered(work.offset, work.number, Proposal(work.proposal.tracklet_id))
        if isinstance(work, Ordered) and work.correction:
            log.exception("the catalogue failed on the correction %s", work.correction.correction_id)
            return Ordered(work.origin, None)
        raise error

    def _do_chores(self) -> None:
        now, gauges = time.monotonic(), self._gauges
        self._chores_due = now + _CHORES_S
        self._inputs.planned += self._inputs.givens.changes(self._journalled)
        self._plan_restating()
        gauges.measure(self._journalled, self._inputs.held)
        self._vitals.stalled_by = "a linker" if gauges.search_wait_s > STALL_S else None
        if min(gauges.search_wait_s, now - self._asked_at) > _ASK_AGAIN_S:
            self._asked_at, searches = now, len(self._journalled.books.open_searches)
            log.warning("waiting for a linker; asking again", extra={"searches": searches})
            self._journalled.ask_again()

    def _plan_restating(self) -> None:
        if time.monotonic() >= self._restate_due:
            self._restate_due = time.monotonic() + _RESTATE_S
            self._inputs.planned.append(Restated())
