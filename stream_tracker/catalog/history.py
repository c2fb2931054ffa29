"""What is kept of forgotten tracklets, packed: enough to tell a repeat, and to list a track's ids."""

import struct
import zlib
from hashlib import blake2b

import msgspec

from stream_tracker.observations.tracklet import Tracklet

_BUCKETS = 4096
_KEY_BYTES = 12  # of the hash of an id; two of a trillion ids are alike once in a hundred thousand catalogues
_DIGEST = struct.Struct("<I")

_pack = msgspec.msgpack.Encoder(enc_hook=float).encode  # a caller may give NumPy numbers


def digest_of(tracklet: Tracklet) -> int:
    """Of a tracklet's content, to tell a repeat that differs."""
    return zlib.crc32(_pack((tracklet.site, tracklet.images)))


def _key(tracklet_id: str) -> tuple[int, bytes]:
    key = blake2b(tracklet_id.encode(), digest_size=_KEY_BYTES + 2).digest()
    return int.from_bytes(key[:2], "little") % _BUCKETS, key[2:]


def note_forgotten(buckets: dict[int, bytearray], tracklet_id: str, digest: int) -> None:
    bucket, key = _key(tracklet_id)
    buckets.setdefault(bucket, bytearray()).extend(key + _DIGEST.pack(digest))


def forgotten_digest(buckets: dict[int, bytearray], tracklet_id: str) -> int | None:
    """The digest that `note_forgotten` kept for this id, if any."""
    if not buckets:
        return None
    bucket, key = _key(tracklet_id)
    at = buckets[bucket].find(key) if bucket in buckets else -1
    return _DIGEST.unpack_from(buckets[bucket], at + _KEY_BYTES)[0] if at >= 0 else None


def drop_forgotten(buckets: dict[int, bytearray], tracklet_id: str) -> None:
    bucket, key = _key(tracklet_id)
    if bucket in buckets and (at := buckets[bucket].find(key)) >= 0:
        del buckets[bucket][at : at + _KEY_BYTES + _DIGEST.size]


class PackedIds(msgspec.Struct, array_like=True, gc=False):
    count: int = 0
    packed: bytearray = bytearray()  # the elements of a MessagePack array

    def __len__(self) -> int:
        return self.count

    def append(self, tracklet_id: str) -> None:
        self.packed += _pack(tracklet_id)
        self.count += 1

    def extend(self, other: "PackedIds") -> None:
        self.packed += other.packed
        self.count += other.count

    def remove(self, tracklet_id: str) -> None:
        kept = [name for name in self.as_list() if name != tracklet_id]
        self.count, self.packed = len(kept), bytearray().join(map(_pack, kept))

    def as_list(self) -> list[str]:
        return msgspec.msgpack.decode(b"\xdd" + self.count.to_bytes(4, "big") + self.packed)
