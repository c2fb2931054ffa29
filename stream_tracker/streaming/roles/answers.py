"""When the leader takes which answer. Unless `--max-lead` is given, that is in the order and at the place of a replay.

In a small sky each is due before the next tracklet. A round trip through the broker for each would bound the rate, so
there the leader keeps a pool too, and searches it when a tracklet is waiting. The answer is the same.
"""

import math
import time
from collections import deque
from collections.abc import Callable

from aiokafka import ConsumerRecord

from stream_tracker.estimation.least_squares.trajectories import supply
from stream_tracker.linking.linker import Linker
from stream_tracker.streaming.kafka.feed import read
from stream_tracker.streaming.roles.linker_pool import HeldPool
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog
from stream_tracker.streaming.wire import Answer, Answered, PoolChange, Search

# How long the leader waits for a linker that it can do without, and an answer for tracklets that come slowly.
_PATIENCE_S = 1.0


def _own_pool(journalled: JournalledCatalog, on_fault: Callable[[], None]) -> HeldPool:
    """It follows the catalogue's notices from here on."""
    pool = HeldPool(Linker(), on_fault)
    for notice in journalled.processor.continuity.pool_notices():
        pool.linker.apply(notice)

    def hear(change: PoolChange) -> None:
        pool.hold(change)
        pool.apply_through(change.answered_before - 1)

    journalled.on_notice = hear
    return pool


class Answers:
    """With a `max_lead`, each is taken as soon as it comes. `due` is when to ask again, on the monotonic clock."""

    def __init__(
        self,
        journalled: JournalledCatalog,
        records: deque[ConsumerRecord],
        max_lead: int | None,
        on_fault: Callable[[], None],
    ) -> None:
        self._journalled, self._records, self._max_lead = journalled, records, max_lead
        self._arrived: dict[int, Answered] = {}
        self._oldest, self._oldest_since, self.due = 0, 0.0, math.inf
        self._pool = _own_pool(journalled, on_fault) if max_lead is None and self.max_lead == 1 else None

    @property
    def max_lead(self) -> int:
        """No tracklet may be taken while the catalogue is this far past its oldest open search."""
        return self._max_lead or self._journalled.processor.lead

    def take(self, waiting: int) -> Answered | None:
        """So many tracklets are `waiting`. The caller must apply the answer before it asks again."""
        journalled, self.due = self._journalled, math.inf
        while self._records:
            if answer := read(record := self._records.popleft(), Answer):
                supply(answer.trajectories)
                if journalled.wants(answer.number, answer.proposal.tracklet_id):
                    answered = Answered(record.offset, answer.number, answer.proposal)
                    if self._max_lead:
                        return answered
                    self._arrived.setdefault(answer.number, answered)
        if self._max_lead or not journalled.books.open_searches:
            return None
        number, search = next(iter(journalled.books.open_searches.items()))
        if self._pool and self.max_lead > 1:
            self._pool = journalled.on_notice = None
        if number != self._oldest:
            self._oldest = number
            if self._pool or not self._is_flushing(waiting):
                self._oldest_since = time.monotonic()
        is_due = journalled.lead >= self.max_lead or not waiting or self._is_flushing(waiting)
        if is_due and number in self._arrived:
            return self._arrived.pop(number)
        if self._pool and (waiting or self._has_waited):
            proposal, _ = self._pool.answer(Search(number, search.tracklet_id))
            return Answered(journalled.books.proposals_offset, number, proposal)
        if not self._has_waited:
            self.due = self._oldest_since + _PATIENCE_S
        return None

    @property
    def _has_waited(self) -> bool:
        return time.monotonic() >= self._oldest_since + _PATIENCE_S

    def _is_flushing(self, waiting: int) -> bool:
        """Without a backlog, the place of a replay may be long in coming."""
        return waiting < self.max_lead and self._has_waited
