"""Tracklets as they were read, and the order in which they are tracked.

The order is that of their first images, with ties by site and then by position.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat
from operator import itemgetter
from pathlib import Path

import msgspec

from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Gatherer, Sorter
from stream_tracker.observations.tracklet import Tracklet

_Rank = tuple[float, str, float, float, int]  # time, site, first position, and place in the files

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Tracklet).decode


class Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A tracklet, where it stood, and the time and position of its first image. It is packed to save memory."""

    source: str
    line: int
    tracklet_id: str
    site: str
    time: float
    ra_rad: float
    dec_rad: float
    packed: bytes
    last_time: float = 0.0
    label: str | None = None

    @classmethod
    def of(cls, tracklet: Tracklet, source: str, line: int) -> "Entry":
        first = tracklet.images[0]
        start = first.time, first.ra_rad, first.dec_rad
        rest = _pack(tracklet), tracklet.images[-1].time, tracklet.label
        return cls(source, line, tracklet.tracklet_id, tracklet.site, *start, *rest)

    @property
    def tracklet(self) -> Tracklet:
        return _unpack(self.packed)

    @property
    def size(self) -> int:
        """Roughly the memory that it takes."""
        return 2 * SMALL_RECORD_BYTES + len(self.packed)


class Queue:
    """Takes all entries at once, and gives them back once: as they came, or else in order of time.

    Ties go by site, then first position. A repeat never comes before the version that was read first.
    """

    def __init__(self, entries: Iterable[Entry], as_received: bool = False, scratch: Path | None = None) -> None:
        kind, key = tuple[_Rank | None, Entry], None if as_received else itemgetter(0)
        self._ranked = Sorter[tuple[_Rank | None, Entry]](kind, key, scratch)
        for rank, entry in zip(repeat(None), entries) if as_received else _ranked(entries, scratch):
            self._ranked.add((rank, entry), entry.size)

    def __len__(self) -> int:
        return len(self._ranked)

    def __iter__(self) -> Iterator[Entry]:
        return map(itemgetter(1), self._ranked)


def _ranked(entries: Iterable[Entry], scratch: Path | None) -> Iterator[tuple[_Rank, Entry]]:
    by_id = Gatherer[tuple[str, int, Entry]](tuple[str, int, Entry], itemgetter(0), lambda each: each[2].size, scratch)
    for place, entry in enumerate(entries):
        by_id.add((entry.tracklet_id, place, entry))
    last_id = None
    for tracklet_id, place, entry in by_id:
        # Rounded, so that the same images in two formats tie, and the file that was read first wins.
        rank = round(entry.time, 5), entry.site, round(entry.ra_rad, 6), round(entry.dec_rad, 6)
        if tracklet_id != last_id:
            last_id, first_rank = tracklet_id, rank
        yield (*max(rank, first_rank), place), entry
