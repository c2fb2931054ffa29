"""Joining the partitions of reduced tracklets in order of observation time.

A partition that is known to have a backlog is waited for up to 10 s, and an idle one for `--merge-wait`. What comes
later is handled as a late tracklet.
"""

import math
from collections import deque
from collections.abc import Mapping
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
    rank: float = math.inf
    more: bool = False
    missed_since: float | None = None


class Merge:
    """Each partition keeps its own order. Times called `now` are on a monotonic wall clock.

    An empty partition may be idle, or its tracklets may still be with intake. The ends of the raw topic tell which,
    so a tracklet is held until they have been asked for since it arrived. `raw_offsets` are the last taken.
    """

    def __init__(self, partitions: int, idle_wait_s: float, raw_offsets: Mapping[int, int]) -> None:
        self._lanes = [_Lane() for _ in range(partitions)]
        self._idle_wait_s = idle_wait_s
        self._raw_offsets = dict(raw_offsets)
        self._raw_ends: Mapping[int, int] = {}
        self._asked_at = self._last_arrival = -math.inf
        self.due = math.inf

    def held(self, partition: int) -> int:
        return len(self._lanes[partition].queue)

    @property
    def wants_raw_ends(self) -> bool:
        return self._last_arrival > self._asked_at

    def note_raw_ends(self, ends: Mapping[int, int], asked_at: float) -> None:
        self._raw_ends, self._asked_at = ends, asked_at

    def add(self, partition: int, offset: int, message: Reduced, now: float) -> None:
        lane = self._lanes[partition]
        start = message.tracklet.tracklet.images[0].time if message.tracklet else -math.inf
        lane.queue.append(Waiting(partition, offset, message, now, start))
        lane.more, lane.missed_since = message.more, None
        self._raw_offsets[message.origin.partition], self._last_arrival = message.origin.offset, now
        self._rank(lane)

    def pop(self, now: float) -> Waiting | None:
        """The earliest, unless an earlier one may yet come; `due` then says when waiting for it ends."""
        self.due = math.inf
        best = min(self._lanes, key=lambda lane: lane.rank)
        if not best.queue or best.queue[0].arrived > self._asked_at:
            return None
        due = best.queue[0].arrived + self._idle_wait_s
        for partition, lane in enumerate(self._lanes):
            if not lane.queue and (lane.more or self._is_with_intake(partition)):
                lane.missed_since = now if lane.missed_since is None else lane.missed_since
                due = max(due, lane.missed_since + BACKLOG_WAIT_S)
        if now < due:
            self.due = due
            return None
        waiting = best.queue.popleft()
        self._rank(best)
        return waiting

    def _is_with_intake(self, partition: int) -> bool:
        # One offset does not count: it may be the marker of a transactional sender, which never arrives.
        raw_partitions = range(partition, len(self._raw_ends), len(self._lanes))
        return any(self._raw_ends[raw] > self._raw_offsets.get(raw, -1) + 2 for raw in raw_partitions)

    @staticmethod
    def _rank(lane: _Lane) -> None:
        lane.rank = min((waiting.start for waiting in islice(lane.queue, _LOOK_AHEAD)), default=math.inf)
