"""Delimited text as people save it: any usual delimiter, a title above the header, empty rows, other names."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from stream_tracker.formats.errors import quoted
from stream_tracker.formats.limits import MAX_COLUMNS
from stream_tracker.formats.text.sources import Source

_DELIMITERS = (",", ";", "\t", "|", " ")
# A rule under the header, or the units that are assumed anyway.
_UNITS_ROW = re.compile(r"(?i)(?:[\W_]|deg(?:rees?)?|arcsec|mag|utc|iso|metres|meters|k?m\b)++")
_MAX_TITLE_LINES = 100
_MAX_CELL_LINES = 20


def plain_name(heading: str) -> str:
    """`RA (deg)`, `ra_deg` and `RA°` are all `radeg`."""
    return re.sub(r"[\W_]+", "", heading.lower().replace("°", "deg"))


def names_of(columns: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    """From each column's other names, best first, to the column and the rank of each name."""
    return {
        plain_name(name): (column, rank)
        for column, names in columns.items()
        for rank, name in enumerate([column, *names.split()])
    }


def match_columns(headings: list[str], names: Mapping[str, tuple[str, int]]) -> dict[str, int]:
    """Where each known column stands. Of two headings for one column, the better name wins."""
    known = [(names[name], place) for place, name in enumerate(map(plain_name, headings)) if name in names]
    return {column: place for (column, _), place in sorted(known, reverse=True)}


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter, MAX_COLUMNS)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter, MAX_COLUMNS)


@dataclass(frozen=True)
class Table:
    source: Source
    header_line: int
    delimiter: str
    headings: list[str]
    columns: dict[str, int]

    @classmethod
    def find(cls, source: Source, names: Mapping[str, tuple[str, int]]) -> "Table | None":
        """Takes as the header the early line that names most columns, and at least two."""
        best = None
        for number, line in enumerate(source.head.split("\n")[:_MAX_TITLE_LINES], 1):
            for delimiter in _DELIMITERS:
                if delimiter == " " and any(other in line for other in _DELIMITERS[:-1]):
                    continue
                headings = split_cells(line.lstrip("#"), delimiter)[:MAX_COLUMNS]
                columns = match_columns(headings, names)
                if len(columns) > (len(best.columns) if best else 1):
                    best = cls(source, number, delimiter, headings, columns)
        if best:
            plain = [plain_name(heading) for heading in best.headings]
            for place in best.columns.values():
                if plain.count(plain[place]) > 1:
                    raise source.error(f"two columns are named {quoted(best.headings[place])}", best.header_line)
        return best

    def rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """Number, text and cells of each row, with at least as many cells as the header."""
        delimiter, width = self.delimiter, len(self.headings)
        first_heading, is_first_row = self.headings[0].strip(), True
        for number, line in self._records():
            cells = split_cells(line, delimiter)
            if len(cells) < width:
                if line.lstrip().startswith("#"):
                    continue
                cells += [""] * (width - len(cells))
            first = cells[0].strip()
            if not first and not "".join(cells).strip():
                continue
            if is_first_row and _UNITS_ROW.fullmatch(line):
                continue
            is_first_row = False
            # Files that were joined repeat their header.
            if first != first_heading or cells[1:] != self.headings[1:]:
                yield number, line, cells

    def cell_getter(self, column: str) -> Callable[[list[str]], str]:
        place = self.columns.get(column)
        return (lambda _: "") if place is None else (lambda cells: cells[place].strip())

    def check_width(self, cells: list[str]) -> None:
        if "".join(cells[len(self.headings) :]).strip():
            raise ValueError(f"the row has {len(cells)} cells, and the header has {len(self.headings)}")

    def _records(self) -> Iterator[tuple[int, str]]:
        """Lines below the header. A quoted cell may span lines, but a stray quote swallows none."""
        lines = self.source.lines()
        opening = re.compile(rf'(?:^|{re.escape(self.delimiter)})"(?:[^"]|"")*+$')
        waiting: list[tuple[int, str]] = []
        while record := waiting.pop(0) if waiting else next(lines, None):
            number, line = record
            if number <= self.header_line:
                continue
            if '"' in line and line.count('"') % 2 and opening.search(line):
                waiting += islice(lines, _MAX_CELL_LINES - len(waiting))
                for count, (_, later) in enumerate(waiting, 1):
                    if later.count(self.delimiter) >= len(self.headings) - 1:
                        break
                    if later.count('"') % 2:
                        line = " ".join([line, *(text for _, text in waiting[:count])])
                        del waiting[:count]
                        break
            yield number, line
