"""Reads observations in any format, recognised by content, from files, folders, gzip or standard input."""

import io
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from stream_tracker.formats.ccsds import is_kvn_with
from stream_tracker.formats.errors import AmbiguousInputError, InputError, InputWarning
from stream_tracker.formats.input.catalogs import odm, tle
from stream_tracker.formats.input.collector import Collector
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.loose import LooseImages
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.readers import ades, delimited, iod, ison, json_lines, mpc, tdm
from stream_tracker.formats.input.sites import lists_sites
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.store.tracklet_store import TrackletStore
from stream_tracker.formats.text.sources import PathName, Source, as_paths, display_name, files_in, open_source
from stream_tracker.observations.forming.former import UnusableImageError
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet

# In the order in which they are tried: the most distinctive first.
_READERS = {
    "TDM": tdm,
    "ADES": ades,
    "JSON Lines": json_lines,
    "ISON": ison,
    "IOD": iod,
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


class Reading:
    """One pass over some inputs. Bad records go to `reject`; with a `scratch` folder, little stays in memory.

    `earlier` finds a tracklet of an earlier run by its id, so that an ADES `trkSub` can be used again.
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

        Raises `InputError` for a named file that cannot be used. One inside a folder is rejected, with a warning.
        """
        with tempfile.TemporaryFile(dir=self._scratch) if self._scratch else io.BytesIO() as file:
            self._claims = TrackletStore(file)
            self._across_files = LooseImages(self._options.gap_s, self._scratch)
            for path in as_paths(inputs):
                yield from self._folder(Path(path)) if os.path.isdir(path) else self._file(path)
            yield from self._formed_across_files()

    def _formed_across_files(self) -> Iterator[Entry]:
        """Each counts for the file of its first image."""
        places = {read.source: place for place, read in enumerate(self.files)}
        try:
            for first, tracklet in self._across_files.tracklets(self._sites, self._claim_id):
                place = places[source := first.source or ""]
                self.files[place] = replace(self.files[place], tracklets=self.files[place].tracklets + 1)
                yield Entry.of(tracklet, source, first.line)
        except UnusableImageError as error:
            raise InputError(str(error)) from None

    def _folder(self, folder: Path) -> Iterator[Entry]:
        read_before = len(self.files)
        for path in files_in(folder):
            try:
                yield from self._file(path, may_list_sites=True)
            except AmbiguousInputError:
                raise
            except InputError as error:
                warnings.warn(f"left out {error}", InputWarning, stacklevel=2)
                self._reject(Rejected(display_name(path), error.line, error.cause))
        if len(self.files) == read_before:
            raise InputError("the folder holds no file of observations", display_name(folder))

    def _file(self, path: PathName, may_list_sites: bool = False) -> Iterable[Entry]:
        with open_source(path, self._options.encoding, self._sites) as source:
            collector = Collector(source, self._sites, self._options, self._scratch)
            try:
                name = _format_of(source)
                _READERS[name].read(collector)
            except InputError:
                if may_list_sites and lists_sites(source):
                    return ()
                raise
            entries = collector.finish(self._claim_id, self._across_files)
        self._sites = collector.sites
        for rejected in sorted(source.rejected, key=lambda record: record.line or 0):
            self._reject(rejected)
        self.found_sites += collector.found_sites
        counts = (collector.image_count, len(entries), len(source.rejected))
        self.files.append(FileRead(source.name, name, source.encoding, *counts))
        return entries

    def _claim_id(self, tracklet: Tracklet) -> bool:
        """An id is free unless a tracklet of another site or time has it; one that overlaps is a repeat."""
        first = self._earlier(tracklet.tracklet_id) or self._claims.find(tracklet.tracklet_id)
        start, end = tracklet.images[0], tracklet.images[-1]
        if first is None:
            return self._claims.add(Tracklet(tracklet.tracklet_id, tracklet.site, (start, end)))
        return tracklet.site == first.site and start.time <= first.images[-1].time and first.images[0].time <= end.time


def _format_of(source: Source) -> str:
    for name, reader in _READERS.items():
        if reader.recognises(source):
            return name
    if any(reader.recognises(source) for reader in (odm, tle)) or is_kvn_with(source, "OEM"):
        raise source.error("it holds orbits, not observations; TLE, OMM and OPM can be given as --catalog")
    if re.match(r"\s*\[\s*\{", source.head):
        raise source.error("it is one JSON list; write JSON Lines, with one tracklet or image on each line")
    first = next(source.lines(), None)
    if source.rejected:
        raise source.rejected[0].as_error()
    if first is None:
        raise source.error("the file is empty")
    raise source.error(
        f"it is in none of the formats {', '.join(_READERS)}; CSV starts with tracklet_id,site,time,ra_deg,dec_deg",
        first[0],
    )
