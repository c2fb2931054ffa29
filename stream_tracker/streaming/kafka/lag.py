"""How many raw messages the catalogue has yet to take."""

import contextlib
from collections.abc import Mapping

from aiokafka.errors import OffsetOutOfRangeError

from stream_tracker.streaming.kafka.feed import Feed


class RawLag:
    """Transaction markers and aborted messages fill offsets too, so a lag that stands still is looked into.

    `raw` must read only what is committed.
    """

    def __init__(self, raw: Feed) -> None:
        self._raw = raw
        self.firsts: list[int] = []
        self._waiting: dict[int, tuple[int, int]] = {}
        self._looked_into: dict[int, tuple[int, int]] = {}
        self._empty_before: dict[int, int] = {}

    async def measure(self, taken: Mapping[int, int]) -> int:
        """`taken` is the last offset taken from each partition."""
        self.firsts, ends, lag = await self._raw.firsts(), await self._raw.ends(), 0
        for partition, (first, end) in enumerate(zip(self.firsts, ends, strict=True)):
            start = max(first, taken.get(partition, -1) + 1, self._empty_before.get(partition, 0))
            if start < end and self._waiting.get(partition) == (start, end) != self._looked_into.get(partition):
                self._looked_into[partition] = start, end
                with contextlib.suppress(OffsetOutOfRangeError):
                    if not await anext(self._raw.read_from(start, end, partition), None):
                        self._empty_before[partition] = start = end
            self._waiting[partition] = start, end
            lag += max(end - start, 0)
        return lag
