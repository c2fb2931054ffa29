"""Unpacks gzip, bzip2, xz, zip, tar and workbooks into plain files, within limits of size."""

import bz2
import gzip
import lzma
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from stream_tracker.formats import limits
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.text import workbook

_STREAMS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_ZIP = re.compile(rb"PK(?:\x03\x04|\x05\x06)")
_TAR = re.compile(rb"(?s).{257}ustar[\0 ]")
# The last three are how `zipfile` refuses a password, a method of packing, and a name that is not UTF-8.
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    RuntimeError,
    ValueError,
)


class Part(NamedTuple):
    """A plain file. `name` is for messages: a member's follows that of its archive."""

    name: str
    path: Path
    is_sheet: bool = False


class Unpacker:
    """Unpacks one input. Members are written under numbers, never their own names, and go when `cleanup` closes."""

    def __init__(self, name: str, max_bytes: int, cleanup: ExitStack) -> None:
        self._name, self._max_bytes, self._cleanup = name, max_bytes, cleanup
        self._too_large = f"it is larger than the limit of {max_bytes // 2**20:,} MiB; split it"
        self._room, self._excess = max_bytes, self._too_large
        self._folder: Path | None = None
        self._numbers = count()

    def parts(self, path: Path | None) -> list[Part]:
        """Of a file, or of standard input. Raises `InputError` if it cannot be read, or is past a limit."""
        try:
            if path is None or not path.is_file():
                path = self._copy(sys.stdin.buffer if path is None else self._cleanup.enter_context(path.open("rb")))
            if (size := path.stat().st_size) > self._max_bytes:
                raise InputError(self._too_large, self._name)
            self._room = min(self._max_bytes, max(size * limits.MAX_PACKING_RATIO, limits.FREELY_UNPACKED_BYTES))
            if self._room < self._max_bytes:
                ratio = limits.MAX_PACKING_RATIO
                self._excess = f"it unpacks to more than the limit of {ratio} times its size; unpack it first"
            return self._unpacked(Part(self._name, path), 0)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", self._name) from None

    def _unpacked(self, part: Part, depth: int) -> list[Part]:
        with part.path.open("rb") as file:
            start = file.read(512)
        kind, opener = next((stream for magic, stream in _STREAMS.items() if re.match(magic, start)), ("", None))
        kind = kind or ("zip" if _ZIP.match(start) else "tar" if _TAR.match(start) else "")
        if not kind:
            return [part]
        if depth == limits.MAX_PACKING_DEPTH:
            raise InputError(f"it is packed deeper than the limit of {depth} levels; unpack it first", part.name)
        try:
            if opener:
                with opener(part.path) as packed:
                    inside = [Part(part.name, self._copy(packed))]
            else:
                inside = sorted(self._tar(part)) if kind == "tar" else self._zip(part)
        except InputError:
            raise
        except _DAMAGE as error:
            if getattr(error, "strerror", None) and kind != "zip":
                raise
            cause = "it needs a password; unpack it first" if "encrypted" in str(error) else None
            raise InputError(cause or f"cannot be read: the {kind} data are damaged ({error})", part.name) from None
        return [plain for each in inside for plain in self._unpacked(each, depth + 1)]

    def _zip(self, part: Part) -> list[Part]:
        with zipfile.ZipFile(part.path) as archive:
            members = [member for member in self._counted(archive.infolist()) if not member.filename.endswith("/")]
            # `zipfile` gives no more of a member than its stated size.
            if sum(member.file_size for member in members) > self._room:
                raise InputError(self._excess, self._name)
            if workbook.is_workbook(archive, part.name):
                sheets = [Part(name, self._written(rows), True) for name, rows in workbook.sheets(part.path, part.name)]
                sheets = [sheet for sheet in sheets if sheet.path.stat().st_size]
                return [sheet._replace(name=part.name) for sheet in sheets] if len(sheets) == 1 else sheets
            parts = []
            for member in members:
                if _is_visible(member.filename):
                    with archive.open(member) as packed:
                        parts.append(Part(f"{part.name}/{member.filename}", self._copy(packed)))
            return sorted(parts)

    def _tar(self, part: Part) -> Iterator[Part]:
        with tarfile.open(part.path, "r:", errors="replace") as archive:
            for member in self._counted(archive):
                if member.isreg() and _is_visible(member.name) and (packed := archive.extractfile(member)):
                    yield Part(f"{part.name}/{member.name.removeprefix('./')}", self._copy(packed))

    def _counted(self, members: Iterable[Any]) -> list[Any]:
        if len(listed := list(islice(members, limits.MAX_MEMBERS + 1))) > limits.MAX_MEMBERS:
            raise InputError(self._too_many(), self._name)
        return listed

    def _too_many(self) -> str:
        return f"it holds more than the limit of {limits.MAX_MEMBERS:,} files; unpack it first"

    def _copy(self, stream: IO[bytes]) -> Path:
        return self._written(iter(partial(stream.read, 2**20), b""))

    def _written(self, chunks: Iterable[bytes]) -> Path:
        if self._folder is None:
            self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="stream-tracker-")))
        if (number := next(self._numbers)) > limits.MAX_MEMBERS + limits.MAX_PACKING_DEPTH:
            raise InputError(self._too_many(), self._name)
        with (path := self._folder / str(number)).open("wb") as file:
            for chunk in chunks:
                self._room -= len(chunk)
                if self._room < 0:
                    raise InputError(self._excess, self._name)
                file.write(chunk)
        return path


def _is_visible(name: str) -> bool:
    steps = [step for step in re.split(r"[/\\]", name) if step not in (".", "..")]
    return any(steps) and not any(step.startswith((".", "__MACOSX")) for step in steps)
