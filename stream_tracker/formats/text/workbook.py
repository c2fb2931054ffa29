"""The sheets of an xlsx workbook as CSV, each row on the line of its number.

The visible sheets are read as the files of a folder are, so one workbook may serve as both the input and `--sites`.
Dates are read to the millisecond, and a formula gives the value that was saved with it.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.limits import MAX_COLUMNS, MAX_WORKBOOK_BYTES

_ROWS_OF_A_SHEET = 2**20
_DOCTYPE = re.compile(rb"<\0*!\0*D\0*O\0*C\0*T\0*Y\0*P\0*E")


def is_workbook(archive: zipfile.ZipFile, name: str) -> bool:
    """Raises `InputError` for one that must not be parsed, and for a document of another kind."""
    names = set(archive.namelist())
    if "xl/workbook.xml" not in names:
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= names:
            raise InputError("it is a document, or a workbook that is not xlsx; save the sheet as xlsx or CSV", name)
        return False
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        limit = MAX_WORKBOOK_BYTES // 2**20
        raise InputError(f"the workbook unpacks to more than the limit of {limit} MiB; save it as CSV", name)
    for member in archive.infolist():
        with archive.open(member) as file:
            before = b""
            while chunk := file.read(2**20):
                if _DOCTYPE.search(before + chunk) and not member.filename.startswith("xl/media/"):
                    raise InputError("the workbook has a DOCTYPE, and XML entities are not expanded", name)
                before = chunk[-40:]
    return True


def sheets(path: Path, name: str) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The name and the lines of each visible sheet. Formulas give the values that were saved with them."""
    import openpyxl  # slow to import

    with path.open("rb") as file:
        with _refusing_damage(name):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                yield f"{name}/{sheet.title}", _lines(sheet, name)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not know
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"cannot be read: the workbook is damaged ({str(error)[:200]})", name) from None


def _lines(sheet: Any, name: str) -> Iterator[bytes]:
    with _refusing_damage(name):
        sheet.reset_dimensions()  # some writers state them wrongly
        empty = 0
        for row in islice(sheet.iter_rows(values_only=True), _ROWS_OF_A_SHEET):
            if len(row) > MAX_COLUMNS:
                raise InputError(f"a sheet has more than the limit of {MAX_COLUMNS:,} columns", name)
            cells = list(map(_text, row))
            if not any(cells):
                empty += 1
                continue
            line = io.StringIO()
            # Lines of text that were pasted into the first column stay as they were.
            if any(cells[1:]):
                csv.writer(line, lineterminator="").writerow(cells)
            yield ("\n" * empty + (line.getvalue() or cells[0]) + "\n").encode(errors="replace")
            empty = 0


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value < timedelta())}{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
