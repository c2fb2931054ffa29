"""A checkpoint file: one line of JSON that names and checksums the state, then the state as JSON."""

import hashlib
import mmap
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import astuple

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.store.durable import replacing
from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations.table import TrackletTable
from stream_tracker.version import __version__

T = TypeVar("T")

_FORMAT = "stream-tracker-checkpoint"
# Version 1 kept forgotten ids unpacked; the catalogue packs them as it loads. Version 2 lacks fields that have
# defaults, but its readers would take a thrust for a ballistic coefficient.
_FORMAT_VERSION = 3
_ITEMS_IN_A_PIECE = 200


class CheckpointError(InputError):
    """A checkpoint that is absent, torn, of another kind, or from a later release."""


class _Header(msgspec.Struct):
    format: str
    format_version: int
    written_by: str = ""
    kind: str = ""
    sha256: str = ""


def write_checkpoint(path: Path, kind: str, payload: bytes | Iterable[bytes]) -> None:
    """`payload` comes from `messages.codec.encode` or `encode_in_pieces`; `kind` says whose state it is."""
    checksum = hashlib.sha256()

    def header() -> bytes:
        return encode(_Header(_FORMAT, _FORMAT_VERSION, __version__, kind, checksum.hexdigest())) + b"\n"

    with replacing(path) as file:
        file.seek(len(header()))
        for piece in [payload] if isinstance(payload, bytes) else payload:
            checksum.update(piece)
            file.write(piece)
        file.seek(0)
        file.write(header())


def encode_in_pieces(value: Any) -> Iterator[bytes]:
    """The bytes of `encode`, a little at a time, so that a large state is never in memory twice."""
    if _is_plain_struct(value):
        for place, (name, field) in enumerate(zip(value.__struct_encode_fields__, astuple(value), strict=True)):
            yield b"%b%b:" % (b"," if place else b"{", encode(name))
            yield from encode_in_pieces(field)
        yield b"}"
    elif type(value) in (list, dict, TrackletTable) and len(value) > _ITEMS_IN_A_PIECE:
        kind: Any = dict if type(value) is dict else list
        items, brackets = iter(value.items() if kind is dict else value), encode(kind())
        before = brackets[:1]
        while some := kind(islice(items, _ITEMS_IN_A_PIECE)):
            yield before + encode(some)[1:-1]
            before = b","
        yield brackets[1:]
    else:
        yield encode(value)


def _is_plain_struct(value: Any) -> bool:
    if not isinstance(value, msgspec.Struct) or not value.__struct_fields__:
        return False
    config = value.__struct_config__
    return not (config.array_like or config.omit_defaults or config.tag is not None)


def read_checkpoint(path: Path, kind: str, state_type: type[T] | Any, mapped: bool = False) -> T:
    """If `mapped`, the state's `msgspec.Raw` parts lead into the file, and are not held in memory."""
    try:
        with path.open("rb") as file:
            header: _Header = decode(file.readline(4096), _Header)
            payload = (
                memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[file.tell() :]
                if mapped
                else file.read()
            )
    except OSError as error:
        raise CheckpointError(f"the checkpoint cannot be read: {error.strerror}", path) from None
    except ValueError:
        raise CheckpointError("the checkpoint is damaged: it has no header", path) from None
    if header.format_version > _FORMAT_VERSION:
        raise CheckpointError(f"the checkpoint needs stream-tracker {header.written_by} or later", path)
    if (header.format, header.kind) != (_FORMAT, kind):
        raise CheckpointError(f"it is a checkpoint of kind {header.kind!r}, not {kind!r}", path)
    if hashlib.sha256(payload).hexdigest() != header.sha256:
        raise CheckpointError("the checkpoint is damaged: its checksum does not match", path)
    try:
        return decode(payload, state_type)
    except ValueError as error:
        raise CheckpointError(
            f"the checkpoint, from release {header.written_by}, does not fit: {error}", path
        ) from None
