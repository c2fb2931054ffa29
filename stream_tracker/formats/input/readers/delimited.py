"""CSV, one image a row."""

from itertools import islice

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.columns import NAMES, RowReader, missing_columns
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.table import Table

# Few enough that a bad row slows only its neighbours.
_ROWS_AT_ONCE = 128


def recognises(source: Source) -> bool:
    return Table.find(source, NAMES) is not None


def read(collector: Collector) -> None:
    source = collector.source
    table = Table.find(source, NAMES)
    assert table is not None
    if missing := missing_columns(table.columns, collector.options.site):
        raise source.error(missing, table.header_line)
    reader = RowReader(collector, table.columns, lambda: (cells for _, _, cells in table.rows()))
    rows, width = table.rows(), len(table.headings)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, _, cells = zip(*batch, strict=True)
        if max(map(len, cells)) > width or not reader.read_if_plain(numbers, cells):
            for row in batch:
                _read_row(table, reader, *row)


def _read_row(table: Table, reader: RowReader, number: int, line: str, cells: list[str]) -> None:
    try:
        if len(cells) > len(table.headings):
            table.check_width(cells)
        reader.read(number, cells)
    except InputError:
        raise
    except ValueError as error:
        if not line.lstrip().startswith("#"):
            table.source.reject(number, str(error), line, reader.tracklet_id(cells))
