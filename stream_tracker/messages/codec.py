"""JSON for every message and state. Floats round-trip exactly; arrays are nested lists."""

from collections.abc import Collection
from functools import cache
from typing import Any, TypeVar, cast, get_origin

import msgspec
import numpy as np

T = TypeVar("T")

_NUMPY = (np.ndarray, np.generic)


def to_plain(value: Any) -> Any:
    """The hook by which an encoder takes NumPy's arrays and numbers, and a collection such as a `TrackletTable`."""
    if isinstance(value, _NUMPY):
        return value.tolist()
    if isinstance(value, Collection):
        return list(value)
    raise NotImplementedError(f"cannot encode {type(value).__name__}")


def _from_plain(kind: Any, value: Any) -> Any:
    if (get_origin(kind) or kind) is np.ndarray:
        return np.array(value, dtype=float)
    raise NotImplementedError(f"cannot decode {kind}")


encode = msgspec.json.Encoder(enc_hook=to_plain).encode


@cache
def _decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind, dec_hook=_from_plain)


def decode(data: bytes | memoryview | str, kind: type[T] | Any) -> T:
    """Raises `msgspec.DecodeError`, with the path of the field at fault."""
    return _decoder(cast(Any, kind)).decode(data)


def _to_packed(value: Any) -> Any:
    return (
        (value.shape, value.astype(float, copy=False).tobytes()) if isinstance(value, np.ndarray) else to_plain(value)
    )


def _from_packed(kind: Any, value: Any) -> Any:
    shape, numbers = value
    return np.frombuffer(numbers).reshape(shape).copy()


# MessagePack, with arrays as bytes. It is for the pipes between one run's processes, and is never stored.
pack = msgspec.msgpack.Encoder(enc_hook=_to_packed).encode


@cache
def _unpacker(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_from_packed)


def unpack(data: bytes, kind: type[T] | Any) -> T:
    return _unpacker(cast(Any, kind)).decode(data)
