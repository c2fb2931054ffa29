"""`Requests`: the searches and propagations that the catalogue has asked for, and whose answers it has yet to take."""

from collections import deque

from stream_tracker.estimation.least_squares.trajectories import supply
from stream_tracker.linking.linker import Linker
from stream_tracker.messages.exchange import Outcome, Proposal, Uncorrelated
from stream_tracker.tracker.worker import Propagate, Search
from stream_tracker.tracker.worker_group import WorkerGroup


class Requests:
    """A search sees the pool as it was when its tracklet entered, whoever answers it."""

    def __init__(self, linker: Linker) -> None:
        self.linker = linker
        # The count of tracklets when each was asked, and its answer unless a worker has it.
        self._open: deque[tuple[int, Proposal | None]] = deque()
        self._workers: WorkerGroup | None = None

    def start_workers(self, count: int) -> None:
        if count and not self._workers:
            self._workers = WorkerGroup(count, self.linker.state())
            self.linker.drop_index()

    def stop_workers(self) -> None:
        if self._workers:
            self._workers.close()
        self._workers = None

    def add(self, outcome: Outcome, tracklets: int) -> None:
        """Of the input that the catalogue took when it had had so many tracklets."""
        workers = self._workers
        for notice in outcome.notices:
            self.linker.apply(notice)
            if workers:
                workers.tell(notice)
            if isinstance(notice, Uncorrelated) and notice.search:
                if workers:
                    workers.ask(Search(notice.tracklet.tracklet_id))
                self._open.append((tracklets, None if workers else self.linker.search(notice.tracklet.tracklet_id)))
        if workers:
            for wanted in outcome.propagations:
                workers.ask(Propagate(wanted))
                self._open.append((tracklets, None))

    def next_proposal(self, asked_by: int) -> Proposal | None:
        """The oldest, if it was asked for by that count of tracklets."""
        while self._open and self._open[0][0] <= asked_by:
            _, proposal = self._open.popleft()
            if proposal is None and self._workers:
                answer = self._workers.next_answer()
                supply(answer.trajectories)
                proposal = answer.proposal
            if proposal:
                return proposal
        return None
