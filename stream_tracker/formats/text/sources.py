"""Files, folders, gzip and standard input, all as text that can be read more than once."""

import gzip
import os
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, TextIO

from stream_tracker.formats import limits
from stream_tracker.formats.errors import InputError, InputWarning
from stream_tracker.formats.output.layout import is_output_folder
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.encodings import ASSUMED_CODE_PAGE, STRAY_BYTES, evident_code_page, unicode_encoding

PathName = str | os.PathLike[str]
STANDARD_INPUT = "-"

_HEAD_LENGTH = 2**16
_KEPT_LENGTH = 2000
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"SIMPLE  =": "a FITS file; give the positions that were measured on it",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"%PDF": "a PDF document",
}


class Source:
    """One file as text, and the records in it that were rejected."""

    def __init__(self, name: str, path: Path, encoding: str | None) -> None:
        self.name, self.encoding, self._path = name, encoding or ASSUMED_CODE_PAGE, path
        self.is_encoding_assumed = encoding is None
        self.rejected: list[Rejected] = []
        self._long_lines: set[int] = set()

    def expect_code_page(self, code_page: str) -> None:
        """For a format whose files, where they are not Unicode, are known to be in this one."""
        if self.is_encoding_assumed:
            self.encoding, self.is_encoding_assumed = code_page, False

    def open(self) -> TextIO:
        return self._path.open(encoding=self.encoding, errors=STRAY_BYTES)

    @cached_property
    def head(self) -> str:
        """The start of the text, by which its format is recognised."""
        with self.open() as file:
            return file.read(_HEAD_LENGTH).lstrip("\ufeff")

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers. One past the limit is rejected."""
        number = 0
        with self.open() as file:
            while line := file.readline(limits.MAX_LINE_LENGTH + 1):
                number += 1
                if len(line) > limits.MAX_LINE_LENGTH and line[-1] != "\n":
                    self._skip_long_line(file, number, line)
                # Files that were joined have byte-order marks inside; DOS ends a file with Ctrl-Z.
                elif (line := line.strip("\n\ufeff\x1a")) and not line.isspace():
                    yield number, line

    def reject(self, line: int | None, reason: str, record: object, tracklet_id: str | None = None) -> None:
        if len(self.rejected) >= limits.MAX_BAD_RECORDS:
            first = self.rejected[0]
            cause = f"more than the limit of {limits.MAX_BAD_RECORDS:,} records are bad; the first: {first.reason}"
            raise self.error(cause, first.line)
        self.rejected.append(Rejected(self.name, line, reason, record, tracklet_id or None))

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.name, line)

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", InputWarning, stacklevel=2)

    def _skip_long_line(self, file: TextIO, number: int, start: str) -> None:
        while (rest := file.readline(limits.MAX_LINE_LENGTH)) and rest[-1] != "\n":
            pass
        if number not in self._long_lines:
            self._long_lines.add(number)
            reason = f"the line is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
            self.reject(number, reason, start[:_KEPT_LENGTH])


def as_paths(inputs: PathName | Iterable[PathName]) -> list[PathName]:
    return [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)


def files_in(folder: Path) -> Iterator[Path]:
    """In order of name, at any depth, but for hidden files and output folders."""
    for parent, folders, names in os.walk(folder, onerror=_refuse_folder):
        here = Path(parent)
        folders[:] = sorted(name for name in folders if name[0] != "." and not is_output_folder(here / name))
        yield from (here / name for name in sorted(names) if name[0] != "." and (here / name).is_file())


def _refuse_folder(error: OSError) -> None:
    raise InputError(f"cannot be read: {error.strerror}", display_name(error.filename))


def display_name(path: PathName) -> str:
    """A path as valid Unicode, which a file's name need not be."""
    return "stdin" if str(path) == STANDARD_INPUT else os.fsencode(path).decode("utf-8", "replace")


@contextmanager
def open_source(
    path: PathName,
    encoding: str | None = None,
    expected_words: Iterable[str] = (),
    max_bytes: int = limits.MAX_FILE_BYTES,
) -> Iterator[Source]:
    """`encoding` serves where the file is not Unicode; without it, `expected_words` may show the code page."""
    name = display_name(path)
    with ExitStack() as cleanup:
        try:
            plain = _plain_file(path, name, max_bytes, cleanup)
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or f"the gzip data are damaged ({error})"
            raise InputError(f"cannot be read: {cause}", name) from None
        known = unicode_encoding(plain) or encoding or evident_code_page(plain, expected_words)
        source = Source(name, plain, known)
        try:
            if source.head.count("\0") > 8 and "\0" in source.head[:512]:
                raise source.error("it is not a text file")
        except UnicodeError as error:
            raise source.error(f"it cannot be read as {source.encoding}: {error}") from None
        yield source
        if source.is_encoding_assumed:
            source.warn(f"it is not UTF-8, and was read as {ASSUMED_CODE_PAGE}; if names look wrong, give --encoding")


def _plain_file(path: PathName, name: str, max_bytes: int, cleanup: ExitStack) -> Path:
    """A regular file with the content, unpacked."""

    def spool(stream: BinaryIO | BufferedIOBase, limit: int, excess: str) -> Path:
        copy = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="stream-tracker-"))) / "input"
        with copy.open("wb") as file:
            while chunk := stream.read(2**20):
                if file.tell() + len(chunk) > limit:
                    raise InputError(excess, name)
                file.write(chunk)
        return copy

    too_large = f"it is larger than the limit of {max_bytes // 2**20:,} MiB; split it"
    plain = Path(path)
    if str(path) == STANDARD_INPUT:
        plain = spool(sys.stdin.buffer, max_bytes, too_large)
    elif not plain.is_file():
        plain = spool(cleanup.enter_context(plain.open("rb")), max_bytes, too_large)
    if (size := plain.stat().st_size) > max_bytes:
        raise InputError(too_large, name)
    if _start(plain).startswith(b"\x1f\x8b"):
        limit = min(max_bytes, max(size * limits.MAX_PACKING_RATIO, limits.FREELY_UNPACKED_BYTES))
        excess = f"it unpacks to more than the limit of {limits.MAX_PACKING_RATIO} times its size; unpack it first"
        with gzip.open(plain) as packed:
            plain = spool(packed, limit, too_large if limit == max_bytes else excess)
    start = _start(plain)
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"it is {kind}", name)
    return plain


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
