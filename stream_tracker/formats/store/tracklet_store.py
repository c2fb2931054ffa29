"""The tracklets of an output folder: one exact line of JSON each, and an index to find one by its id."""

import hashlib
import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations.tracklet import Tracklet

# The index is the sorted hashes of the ids, then the offset of each line.
_NUMBER = np.dtype("<u8")
_LEAST_TO_SORT = 4096


def _hash(tracklet_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(tracklet_id.encode(errors="replace"), digest_size=8).digest(), "little")


class TrackletStore:
    """Appends to a file that is open for reading too. Its index takes 16 bytes of memory a tracklet."""

    def __init__(self, file: IO[bytes], index: Path | None = None) -> None:
        """Raises `ValueError` if the `index` of what the file holds already is cut short."""
        self._file, self._end = file, file.seek(0, os.SEEK_END)
        self._hashes, self._offsets = np.fromfile(index, _NUMBER).reshape(2, -1) if index else np.empty((2, 0), _NUMBER)
        self._newest: dict[str, tuple[int, int]] = {}  # hash and offset, yet to be sorted in

    def find(self, tracklet_id: str) -> Tracklet | None:
        return self._find(tracklet_id, _hash(tracklet_id)) if self._end else None

    def add(self, tracklet: Tracklet) -> bool:
        """Whether it was new. The first of an id stays."""
        key = _hash(tracklet.tracklet_id)
        if self._find(tracklet.tracklet_id, key) is not None:
            return False
        self._newest[tracklet.tracklet_id] = key, self._end
        self._end += self._file.write(encode(tracklet) + b"\n")
        if len(self._newest) > max(_LEAST_TO_SORT, len(self._hashes) // 64):
            self._sort_in()
        return True

    def replace(self, tracklet: Tracklet) -> None:
        """The earlier version keeps its line, but the index no longer leads to it."""
        if self.add(tracklet):
            return
        name, key = tracklet.tracklet_id, _hash(tracklet.tracklet_id)
        if name in self._newest:
            self._newest[name] = key, self._end
        else:
            place = int(self._hashes.searchsorted(_NUMBER.type(key)))
            while _read(self._file, [int(self._offsets[place])], name) is None:
                place += 1
            self._offsets[place] = self._end
            self._file.seek(self._end)
        self._end += self._file.write(encode(tracklet) + b"\n")

    def write_index(self, path: Path) -> None:
        self._sort_in()
        with path.open("wb") as file:
            file.writelines((self._hashes.data, self._offsets.data))

    def _find(self, tracklet_id: str, key: int) -> Tracklet | None:
        newest = self._newest.get(tracklet_id)
        if not (offsets := newest[1:] if newest else _offsets(self._hashes.data, self._offsets.data, key)):
            return None
        tracklet = _read(self._file, offsets, tracklet_id)
        self._file.seek(self._end)
        return tracklet

    def _sort_in(self) -> None:
        hashes, offsets = np.array(sorted(self._newest.values()), _NUMBER).reshape(-1, 2).T
        places = self._hashes.searchsorted(hashes, "right")
        self._hashes = np.insert(self._hashes, places, hashes)
        self._offsets = np.insert(self._offsets, places, offsets)
        self._newest.clear()


def find_tracklet(store: Path, index: Path, tracklet_id: str) -> Tracklet | None:
    """Reads a few pages of the index and one line of the store."""
    if not index.stat().st_size:
        return None
    hashes, offsets = np.asarray(np.memmap(index, _NUMBER, "r")).reshape(2, -1)
    with store.open("rb") as file:
        return _read(file, _offsets(hashes.data, offsets.data, _hash(tracklet_id)), tracklet_id)


def standing_offsets(index: Path) -> Iterator[int]:
    """Of the lines that hold the versions that stand, in order."""
    return iter(np.sort(np.fromfile(index, _NUMBER).reshape(2, -1)[1]).data)


def _offsets(hashes: Sequence[int], offsets: Sequence[int], key: int) -> Sequence[int]:
    start = end = bisect_left(hashes, key)
    while end < len(hashes) and hashes[end] == key:
        end += 1
    return offsets[start:end]


def _read(store: IO[bytes], offsets: Sequence[int], tracklet_id: str) -> Tracklet | None:
    for offset in offsets:
        store.seek(offset)
        tracklet: Tracklet = decode(store.readline(), Tracklet)
        if tracklet.tracklet_id == tracklet_id:
            return tracklet
    return None
