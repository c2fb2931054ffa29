"""Sorts and groups more records than should be held in memory, by way of nameless files in a scratch folder."""

import heapq
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import msgspec
import numpy as np

from stream_tracker.messages.codec import to_plain

Key = TypeVar("Key")
Record = TypeVar("Record")

HELD_BYTES = 2**24
SMALL_RECORD_BYTES = 200
# While runs are merged, one block of each is in memory.
_BLOCKS_IN_A_RUN = 128

_pack = msgspec.msgpack.Encoder(enc_hook=to_plain).encode


class Sorter(Generic[Record]):
    """Gives its records back once, in order of `key`. Ties, and all records if there is no key, keep their order.

    `kind` is the type of a record, for msgspec. With no `scratch` folder, all stay in memory.
    """

    def __init__(self, kind: Any, key: Callable[[Record], Any] | None, scratch: Path | None) -> None:
        self._kind, self._key, self._scratch = kind, key, scratch
        self._held: list[Record] = []
        self._held_bytes = self._count = 0
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[int, int]] = []

    def __len__(self) -> int:
        return self._count

    def add(self, record: Record, size: int = SMALL_RECORD_BYTES) -> None:
        """`size` is roughly the memory that the record takes."""
        self._held.append(record)
        self._count += 1
        self._held_bytes += size
        if self._held_bytes > HELD_BYTES and self._scratch:
            self._spill()

    def __iter__(self) -> Iterator[Record]:
        if self._file is None:
            held = self._take_held()[::-1]
            while held:
                yield held.pop()
            return
        self._spill()
        with self._file as file:
            unpack = msgspec.msgpack.Decoder(list[self._kind]).decode  # type: ignore[name-defined]
            runs = [chain.from_iterable(map(unpack, _blocks(file, start, end))) for start, end in self._runs]
            yield from heapq.merge(*runs, key=self._key) if self._key else chain(*runs)

    def _take_held(self) -> list[Record]:
        held, self._held, self._held_bytes = self._held, [], 0
        return sorted(held, key=self._key) if self._key else held

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        held, start = self._take_held(), self._file.tell()
        length = len(held) // _BLOCKS_IN_A_RUN + 1
        for first in range(0, len(held), length):
            block = _pack(held[first : first + length])
            self._file.write(len(block).to_bytes(8) + block)
        self._runs.append((start, self._file.tell()))


def _blocks(file: IO[bytes], start: int, end: int) -> Iterator[bytes]:
    while start < end:
        file.seek(start)
        length = int.from_bytes(file.read(8))
        start += 8 + length
        yield file.read(length)


class Gatherer(Generic[Record]):
    """Gives its records back once, those of one key next to each other and in their order, the keys in any order.

    Most keys come once, and their records are not sorted. To know which takes 8 bytes of memory a record.
    """

    def __init__(
        self, kind: Any, key: Callable[[Record], Any], size: Callable[[Record], int], scratch: Path | None
    ) -> None:
        self._key, self._size = key, size
        self._records, self._scattered = Sorter[Record](kind, None, scratch), Sorter[Record](kind, key, scratch)
        self._hashes = array("q")

    def add(self, record: Record) -> None:
        self._records.add(record, self._size(record))
        self._hashes.append(hash(self._key(record)))

    def __iter__(self) -> Iterator[Record]:
        for record, is_scattered in zip(self._records, self._which_are_scattered(), strict=True):
            if is_scattered:
                self._scattered.add(record, self._size(record))
            else:
                yield record
        yield from self._scattered

    def _which_are_scattered(self) -> bytes:
        ordered = np.sort(self._hashes)
        return np.isin(self._hashes, ordered[1:][ordered[1:] == ordered[:-1]]).tobytes()


class Grouper(Generic[Key, Record]):
    """Gives back each key once, in any order, with its records in the order in which they were added."""

    def __init__(self, key_kind: Any, kind: Any, record_bytes: int, scratch: Path | None) -> None:
        self._parts = Gatherer[tuple[Key, list[Record]]](
            tuple[key_kind, list[kind]], itemgetter(0), lambda part: record_bytes * len(part[1]), scratch
        )
        # Records of one key mostly come close together, and then join before they are handed on.
        self._held: dict[Key, list[Record]] = {}
        self._held_bytes, self._record_bytes = 0, record_bytes

    def add(self, key: Key, records: list[Record]) -> None:
        """Takes the list for its own."""
        if (held := self._held.setdefault(key, records)) is not records:
            held += records
        self._held_bytes += self._record_bytes * len(records)
        if self._held_bytes > HELD_BYTES // 8:
            self._hand_on()

    def __iter__(self) -> Iterator[tuple[Key, Iterable[Record]]]:
        self._hand_on()
        for key, parts in groupby(self._parts, itemgetter(0)):
            yield key, chain.from_iterable(map(itemgetter(1), parts))

    def _hand_on(self) -> None:
        for part in self._held.items():
            self._parts.add(part)
        self._held, self._held_bytes = {}, 0
