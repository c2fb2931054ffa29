"""Joining the partitions of reduced tracklets in order of observation time."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

from stream_tracker.streaming.wire import Reduced

# A partition that is known to have more on its way is worth a longer wait than one that may be idle.
BACKLOG_WAIT_S = 10.0
# A partition ranks by the earliest of its next few, so one tracklet dated far ahead does not hold up its site.
_LOOK_AHEAD = 4


@dataclass(slots=True)
class Waiting:
    partition: int
    offset: int
    message: Reduced
    arrived: float
    start: float


@dataclass(slots=True)
class _Lane:
    queue: deque[Waiting] = field(default_factory=deque)
    next_offset: int = 0
    more: bool = False
    emptied: float = -math.inf
    rank: float = math.inf


class Merge:
    """Times called `now` are on a monotonic wall clock. Each partition keeps its own order.

    `is_behind(partition, offset)` says whether the broker holds messages of that partition from that offset on.
    """

    def __init__(self, partitions: int, idle_wait_s: float, is_behind: Callable[[int, int], bool]) -> None:
        self._lanes = [_Lane() for _ in range(partitions)]
        self._idle_wait_s, self._is_behind = idle_wait_s, is_behind
        self.due = math.inf

    def held(self, partition: int) -> int:
        return len(self._lanes[partition].queue)

    def add(self, partition: int, offset: int, message: Reduced | None, now: float) -> None:
        """None stands for a message that is not to be taken."""
        lane = self._lanes[partition]
        lane.next_offset = offset + 1
        if message is not None:
            lane.more = message.more
            start = message.tracklet.tracklet.images[0].time if message.tracklet else -math.inf
            lane.queue.append(Waiting(partition, offset, message, now, start))
        self._rank(lane, now)

    def pop(self, now: float) -> Waiting | None:
        """The earliest, unless an earlier one may yet come; `due` then says when waiting for it ends."""
        self.due = math.inf
        best = min(self._lanes, key=lambda lane: lane.rank)
        if not best.queue:
            return None
        due = best.queue[0].arrived + self._idle_wait_s
        for partition, lane in enumerate(self._lanes):
            if not lane.queue and (lane.more or (lane.next_offset and self._is_behind(partition, lane.next_offset))):
                due = max(due, lane.emptied + BACKLOG_WAIT_S)
        if now < due:
            self.due = due
            return None
        waiting = best.queue.popleft()
        self._rank(best, now)
        return waiting

    @staticmethod
    def _rank(lane: _Lane, now: float) -> None:
        lane.rank = min((waiting.start for waiting in islice(lane.queue, _LOOK_AHEAD)), default=math.inf)
        if not lane.queue:
            lane.emptied = now
