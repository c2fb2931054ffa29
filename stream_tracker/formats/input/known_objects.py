"""Reads prior catalogues: TLE, OMM, OPM, OEM, an earlier `catalog.jsonl`, or an output folder.

Of an earlier catalogue, the confirmed and lost tracks are taken, and one without a name is named by its old id. An
empty catalogue gives a warning. A bad entry gives one too, is rejected, and is skipped.
"""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from stream_tracker.formats.errors import InputError, InputWarning
from stream_tracker.formats.input.catalogs import json_entries, odm, oem, tle
from stream_tracker.formats.input.catalogs.merging import merged
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.sources import PathName, Source, as_paths, display_name, files_in, open_part, parts_of
from stream_tracker.messages.exchange import KnownObject

# What the public catalogues send for a query that matches nothing.
_NOTHING = re.compile(r"(?i)\s*(?:#.*+\s*+)*+(?:No (?:Sup)?GP data found|NO RESULTS RETURNED)?\s*")


@dataclass
class Catalogs:
    """`by_source` has the objects of each file or folder that was given."""

    objects: list[KnownObject] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    by_source: dict[str, list[KnownObject]] = field(default_factory=dict)


def read_known_objects(
    paths: PathName | Iterable[PathName], encoding: str | None = None
) -> tuple[list[KnownObject], list[Rejected]]:
    """The objects, and the bad entries that were skipped, which also give a warning.

    Raises `InputError` for a file that is no catalogue. An object has its newest entry, and the others as its history.
    """
    catalogs = read_catalogs(paths, encoding)
    return catalogs.objects, catalogs.rejected


def read_catalogs(paths: PathName | Iterable[PathName], encoding: str | None = None) -> Catalogs:
    """`read_known_objects`, and which objects came from where."""
    entries: list[KnownObject] = []
    catalogs, spans = Catalogs(), {}
    for given in as_paths(paths):
        before, rejected_before = len(entries), len(catalogs.rejected)
        for path in _files(given):
            with parts_of(path) as parts:
                for part in parts:
                    with open_part(part, encoding) as source:
                        entries += _entries(source)
                    catalogs.rejected += source.rejected
        spans[display_name(given)] = slice(before, len(entries))
        if (before, rejected_before) == (len(entries), len(catalogs.rejected)):
            _warn(f"{display_name(given)}: the catalogue is empty: it has no entry to use")
    catalogs.objects, places = merged(entries, _warn)
    for name, span in spans.items():
        catalogs.by_source[name] = [catalogs.objects[place] for place in dict.fromkeys(places[span])]
    return catalogs


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _entries(source: Source) -> Iterator[KnownObject]:
    reader = next((reader for reader in (json_entries, oem, odm, tle) if reader.recognises(source)), None)
    if reader is None and not all(_NOTHING.fullmatch(line) for _, line in source.lines()):
        raise source.error("it is not a catalogue: give TLE, OMM, OPM, OEM or an earlier catalog.jsonl")
    yield from reader.read(source) if reader else ()
    if source.rejected:
        first = source.rejected[0]
        place = "" if first.line is None else f", on line {first.line}"
        source.warn(f"entries skipped: {len(source.rejected):,}; the first{place}: {first.reason}")


def _files(path: PathName) -> Iterator[PathName]:
    if not os.path.isdir(path):
        yield path
    elif layout.is_output_folder(Path(path)):
        yield OutputFolder(path).file(layout.CATALOG)
    elif inside := list(files_in(Path(path))):
        yield from inside
    else:
        raise InputError("the folder holds no catalogue", path)
