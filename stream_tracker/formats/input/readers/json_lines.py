"""JSON, a record a line or all in one list: tracklets as on the raw topic, or images with the names of CSV columns.

The list may be the `data`, `items`, `results` or `observations` of an object.
"""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.grouping.forming import Row, with_timing_errors
from stream_tracker.formats.input.readers.tables.names import TIME_ROLES, VOCABULARY
from stream_tracker.formats.input.readers.tables.rows import RowReader, missing_columns
from stream_tracker.formats.text.json_text import json_records, starts_as_json
from stream_tracker.formats.text.sources import Source
from stream_tracker.messages.raw import RawImage, RawTracklet
from stream_tracker.observations.tracklet import MAX_IMAGES, Tracklet

_MOST_SETS_OF_KEYS = 200
_ID = re.compile(r'"tracklet_id"\s*:\s*"([^"\\]{1,200})"')
_OWN_KEYS = {*RawImage.__struct_fields__, *RawTracklet.__struct_fields__}


def recognises(source: Source) -> bool:
    if starts_as_json(source):
        return '"MEAN_MOTION"' not in source.head
    return source.head.lstrip()[:1] != "[" and re.search(r'(?m)^[ \t]*\{[ \t]*"', source.head) is not None


def read(collector: Collector) -> None:
    records = _Records(collector)
    for number, record, written in json_records(collector.source):
        try:
            if isinstance(record, ValueError):
                raise record
            if not isinstance(record, dict):
                raise ValueError("the record is not a JSON object")
            if "images" in record:
                records.read_tracklet(number, record)
            else:
                reader, cells = records.reader_of(record)
                reader.read(number, cells)
        except InputError:
            raise
        except ValueError as error:
            named = _ID.search(written if isinstance(written, str) else msgspec.json.encode(written).decode())
            collector.source.reject(number, str(error), written, named[1] if named else None)


class _Records:
    """Each set of known keys is a table of its own."""

    def __init__(self, collector: Collector) -> None:
        self._collector, self._vocabulary = collector, VOCABULARY.choosing(collector.options.columns)
        self._readers: dict[tuple[str, ...], RowReader] = {}

    def reader_of(self, record: dict[str, Any]) -> tuple[RowReader, list[str]]:
        keys = tuple(key for key, value in record.items() if value is not None and self._vocabulary.column(key))
        cells = [str(record[key]) for key in keys]
        if keys not in self._readers:
            if len(self._readers) >= _MOST_SETS_OF_KEYS:
                raise ValueError(f"the file has more than the limit of {_MOST_SETS_OF_KEYS} different sets of keys")
            self._readers[keys] = self._new_reader(keys, cells)
        return self._readers[keys], cells

    def read_tracklet(self, line: int, record: dict[str, Any]) -> None:
        collector, listed = self._collector, record["images"]
        if not isinstance(listed, list) or not 0 < len(listed) <= MAX_IMAGES:
            raise ValueError(f"images must be a list of 1 to the limit of {MAX_IMAGES:,} images")
        names = {key: str(record[key]) for key in ("tracklet_id", "site", "label") if type(record.get(key)) is int}
        raw = msgspec.convert(record | names | {"images": ()}, RawTracklet)
        site, rows = collector.site_name(raw.site.strip()), []
        shared = {key: record[key] for key in record.keys() - _OWN_KEYS if self._says_how_to_read(key)}
        for place, fields in enumerate(listed, 1):
            try:
                for row in self._rows(line, site, fields, shared):
                    rows.append(row.with_image(collector.accept(row.image, site)))
            except InputError:
                raise
            except ValueError as error:
                collector.source.reject(line, f"image {place}: {error}", fields, raw.tracklet_id)
        if rows:
            images = with_timing_errors(sorted(rows, key=lambda row: row.image.time), collector.sigma_rad(site))
            collector.add_tracklet(line, Tracklet(raw.tracklet_id, site, images, raw.label))

    def _says_how_to_read(self, key: str) -> bool:
        column = self._vocabulary.column(key)
        return column is not None and column.role in ("time_scale", "time_zone", "frame", "equinox", "exposure")

    def _rows(self, line: int, site: str, fields: Any, shared: dict[str, Any]) -> list[Row]:
        options = self._collector.options
        is_as_on_topic = not (shared or options.time_scale or options.frame or options.exposure_s)
        if not isinstance(fields, dict) or (is_as_on_topic and fields.keys() <= _OWN_KEYS):
            try:
                return [Row(line, msgspec.convert(fields, RawImage, strict=False).to_image())]
            except msgspec.ValidationError:
                if not isinstance(fields, dict):
                    raise
        reader, cells = self.reader_of(dict(sorted(shared.items())) | fields | {"site": site})
        return reader.rows(line, cells)[1]

    def _new_reader(self, keys: tuple[str, ...], cells: list[str]) -> RowReader:
        collector, columns = self._collector, self._vocabulary.columns(list(keys))
        if missing := missing_columns(columns, collector.options.site):
            raise ValueError(missing.replace("no column", "no key"))
        needed = [keys[column.place] for column in columns if column.role in ("ra", *TIME_ROLES)]

        def all_rows() -> Iterator[list[str]]:
            for _, record, _ in json_records(collector.source):
                images = record.get("images") if isinstance(record, dict) else None
                for each in images if isinstance(images, list) else [record]:
                    if isinstance(each, dict) and all(key in each for key in needed):
                        yield ["" if each.get(key) is None else str(each[key]) for key in keys]

        reader = RowReader(collector, columns, [cells], all_rows)
        collector.columns = collector.columns or reader.description
        return reader
