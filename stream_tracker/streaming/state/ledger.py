"""The highest ids that the catalogue has given out, kept on its own disk in case the broker loses data."""

import logging
import os
from pathlib import Path
from typing import Literal

import msgspec

from stream_tracker.messages.codec import decode, encode

# One sector, which a disk writes whole or not at all.
_SIZE = 512

log = logging.getLogger(__name__)


class Issued(msgspec.Struct, frozen=True):
    """The numbers of the last journal entry, event, notice and track."""

    entries: int = 0
    events: int = 0
    notices: int = 0
    tracks: int = 0

    def __or__(self, other: "Issued") -> "Issued":
        return Issued(*map(max, msgspec.structs.astuple(self), msgspec.structs.astuple(other)))


class _Line(msgspec.Struct, frozen=True):
    cluster: str
    prefix: str
    writer: str
    offset: int
    issued: Issued
    version: Literal[1] = 1


class Ledger:
    """`writer` is who last wrote the journal from this folder, and `offset` how far. A ledger of another cluster or
    prefix counts for nothing, and `is_ours` is then false."""

    def __init__(self, folder: Path, cluster: str, prefix: str) -> None:
        self._path, self._cluster, self._prefix = folder / "ledger.json", cluster, prefix
        self._descriptor: int | None = None
        try:
            line: _Line | None = decode(self._path.read_bytes(), _Line)
        except FileNotFoundError:
            line = None
        except (OSError, ValueError) as error:
            log.warning("%s cannot be read, and is written anew: %s", self._path, error)
            line = None
        self.is_ours = line is not None and (line.cluster, line.prefix) == (cluster, prefix)
        self.writer, self.offset, self.issued = "", -1, Issued()
        if line and self.is_ours:
            self.writer, self.offset, self.issued = line.writer, line.offset, line.issued

    def note(self, issued: Issued, writer: str = "", offset: int = -1) -> None:
        """Returns once it is on the disk. It is written in place, which a full disk allows."""
        self.writer, self.offset, self.issued = writer, offset, self.issued | issued
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_DSYNC, 0o644)
            line = _Line(self._cluster, self._prefix, writer, offset, self.issued)
            os.pwrite(self._descriptor, encode(line).ljust(_SIZE), 0)
        except OSError as error:
            log.error("cannot write %s: %s", self._path, error.strerror, extra={"cause": "ledger"})
