"""The tracklets of an output folder: one exact line of JSON each, and an index to find one by its id."""

import hashlib
from array import array
from pathlib import Path

import numpy as np

from stream_tracker.messages.codec import decode
from stream_tracker.observations.tracklet import Tracklet

# The index is the sorted hashes of the ids, then the offset of each line.
_NUMBER = np.dtype("<u8")


def _hash(tracklet_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(tracklet_id.encode(errors="replace"), digest_size=8).digest(), "little")


class TrackletIndex:
    """Grows with the store, by 16 bytes a tracklet."""

    def __init__(self, earlier: Path | None = None) -> None:
        hashes, offsets = np.fromfile(earlier, _NUMBER).reshape(2, -1).tolist() if earlier else ((), ())
        self._hashes, self._offsets = array("Q", hashes), array("Q", offsets)

    def add(self, tracklet_id: str, offset: int) -> None:
        self._hashes.append(_hash(tracklet_id))
        self._offsets.append(offset)

    def find(self, store: Path, tracklet_id: str) -> Tracklet | None:
        places = np.flatnonzero(np.frombuffer(self._hashes, np.uint64) == np.uint64(_hash(tracklet_id)))
        return _read(store, [self._offsets[place] for place in places.tolist()], tracklet_id)

    def write(self, path: Path) -> None:
        table = np.array([self._hashes, self._offsets], _NUMBER)
        path.write_bytes(table[:, np.lexsort(table[::-1])].tobytes())


def find_tracklet(store: Path, index: Path, tracklet_id: str) -> Tracklet | None:
    """Reads a few pages of the index and one line of the store."""
    if not index.stat().st_size:
        return None
    hashes, offsets = np.asarray(np.memmap(index, _NUMBER, "r")).reshape(2, -1)
    key = np.uint64(_hash(tracklet_id))
    return _read(store, offsets[hashes.searchsorted(key) : hashes.searchsorted(key, "right")].tolist(), tracklet_id)


def _read(store: Path, offsets: list[int], tracklet_id: str) -> Tracklet | None:
    with store.open("rb") as file:
        for offset in offsets:
            file.seek(offset)
            tracklet: Tracklet = decode(file.readline(), Tracklet)
            if tracklet.tracklet_id == tracklet_id:
                return tracklet
    return None
