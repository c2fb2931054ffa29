"""Holds a replay's unusable records until the end, when they are written in the order of the files."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path

import msgspec

from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Sorter
from stream_tracker.messages.codec import encode

# A record may be of any type, so it waits as the JSON that will be written.
_Held = tuple[str, int | None, str, bytes, str | None]
_Placed = tuple[int, int, _Held]


class Rejections:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._held = Sorter[_Held](_Held, None, scratch)

    def add(self, rejected: Rejected) -> None:
        held = (rejected.source, rejected.line, rejected.reason, encode(rejected.record), rejected.tracklet_id)
        self._held.add(held, _size(held))

    def in_order_of(self, sources: Iterable[str]) -> Iterator[Rejected]:
        """Once, by source and line. Those of other sources come last."""
        places = {source: place for place, source in enumerate(sources)}
        placed = Sorter[_Placed](_Placed, itemgetter(0, 1), self._scratch)
        for held in self._held:
            placed.add((places.get(held[0], len(places)), held[1] or 0, held), _size(held))
        for _, _, (source, line, reason, record, tracklet_id) in placed:
            yield Rejected(source, line, reason, msgspec.Raw(record), tracklet_id)


def _size(held: _Held) -> int:
    return 3 * SMALL_RECORD_BYTES + len(held[3])
