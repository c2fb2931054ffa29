"""A checkpoint file: one line of JSON that names and checksums the state, then the state as JSON."""

import hashlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from stream_tracker.formats.durable import write_atomically
from stream_tracker.formats.errors import InputError
from stream_tracker.messages.codec import decode, encode
from stream_tracker.version import __version__

T = TypeVar("T")

_FORMAT = "stream-tracker-checkpoint"
_FORMAT_VERSION = 1


class CheckpointError(InputError):
    """A checkpoint that is absent, torn, of another kind, or from a later release."""


class _Header(msgspec.Struct):
    format: str
    format_version: int
    written_by: str = ""
    kind: str = ""
    sha256: str = ""


def write_checkpoint(path: Path, kind: str, payload: bytes) -> None:
    """`payload` comes from `messages.codec.encode`; `kind` says whose state it is."""
    header = _Header(_FORMAT, _FORMAT_VERSION, __version__, kind, hashlib.sha256(payload).hexdigest())
    write_atomically(path, (encode(header), b"\n", payload))


def read_checkpoint(path: Path, kind: str, state_type: type[T] | Any) -> T:
    try:
        with path.open("rb") as file:
            header: _Header = decode(file.readline(4096), _Header)
            payload = file.read()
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
