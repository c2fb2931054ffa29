"""`Requests`: the searches and propagations that the catalogue has asked for, and whose answers it has yet to take."""

from collections import deque

from stream_tracker.estimation.least_squares.trajectories import supply
from stream_tracker.linking.linker import Linker
from stream_tracker.messages.exchange import Notice, Outcome, Proposal, Uncorrelated
from stream_tracker.tracker.worker import Propagate, Search
from stream_tracker.tracker.worker_group import WorkerGroup

_MOST_UNAPPLIED = 2000


class Requests:
    """A search sees the pool as it was when its tracklet entered, whoever answers it."""

    def __init__(self, linker: Linker) -> None:
        self._linker = linker
        self._open: deque[int] = deque()  # the count of tracklets when each was asked
        self._workers: WorkerGroup | None = None
        # Without workers, searches wait until one is due: a run of them finds the pool in the processor's cache.
        self._unapplied: list[Notice] = []
        self._answers: deque[Proposal] = deque()

    @property
    def linker(self) -> Linker:
        """With every notice applied."""
        self._catch_up()
        return self._linker

    def _catch_up(self) -> None:
        for notice in self._unapplied:
            self._linker.apply(notice)
            if type(notice) is Uncorrelated and notice.search:
                self._answers.append(self._linker.search(notice.tracklet.tracklet_id))
        self._unapplied.clear()

    def start_workers(self, count: int) -> None:
        if count and not self._workers:
            self._workers = WorkerGroup(count, self.linker.state())
            self._linker.drop_index()

    def stop_workers(self) -> None:
        if self._workers:
            self._workers.close()
        self._workers = None

    def add(self, outcome: Outcome, tracklets: int) -> None:
        """Of the input that the catalogue took when it had had so many tracklets."""
        workers = self._workers
        for notice in outcome.notices:
            if workers:
                self._linker.apply(notice)
                workers.tell(notice)
            else:
                self._unapplied.append(notice)
            if type(notice) is Uncorrelated and notice.search:
                if workers:
                    workers.ask(Search(notice.tracklet.tracklet_id))
                self._open.append(tracklets)
        if workers:
            for wanted in outcome.propagations:
                workers.ask(Propagate(wanted))
                self._open.append(tracklets)
        elif len(self._unapplied) > _MOST_UNAPPLIED:
            self._catch_up()

    def next_proposal(self, asked_by: int) -> Proposal | None:
        """The oldest, if it was asked for by that count of tracklets."""
        while self._open and self._open[0] <= asked_by:
            self._open.popleft()
            if not self._answers:
                self._catch_up()
            if self._answers:
                return self._answers.popleft()
            if self._workers:
                answer = self._workers.next_answer()
                supply(answer.trajectories)
                if answer.proposal:
                    return answer.proposal
        return None
