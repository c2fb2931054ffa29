"""Files, folders, archives and standard input, all as text that can be read more than once."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TextIO

from stream_tracker.formats import limits
from stream_tracker.formats.errors import InputError, InputWarning
from stream_tracker.formats.output.layout import is_output_folder
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.containers import Part, Unpacker
from stream_tracker.formats.text.encodings import ASSUMED_CODE_PAGE, STRAY_BYTES, evident_code_page, unicode_encoding

PathName = str | os.PathLike[str]
STANDARD_INPUT = "-"

_HEAD_LENGTH = 2**16
_KEPT_LENGTH = 2000
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save the sheet as xlsx or CSV",
    b"SIMPLE  =": "a FITS file; give the positions that were measured on it",
    b"7z\xbc\xaf": "a 7z archive; unpack it, or use zip",
    b"Rar!\x1a": "a RAR archive; unpack it, or use zip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"%PDF": "a PDF document",
}


class Source:
    """One file as text, and the records in it that were rejected."""

    def __init__(self, name: str, path: Path, encoding: str | None) -> None:
        self.name, self.encoding, self._path = name, encoding or ASSUMED_CODE_PAGE, path
        self.is_encoding_assumed = encoding is None
        self.rejected: list[Rejected] = []
        self._long_lines: set[int] = set()
        self._warned: set[str] = set()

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

    def reject_error(self, line: int | None, error: ValueError, record: object, tracklet_id: str | None = None) -> None:
        """Rejects a record for an error, unless that is of the whole file."""
        if isinstance(error, InputError):
            raise error
        self.reject(line, str(error), record, tracklet_id)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.name, line)

    def warn(self, message: str) -> None:
        """Once for each message."""
        if message not in self._warned:
            self._warned.add(message)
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
def parts_of(path: PathName, max_bytes: int = limits.MAX_FILE_BYTES) -> Iterator[list[Part]]:
    """The plain files in an input: itself, the members of an archive, or the sheets of a workbook. At least one."""
    name = display_name(path)
    with ExitStack() as cleanup:
        parts = Unpacker(name, max_bytes, cleanup).parts(None if str(path) == STANDARD_INPUT else Path(path))
        if not parts:
            raise InputError("the archive or workbook is empty", name)
        yield parts


@contextmanager
def open_part(part: Part, encoding: str | None = None, expected_words: Iterable[str] = ()) -> Iterator[Source]:
    """`encoding` serves where the file is not Unicode; without it, `expected_words` may show the code page."""
    with part.path.open("rb") as file:
        start = file.read(16)
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"it is {kind}", part.name)
    known = unicode_encoding(part.path) or encoding or evident_code_page(part.path, expected_words)
    source = Source(part.name, part.path, known)
    try:
        if source.head.count("\0") > 8 and "\0" in source.head[:512]:
            raise source.error("it is not a text file")
    except UnicodeError as error:
        raise source.error(f"it cannot be read as {source.encoding}: {error}") from None
    yield source
    if source.is_encoding_assumed:
        source.warn(f"it is not UTF-8, and was read as {ASSUMED_CODE_PAGE}; if names look wrong, give --encoding")


@contextmanager
def open_source(path: PathName, max_bytes: int = limits.MAX_FILE_BYTES) -> Iterator[Source]:
    """An input that must be one file."""
    with parts_of(path, max_bytes) as parts:
        if len(parts) > 1:
            raise InputError(f"it holds {len(parts):,} files, and must be one", display_name(path))
        with open_part(parts[0]) as source:
            yield source
