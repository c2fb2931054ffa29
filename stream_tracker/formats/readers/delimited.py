"""CSV, one image a row."""

from stream_tracker.formats.collector import Collector
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.readers.columns import NAMES, RowReader, missing_columns
from stream_tracker.formats.sources import Source
from stream_tracker.formats.table import Table


def recognises(source: Source) -> bool:
    return Table.find(source, NAMES) is not None


def read(collector: Collector) -> None:
    source = collector.source
    table = Table.find(source, NAMES)
    assert table is not None
    if missing := missing_columns(table.columns, collector.options.site):
        raise source.error(missing, table.header_line)
    reader = RowReader(collector, table.columns, lambda: (cells for _, _, cells in table.rows()))
    width = len(table.headings)
    for number, line, cells in table.rows():
        try:
            if len(cells) > width:
                table.check_width(cells)
            reader.read(number, cells)
        except InputError:
            raise
        except ValueError as error:
            if not line.lstrip().startswith("#"):
                source.reject(number, str(error), line, reader.tracklet_id(cells))
