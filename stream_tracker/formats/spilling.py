"""Sorts and groups more records than should be held in memory, by way of nameless files in a scratch folder."""

import heapq
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import msgspec

Key = TypeVar("Key")
Record = TypeVar("Record")

HELD_BYTES = 2**24
SMALL_RECORD_BYTES = 200
# While runs are merged, one block of each is in memory.
_BLOCKS_IN_A_RUN = 128

_pack = msgspec.msgpack.Encoder().encode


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
            yield from self._take_held()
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


class Grouper(Generic[Key, Record]):
    """Gives back, once and in order of key, each key with its records in the order in which they were added."""

    def __init__(self, key_kind: Any, kind: Any, scratch: Path | None) -> None:
        self._parts = Sorter[tuple[Key, list[Record]]](tuple[key_kind, list[kind]], itemgetter(0), scratch)
        self._held: dict[Key, list[Record]] = {}
        self._held_bytes = 0

    def add(self, key: Key, records: list[Record], size: int = SMALL_RECORD_BYTES) -> None:
        """Takes the list for its own. `size` is that of one record."""
        if (held := self._held.setdefault(key, records)) is not records:
            held += records
        self._held_bytes += size * len(records)
        if self._held_bytes > HELD_BYTES:
            self._hand_on()

    def __iter__(self) -> Iterator[tuple[Key, Iterable[Record]]]:
        self._hand_on()
        for key, parts in groupby(self._parts, itemgetter(0)):
            yield key, chain.from_iterable(map(itemgetter(1), parts))

    def _hand_on(self) -> None:
        share = self._held_bytes // max(len(self._held), 1) + 1
        for part in self._held.items():
            self._parts.add(part, share)
        self._held, self._held_bytes = {}, 0
