"""Reads prior catalogues: TLE, OMM, OPM, an earlier `catalog.jsonl`, or an output folder."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.catalogs import json_entries, odm, tle
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.sources import PathName, as_paths, files_in, open_source
from stream_tracker.messages.exchange import KnownObject


def read_known_objects(
    paths: PathName | Iterable[PathName], encoding: str | None = None
) -> tuple[list[KnownObject], list[Rejected]]:
    """The entries, and the bad ones that were skipped, which also give a warning.

    Raises `InputError` for a file that is no catalogue. Of several entries for one object, the newest stays.
    """
    objects: dict[object, KnownObject] = {}
    rejected: list[Rejected] = []
    for path in _files(paths):
        with open_source(path, encoding) as source:
            reader = next((reader for reader in (json_entries, odm, tle) if reader.recognises(source)), None)
            if reader is None and (source.head.strip() or Path(path).name != layout.CATALOG):
                raise source.error("it is not a catalogue: give TLE, OMM, OPM or an earlier catalog.jsonl")
            for known in reader.read(source) if reader else ():
                key = known.number if known.number is not None else known.name or object()
                if key not in objects or _epoch(known) >= _epoch(objects[key]):
                    objects[key] = known
        if source.rejected:
            first = source.rejected[0]
            place = "" if first.line is None else f", on line {first.line}"
            source.warn(f"entries skipped: {len(source.rejected):,}; the first{place}: {first.reason}")
        rejected += source.rejected
    return list(objects.values()), rejected


def _epoch(known: KnownObject) -> float:
    orbit = known.orbit or known.mean_elements
    return orbit.epoch if orbit else 0.0


def _files(paths: PathName | Iterable[PathName]) -> Iterator[PathName]:
    for path in as_paths(paths):
        if not os.path.isdir(path):
            yield path
        elif layout.is_output_folder(Path(path)):
            yield OutputFolder(path).file(layout.CATALOG)
        elif inside := list(files_in(Path(path))):
            yield from inside
        else:
            raise InputError("the folder holds no catalogue", path)
