"""The tracklets of an output folder: one exact line of JSON each, and an index to find one by its id."""

import hashlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stream_tracker.messages.codec import decode
from stream_tracker.observations.tracklet import Tracklet

# The index is the sorted hashes of the ids, then the offset of each line.
_NUMBER = np.dtype("<u8")
_LEAST_TO_SORT = 4096


def _hash(tracklet_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(tracklet_id.encode(errors="replace"), digest_size=8).digest(), "little")


class TrackletIndex:
    """Grows with the store, by 16 bytes a tracklet. The newest entries wait to be sorted in."""

    def __init__(self, earlier: Path | None = None) -> None:
        self._table = np.fromfile(earlier, _NUMBER).reshape(2, -1) if earlier else np.empty((2, 0), _NUMBER)
        self._newest: dict[str, int] = {}

    def add(self, tracklet_id: str, offset: int) -> None:
        self._newest[tracklet_id] = offset
        if len(self._newest) > max(_LEAST_TO_SORT, self._table.shape[1] // 16):
            self._sort_in()

    def find(self, store: Path, tracklet_id: str) -> Tracklet | None:
        offsets = [self._newest[tracklet_id]] if tracklet_id in self._newest else _offsets(self._table, tracklet_id)
        return _read(store, offsets, tracklet_id)

    def write(self, path: Path) -> None:
        self._sort_in()
        path.write_bytes(self._table.tobytes())

    def _sort_in(self) -> None:
        table = np.hstack([self._table, np.array([list(map(_hash, self._newest)), [*self._newest.values()]], _NUMBER)])
        self._table = np.ascontiguousarray(table[:, table[0].argsort(kind="stable")])
        self._newest.clear()


def find_tracklet(store: Path, index: Path, tracklet_id: str) -> Tracklet | None:
    """Reads a few pages of the index and one line of the store."""
    if not index.stat().st_size:
        return None
    return _read(store, _offsets(np.asarray(np.memmap(index, _NUMBER, "r")).reshape(2, -1), tracklet_id), tracklet_id)


def _offsets(table: NDArray[np.uint64], tracklet_id: str) -> list[int]:
    key = np.uint64(_hash(tracklet_id))
    return table[1, table[0].searchsorted(key) : table[0].searchsorted(key, "right")].tolist()


def _read(store: Path, offsets: list[int], tracklet_id: str) -> Tracklet | None:
    with store.open("rb") as file:
        for offset in offsets:
            file.seek(offset)
            tracklet: Tracklet = decode(file.readline(), Tracklet)
            if tracklet.tracklet_id == tracklet_id:
                return tracklet
    return None
