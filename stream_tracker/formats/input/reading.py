"""Reads observations in any format, recognised by content, from files, folders, archives or standard input.

A folder is read at any depth, in order of name, without its hidden files, files of sites and output folders. An
unusable file inside a folder or an archive is only rejected, with a warning.
"""

import io
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import filterfalse
from pathlib import Path

from stream_tracker.formats.errors import AmbiguousInputError, InputError, InputWarning
from stream_tracker.formats.input.catalogs import odm, oem, tle
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.grouping.identity import Ids
from stream_tracker.formats.input.grouping.loose import LooseImages
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.readers import ades, delimited, iod, ison, json_lines, mpc, tdm, uk
from stream_tracker.formats.input.readers.tables.names import VOCABULARY
from stream_tracker.formats.input.sites import lists_sites
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.containers import Part
from stream_tracker.formats.text.sources import PathName, Source, as_paths, display_name, files_in, open_part, parts_of
from stream_tracker.observations.forming.former import UnusableImageError
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet

_LONGEST_NOTES_BYTES = 2**20
# In the order in which they are tried: the most distinctive first.
_READERS = {
    "TDM": tdm,
    "ADES": ades,
    "JSON Lines": json_lines,
    "ISON": ison,
    "IOD": iod,
    "UK": uk,
    "MPC": mpc,
    "CSV": delimited,
}


@dataclass(frozen=True)
class FileRead:
    """What one file was understood to be."""

    source: str
    format: str
    encoding: str
    images: int
    tracklets: int
    rejected: int
    columns: str = ""


class Reading:
    """One pass over some inputs. Bad records go to `reject`; with a `scratch` folder, little stays in memory.

    `earlier` finds a tracklet of an earlier run by its id, so that an id can be used again.
    """

    def __init__(
        self,
        sites: Iterable[Site],
        options: ReadOptions,
        reject: Callable[[Rejected], None],
        earlier: Callable[[str], Tracklet | None],
        scratch: Path | None = None,
    ) -> None:
        self.files: list[FileRead] = []
        self.found_sites: list[Site] = []
        self._sites = {site.name: site for site in sites}
        self._options, self._reject, self._earlier, self._scratch = options, reject, earlier, scratch

    def entries(self, inputs: PathName | Iterable[PathName]) -> Iterator[Entry]:
        """In file order, repeats included.

        Raises `InputError` for a named file that cannot be used. One inside a folder or an archive is rejected, with
        a warning.
        """
        with tempfile.TemporaryFile(dir=self._scratch) if self._scratch else io.BytesIO() as file:
            self._ids = Ids(file, self._earlier)
            self._across_files = LooseImages(self._options.gap_s, self._scratch)
            for path in as_paths(inputs):
                yield from map(self._ids.own, self._folder(Path(path)) if os.path.isdir(path) else self._file(path))
            yield from self._formed_across_files()

    def _formed_across_files(self) -> Iterator[Entry]:
        """Each counts for the file of its first image."""
        places = {read.source: place for place, read in enumerate(self.files)}
        try:
            for first, tracklet in self._across_files.tracklets(self._sites, self._ids.claim):
                place = places[source := first.source or ""]
                self.files[place] = replace(self.files[place], tracklets=self.files[place].tracklets + 1)
                yield Entry.of(tracklet, source, first.line)
        except UnusableImageError as error:
            raise InputError(str(error)) from None

    def _folder(self, folder: Path) -> Iterator[Entry]:
        read_before = len(self.files)
        for path in files_in(folder):
            with self._leaving_out(display_name(path)):
                yield from self._file(path, is_named=False)
        if len(self.files) == read_before:
            raise InputError("the folder holds no file of observations", display_name(folder))

    @contextmanager
    def _leaving_out(self, name: str, errors: list[InputError] | None = None) -> Iterator[None]:
        """Rejects a file that cannot be used, or only adds its error to `errors`."""
        try:
            yield
        except AmbiguousInputError:
            raise
        except InputError as error:
            if errors is None:
                warnings.warn(f"left out {error}", InputWarning, stacklevel=2)
                self._reject(Rejected(error.source or name, error.line, error.cause))
            else:
                errors.append(error)

    def _file(self, path: PathName, is_named: bool = True) -> Iterator[Entry]:
        with parts_of(path) as parts:
            if len(parts) == 1:
                yield from self._part(parts[0], may_list_sites=not is_named)
                return
            read_before, errors = len(self.files), list[InputError]()
            for part in filterfalse(_is_sheet_of_notes, parts):
                with self._leaving_out(part.name, errors):
                    yield from self._part(part, may_list_sites=True)
        if len(self.files) == read_before:
            raise errors[0] if errors else InputError("it holds no file of observations", display_name(path))
        for error in errors:
            with self._leaving_out(display_name(path)):
                raise error

    def _part(self, part: Part, may_list_sites: bool) -> Iterable[Entry]:
        with open_part(part, self._options.encoding, self._sites) as source:
            collector = Collector(source, self._sites, self._options, self._scratch)
            try:
                name = _format_of(source, self._options)
                _READERS[name].read(collector)
            except InputError:
                if may_list_sites and lists_sites(source):
                    return ()
                raise
            entries = collector.finish(self._ids.claim, self._across_files)
        self._sites = collector.sites
        for rejected in sorted(source.rejected, key=lambda record: record.line or 0):
            self._reject(rejected)
        self.found_sites += collector.found_sites
        counts = (collector.image_count, len(entries), len(source.rejected))
        self.files.append(FileRead(source.name, name, source.encoding, *counts, collector.columns))
        return entries


def _is_sheet_of_notes(part: Part) -> bool:
    """One that holds nothing like a measurement is no fault of its workbook."""
    if not part.is_sheet or part.path.stat().st_size > _LONGEST_NOTES_BYTES:
        return False
    return re.search(rb"\d[.,]\d{3}|\d[: ]\d\d[: ]\d|\d{9}", part.path.read_bytes()) is None


def _format_of(source: Source, options: ReadOptions) -> str:
    for name, reader in _READERS.items():
        if reader.recognises(source):
            return name
    if options.columns and delimited.recognises(source, VOCABULARY.choosing(options.columns)):
        return "CSV"
    if any(reader.recognises(source) for reader in (odm, oem, tle)) or '"MEAN_MOTION"' in source.head:
        raise source.error("it holds orbits, not observations; TLE, OMM, OPM and OEM can be given as --catalog")
    first = next(source.lines(), None)
    if source.rejected:
        raise source.rejected[0].as_error()
    if first is None:
        raise source.error("the file is empty")
    raise source.error(
        f"it is in none of the formats {', '.join(_READERS)}; CSV starts with tracklet_id,site,time,ra_deg,dec_deg",
        first[0],
    )
