"""The rows of `assignments.csv`."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, TextIO

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output.listing import updated
from stream_tracker.formats.text.spreadsheet import as_text, from_text
from stream_tracker.messages.records import Assignment

_COLUMNS = Assignment.__struct_fields__
_HEADING = ",".join(_COLUMNS)


def write_assignments(path: Path, assignments: Iterable[Assignment]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_HEADING + "\n")
        _write_rows(file, assignments)


def _write_rows(file: TextIO, assignments: Iterable[Assignment]) -> None:
    # The csv module leaves a lone carriage return bare unless lines end with one.
    writer = csv.writer(file, lineterminator="\n")
    quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for assignment in assignments:
        cells = [
            as_text(cell) if type(cell) is str and not cell[:1].isalnum() else cell
            for cell in msgspec.structs.astuple(assignment)
        ]
        (quoting if "\r" in assignment.tracklet_id + (assignment.site or "") else writer).writerow(cells)


def read_assignments(path: Path) -> Iterator[Assignment]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        try:
            columns = next(rows, [])
            for cells in rows:
                yield _parsed(columns, cells)
        except (ValueError, csv.Error) as error:
            raise InputError(f"the file is damaged: {error}", path, rows.line_num) from None


class AssignmentRows:
    """The file, to change a few rows of many. `listed` may lack the residuals."""

    def __init__(self, path: Path) -> None:
        text = path.read_bytes().decode(errors="replace")
        heading, *self._lines = text.removesuffix("\n").split("\n")
        # Nearly always no cell is quoted or escaped. Then a line is a row, and can be kept as it is.
        commas = (len(_COLUMNS) - 1) * (len(self._lines) + 1)
        if heading == _HEADING and not any(mark in text for mark in "\"'\r\ufffd") and text.count(",") == commas:
            rows: Iterator[Any] = (line.split(",", 5) for line in self._lines)
            self.listed = [Assignment(row[0], row[1] or None, row[2], row[3] or None, row[4] or None) for row in rows]
        else:
            self.listed, self._lines = list(read_assignments(path)), []

    def write(self, path: Path, changed: Iterable[Assignment]) -> Counter[str]:
        """Gives the counts by status."""
        later, counts = {each.tracklet_id: each for each in changed}, Counter[str]()
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(_HEADING + "\n")
            for each, line in zip_longest(self.listed, self._lines):
                if each.tracklet_id in later and each.status != "duplicate":
                    each, line = (
                        updated(_parsed(_COLUMNS, line.split(",")) if line else each, later[each.tracklet_id]),
                        None,
                    )
                if line:
                    file.write(line + "\n")
                else:
                    _write_rows(file, [each])
                counts[each.status] += 1
        return counts


def _parsed(columns: Iterable[str], cells: list[str]) -> Assignment:
    fields = {name: from_text(cell) or None for name, cell in zip(columns, cells, strict=True)}
    return msgspec.convert(fields, Assignment, strict=False)
