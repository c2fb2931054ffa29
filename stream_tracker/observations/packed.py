"""Tracklets as bytes, which take a fifth of the memory of their objects. They are never stored in this form."""

from operator import attrgetter
from types import GenericAlias

import msgspec

from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import Attributable, ReducedTracklet, Tracklet

_SEEN = GenericAlias(tuple, tuple(field.type for field in msgspec.structs.fields(Attributable)))
_magnitude_of = attrgetter("magnitude")
_encode = msgspec.msgpack.Encoder(enc_hook=float).encode  # a caller may give NumPy numbers
_decode = msgspec.msgpack.Decoder(GenericAlias(tuple, (Tracklet, _SEEN, tuple[int, ...], float, int))).decode


def packed(tracklet: ReducedTracklet) -> bytes:
    """Without its normal points, which its table has."""
    given, seen = tracklet.tracklet, msgspec.structs.astuple(tracklet.attributable)
    mark = b"m" if set(map(_magnitude_of, given.images)) != {None} else b"-"
    return mark + _encode((given, seen, tracklet.outliers, tracklet.scatter, tracklet.scatter_freedom))


def has_magnitudes(data: bytes) -> bool:
    return data.startswith(b"m")


def unpacked(data: bytes, points: Array) -> ReducedTracklet:
    tracklet, seen, outliers, scatter, freedom = _decode(data[1:])
    return ReducedTracklet(tracklet, Attributable(*seen), points, outliers, scatter, freedom)
