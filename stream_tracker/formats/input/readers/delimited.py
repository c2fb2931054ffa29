"""CSV, one image a row."""

import re
from collections.abc import Iterator
from itertools import islice

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.tables.names import FRAME_WORDS, SCALE_WORDS, TIME_ROLES, VOCABULARY
from stream_tracker.formats.input.readers.tables.rows import RowReader, missing_columns
from stream_tracker.formats.text.headings import Column, Vocabulary
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.table import Table

# Few enough that a bad row slows only its neighbours.
_ROWS_AT_ONCE = 128
_ROWS_SAMPLED = 100
_OTHER_SCALE = re.compile(r"\b(?:TAI|TT|TDB|GPS [Tt]ime|[Ll]ocal [Tt]ime|UTC?[+-]\d+)\b")
_OTHER_FRAME = re.compile(r"(?i)\b(?:of date|JNow|B1950|FK4|TEME)\b")
_STATED_FOR_ALL = ("time_scale", "time_zone", "frame", "equinox", "exposure")


def recognises(source: Source, vocabulary: Vocabulary = VOCABULARY) -> bool:
    return Table.find(source, vocabulary) is not None


def read(collector: Collector) -> None:
    source, vocabulary = collector.source, VOCABULARY.choosing(collector.options.columns)
    table = Table.find(source, vocabulary)
    assert table is not None
    width, stated = len(table.headings), _stated_columns(table, vocabulary, collector)
    columns, values = table.columns + list(stated), list(stated.values())

    def all_rows() -> Iterator[list[str]]:
        return (cells[:width] + values for _, _, cells in table.rows())

    try:
        if missing := missing_columns(columns, collector.options.site):
            raise ValueError(missing)
        reader = RowReader(collector, columns, list(islice(all_rows(), _ROWS_SAMPLED)), all_rows)
    except InputError:
        raise
    except ValueError as error:
        raise source.error(str(error), table.header_line) from None
    collector.columns = reader.description
    _warn_of_remarks(table, vocabulary, columns, collector)
    if not reader.tells_objects_apart and len(table.columns) < width:
        source.warn("no column gives a tracklet_id or an object, so tracklets are formed by time and motion")
    rows = table.rows()
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, _, cells = zip(*batch, strict=True)
        if values or max(map(len, cells)) > width or not reader.read_if_plain(numbers, cells):
            for row in batch:
                _read_row(table, reader, *row, values)


def _stated_columns(table: Table, vocabulary: Vocabulary, collector: Collector) -> dict[Column, str]:
    """What the lines above the header say of all rows, as further columns with their one value."""
    own = table.best
    wanted = {*_STATED_FOR_ALL, *(() if collector.options.site else ("site",))} - own.keys()
    times = [column for column in table.columns if column.role in TIME_ROLES]
    first_row = next(table.rows(), None)
    # The list of one image has its time above it, and a log of times of day its date.
    if first_row and all(":" in first_row[2][column.place].lstrip()[:3] for column in times):
        wanted |= set(TIME_ROLES)
    stated: dict[Column, str] = {}
    for key, value in table.stated.items():
        column = vocabulary.column(key)
        if column and column.name == "epoch" and len(value) < 9:
            column = column._replace(role="equinox")
        if column and value and column.role in wanted:
            stated[column._replace(place=len(table.headings) + len(stated))] = value
    return stated


def _warn_of_remarks(table: Table, vocabulary: Vocabulary, columns: list[Column], collector: Collector) -> None:
    """A sentence above the header is not understood, but one that names another scale or frame is not passed over."""
    unknown = (value for key, value in table.stated.items() if not vocabulary.column(key) or "time" in key.lower())
    remarks, options = "\n".join([*table.prose, *unknown]), collector.options
    said = {column.role for column in columns} | {word for column in columns for word in (column.name, *column.words)}
    for pattern, flag, is_settled in (
        (_OTHER_SCALE, "--time-scale", options.time_scale or said & {"time_scale", "time_zone", *SCALE_WORDS}),
        (_OTHER_FRAME, "--frame", options.frame or said & {"frame", "equinox", *FRAME_WORDS} - {"date"}),
    ):
        if not is_settled and (word := pattern.search(remarks)):
            collector.source.warn(f"a line above the header says {word[0]!r}; if that is true of the rows, give {flag}")


def _read_row(table: Table, reader: RowReader, number: int, line: str, cells: list[str], stated: list[str]) -> None:
    try:
        if len(cells) > len(table.headings):
            table.check_width(cells)
        reader.read(number, cells[: len(table.headings)] + stated)
    except InputError:
        raise
    except ValueError as error:
        if not line.lstrip().startswith("#"):
            table.source.reject(number, str(error), line, reader.tracklet_id(cells))
