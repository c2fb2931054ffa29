"""JSON Lines: one tracklet a line, as on the raw topic, or one image a line, with the names of the CSV columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.readers.columns import NAMES, RowReader, missing_columns
from stream_tracker.formats.text.json_text import is_comment, parse_json
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.table import match_columns
from stream_tracker.messages.raw import RawImage, RawTracklet
from stream_tracker.observations.tracklet import MAX_IMAGES, Tracklet

_MOST_SETS_OF_KEYS = 200
_ID = re.compile(r'"tracklet_id"\s*:\s*"([^"\\]{1,200})"')


def recognises(source: Source) -> bool:
    start = source.head.lstrip()[:1]
    return start == "{" or (start != "[" and re.search(r'(?m)^[ \t]*\{[ \t]*"', source.head) is not None)


def read(collector: Collector) -> None:
    source = collector.source
    readers: dict[tuple[str, ...], RowReader] = {}
    for number, line in source.lines():
        try:
            record = parse_json(line)
            if not isinstance(record, dict):
                raise ValueError("the line is not a JSON object")
            if "images" in record:
                _read_tracklet(collector, number, record)
                continue
            if (keys := tuple(record)) not in readers:
                if len(readers) >= _MOST_SETS_OF_KEYS:
                    raise ValueError(f"the file has more than the limit of {_MOST_SETS_OF_KEYS} different sets of keys")
                readers[keys] = _row_reader(collector, keys)
            readers[keys].read(number, _cells(record))
        except InputError:
            raise
        except ValueError as error:
            named = _ID.search(line)
            if not is_comment(line):
                source.reject(number, str(error), line, named[1] if named else None)


def _read_tracklet(collector: Collector, line: int, record: dict[str, Any]) -> None:
    listed = record["images"]
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_IMAGES:
        raise ValueError(f"images must be a list of 1 to the limit of {MAX_IMAGES:,} images")
    names = {key: str(record[key]) for key in ("tracklet_id", "site", "label") if type(record.get(key)) is int}
    raw = msgspec.convert(record | names | {"images": ()}, RawTracklet)
    site, images = collector.site_name(raw.site.strip()), []
    for place, fields in enumerate(listed, 1):
        try:
            image = msgspec.convert(fields, RawImage, strict=False).to_image()
            collector.accept(image, site)
            images.append(image)
        except ValueError as error:
            collector.source.reject(line, f"image {place}: {error}", fields, raw.tracklet_id)
    if images:
        collector.add_tracklet(line, Tracklet(raw.tracklet_id, site, tuple(images), raw.label))


def _row_reader(collector: Collector, keys: tuple[str, ...]) -> RowReader:
    def all_rows() -> Iterator[list[str]]:
        for _, line in collector.source.lines():
            with suppress(ValueError):
                if isinstance(record := parse_json(line), dict) and all(keys[place] in record for place in places):
                    yield _cells({key: record.get(key) for key in keys})

    columns = match_columns(list(keys), NAMES)
    places = [place for name, place in columns.items() if name.startswith(("ra", "time", "date"))]
    if missing := missing_columns(columns, collector.options.site):
        raise ValueError(missing.replace("column", "key"))
    return RowReader(collector, columns, all_rows)


def _cells(record: dict[str, Any]) -> list[str]:
    return ["" if value is None else str(value) for value in record.values()]
