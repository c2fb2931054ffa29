"""The rows of `assignments.csv`."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.text.spreadsheet import as_text, from_text
from stream_tracker.messages.records import Assignment

_COLUMNS = Assignment.__struct_fields__


def write_assignments(path: Path, assignments: Iterable[Assignment]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        # The csv module leaves a lone carriage return bare unless lines end with one.
        writer = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(_COLUMNS)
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
                fields = {name: from_text(cell) or None for name, cell in zip(columns, cells, strict=True)}
                yield msgspec.convert(fields, Assignment, strict=False)
        except (ValueError, csv.Error) as error:
            raise InputError(f"the file is damaged: {error}", path, rows.line_num) from None
