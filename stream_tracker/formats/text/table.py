"""Delimited text as people save it: any usual delimiter, a title above the header, empty rows, other names.

Cells may be parted by commas, semicolons, tabs, bars or spaces. A table may have decimal commas, a row of units (or
those of ECSV), line breaks in quoted cells, `#` comments and a repeated header. The header must come within 100 lines
of title, or 20,000 with comments.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from stream_tracker.formats.errors import quoted
from stream_tracker.formats.limits import MAX_COLUMNS, MAX_COMMENT_LINES
from stream_tracker.formats.text.headings import Column, Vocabulary, best_columns, plain_name
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.units import ANGLES, DURATIONS, LENGTHS

_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_TITLE_LINES = 100
_MAX_CELL_LINES = 20
_LONGEST_HEADER = 2**16
_UNIT_WORDS = {*ANGLES, *LENGTHS, *DURATIONS, "mag", "utc", "iso"}
_NUMBER = re.compile(r"""[\s"'+\u2212.-]*\d""")
# As in a FITS header that was kept as comments, or a line of a title.
_STATEMENT = re.compile(
    r"""[#\s"]*([^\W\d][\w -]{0,30}?) *[=:] *(?:'([^']*)'|([^,;"\t]*?)(?: +/.*)?)(?:[ ,;"\t]*| +/.*)"""
)
_ECSV_UNIT = re.compile(r"# *- *\{ *name: *([^,}]{1,80}),.{0,200}?\bunit: *([^,}]{1,30})")


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter, MAX_COLUMNS)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter, MAX_COLUMNS)


@dataclass
class Table:
    """`columns` are the known ones, the better names first. `stated` has each `KEY = value` above the header,
    and `prose` the other lines there."""

    source: Source
    header_line: int
    delimiter: str
    headings: list[str]
    columns: list[Column]
    last_header_line: int
    stated: dict[str, str] = field(default_factory=dict)
    prose: list[str] = field(default_factory=list)

    @classmethod
    def find(cls, source: Source, vocabulary: Vocabulary) -> "Table | None":
        """Takes as the header the early line that names most columns, and at least two."""
        best, most, early = None, 1.0, _early_lines(source)
        for place, (number, line) in enumerate(early):
            for delimiter in _DELIMITERS:
                if delimiter == " " and any(other in line for other in _DELIMITERS[:-1]):
                    continue
                text, more = _joined(line.lstrip("#"), early[place + 1 : place + _MAX_CELL_LINES], delimiter, None)
                headings = split_cells(text, delimiter)[:MAX_COLUMNS]
                columns = vocabulary.columns(headings)
                # A comment that only lists the columns gives way to the header itself.
                if (count := len(best_columns(columns)) - 0.5 * line.startswith("#")) > most:
                    best, most = cls(source, number, delimiter, headings, columns, early[place + more][0]), count
        if best:
            best._read_notes([line for number, line in early if number < best.header_line], vocabulary)
        return best

    @property
    def best(self) -> dict[str, Column]:
        return best_columns(self.columns)

    def rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """Number, text and cells of each row, with at least as many cells as the header."""
        delimiter, width, first_heading = self.delimiter, len(self.headings), self.headings[0].strip()
        for number, line in self._records():
            cells = split_cells(line, delimiter)
            if len(cells) < width:
                if line.lstrip().startswith("#"):
                    continue
                cells += [""] * (width - len(cells))
            first = cells[0].strip()
            if not first and not "".join(cells).strip():
                continue
            # Files that were joined repeat their header.
            if first != first_heading or cells[1:] != self.headings[1:]:
                yield number, line, cells

    def check_width(self, cells: list[str]) -> None:
        if "".join(cells[len(self.headings) :]).strip():
            raise ValueError(f"the row has {len(cells)} cells, and the header has {len(self.headings)}")

    def _read_notes(self, above: list[str], vocabulary: Vocabulary) -> None:
        """What the lines above the header state, and the units in them or in rows below it."""
        plain = [plain_name(heading) for heading in self.headings]
        for column in self.columns:
            if plain.count(plain[column.place]) > 1:
                raise self.source.error(f"two columns are named {quoted(column.heading)}", self.header_line)
        units = [""] * len(plain)
        for line in above:
            if (noted := _ECSV_UNIT.match(line)) and plain_name(noted[1]) in plain:
                units[plain.index(plain_name(noted[1]))] = noted[2]
            elif len(line) < 300 and (statement := _STATEMENT.fullmatch(line)):
                self.stated.setdefault(statement[1], (statement[2] or statement[3] or "").strip())
            else:
                self.prose.append(line)
        for number, line, cells in islice(self.rows(), 2):
            is_units = any(plain_name(cell) in _UNIT_WORDS for cell in cells) and not any(map(_NUMBER.match, cells))
            if plain_name(line) and not is_units:
                break
            units = [cell.strip("# ") if plain_name(cell) else unit for cell, unit in zip(cells, units, strict=False)]
            self.last_header_line = number
        headings = list(self.headings)
        for place, unit in enumerate(units):
            known = vocabulary.column(headings[place])
            if unit and vocabulary.column(with_unit := f"{headings[place].strip()} ({unit})"):
                headings[place] = with_unit
            elif unit and known and vocabulary.roles[known.role].units:
                cause = f"the column {quoted(known.heading)} has the unit {quoted(unit)}, which cannot be used"
                raise self.source.error(cause, self.last_header_line)
        self.columns = vocabulary.columns(headings)

    def _records(self) -> Iterator[tuple[int, str]]:
        """Lines below the header, with those of a quoted cell joined."""
        lines = self.source.lines()
        waiting: list[tuple[int, str]] = []
        while record := waiting.pop(0) if waiting else next(lines, None):
            number, line = record
            if number <= self.last_header_line:
                continue
            if '"' in line and line.count('"') % 2:
                waiting += islice(lines, _MAX_CELL_LINES - len(waiting))
                line, count = _joined(line, waiting, self.delimiter, len(self.headings))
                del waiting[:count]
            yield number, line


def _early_lines(source: Source) -> list[tuple[int, str]]:
    early, titles = list[tuple[int, str]](), 0
    for number, line in islice(source.lines(), MAX_COMMENT_LINES):
        is_comment = line.lstrip('"').startswith("#") or _STATEMENT.fullmatch(line[:300]) is not None
        early.append((number, line[: 1000 if is_comment and len(early) > _MAX_TITLE_LINES else _LONGEST_HEADER]))
        if (titles := titles + (not is_comment)) == _MAX_TITLE_LINES:
            break
    return early


def _joined(line: str, later: Sequence[tuple[int, str]], delimiter: str, width: int | None) -> tuple[str, int]:
    """A row whose quoted cells span lines, and how many `later` ones it takes. A stray quote swallows none."""
    if line.count('"') % 2 == 0 or not re.search(rf'(?:^|{re.escape(delimiter)}) ?"(?:[^"]|"")*+$', line):
        return line, 0
    closing = re.compile(rf'(?:[^"]|"")*+"(?:{re.escape(delimiter)}|\s*$)')
    joined = line
    for count, (_, text) in enumerate(later, 1):
        joined += " " + text
        if not closing.match(text):
            if '"' in text.replace('""', "") or (width and text.count(delimiter) >= max(width - 1, 2)):
                break
        elif joined.count('"') % 2 == 0:
            if width is None or not "".join(split_cells(joined, delimiter)[width:]).strip():
                return joined, count
            break
    return line, 0
