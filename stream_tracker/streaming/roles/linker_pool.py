"""A copy of the pool, which is held back at a search that may yet be its own. Each linker has one, and a leader may."""

import logging
import time
import zlib
from collections import deque
from collections.abc import Callable

import msgspec
from aiokafka import ConsumerRecord

from stream_tracker.estimation.least_squares import trajectories
from stream_tracker.estimation.least_squares.trajectories import Trajectory
from stream_tracker.linking.linker import Linker, LinkerState
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.exchange import Proposal
from stream_tracker.streaming.kafka.feed import read
from stream_tracker.streaming.monitoring.metrics import LinkerMetrics
from stream_tracker.streaming.wire import PoolChange, Search

log = logging.getLogger(__name__)


class Mark(msgspec.Struct, frozen=True):
    """A notice's number, its offset, and a checksum by which to know the message there again."""

    number: int = 0
    offset: int = -1
    checksum: int = 0

    def is_at(self, record: ConsumerRecord) -> bool:
        return (record.offset, zlib.crc32(record.value or b"")) == (self.offset, self.checksum)


class LinkerCheckpoint(msgspec.Struct, frozen=True):
    mark: Mark
    linker: LinkerState


class HeldPool:
    """A search sees the pool as it was when its tracklet entered, as in a replay, unless it comes late."""

    def __init__(self, linker: Linker, on_fault: Callable[[], None]) -> None:
        self.linker, self._on_fault = linker, on_fault
        self._held: deque[PoolChange] = deque()

    def hold(self, change: PoolChange) -> None:
        self._held.append(change)

    def apply_through(self, number: int) -> None:
        while self._held and self._held[0].number <= number:
            change = self._held.popleft()
            if change.anew:
                self.linker = Linker()
            try:
                self.linker.apply(change.notice)
            except Exception:
                log.exception("notice %d could not be applied", change.number, extra={"cause": "notice"})
                self._on_fault()

    def answer(self, search: Search) -> tuple[Proposal, tuple[Trajectory, ...]]:
        """Always answers: the catalogue waits for it."""
        self.apply_through(search.number)
        proposal = Proposal("" if search.propagation else search.tracklet_id)
        try:
            if search.propagation:
                return proposal, trajectories.answer(search.propagation)
            # What the catalogue could not decode, it would ask for again and again.
            proposal = decode(encode(self.linker.search(search.tracklet_id)), Proposal)
            return proposal, self.linker.first_fits(proposal)
        except Exception:  # the trajectories only save time, so a proposal that was found still stands
            log.exception("the search for %r failed", search.tracklet_id, extra={"cause": "search"})
            self._on_fault()
            return proposal, ()


class Pool:
    """A linker's: it follows the topic of notices, and keeps its place there."""

    def __init__(self, saved: LinkerCheckpoint | None, metrics: LinkerMetrics) -> None:
        self._pool = HeldPool(Linker.from_state(saved.linker) if saved else Linker(), metrics.faults.inc)
        self._metrics = metrics
        self.applied = saved.mark if saved else Mark()
        self.received = self.applied.number
        self.answered_before = 0
        self._marks: deque[Mark] = deque()  # of the notices that are held
        metrics.pool.set(len(self._pool.linker))

    def checkpoint(self) -> LinkerCheckpoint:
        return LinkerCheckpoint(self.applied, self._pool.linker.state())

    def receive(self, record: ConsumerRecord) -> None:
        change = read(record, PoolChange)
        if change is None or change.number <= self.received:
            return
        if change.number > self.received + 1 and not change.anew:
            log.warning("notices %d to %d have expired, and are left out", self.received + 1, change.number - 1)
        self.received, self.answered_before = change.number, change.answered_before
        self._marks.append(Mark(change.number, record.offset, zlib.crc32(record.value)))
        self._pool.hold(change)

    def settle(self) -> None:
        """Apply the notices that no wanted search comes before."""
        self._apply_through(self.answered_before - 1)

    def answer(self, search: Search) -> tuple[Proposal, tuple[Trajectory, ...]]:
        self._apply_through(search.number)
        began = time.perf_counter()
        found = self._pool.answer(search)
        if not search.propagation:
            self._metrics.search_seconds.observe(time.perf_counter() - began)
        return found

    def _apply_through(self, number: int) -> None:
        self._pool.apply_through(number)
        while self._marks and self._marks[0].number <= number:
            self.applied = self._marks.popleft()
        self._metrics.pool.set(len(self._pool.linker))
