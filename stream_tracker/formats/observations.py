"""Reads observations in any format, recognised by content, from files, folders, gzip or standard input."""

import os
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from stream_tracker.formats.catalogs import odm, tle
from stream_tracker.formats.ccsds import is_kvn_with
from stream_tracker.formats.collector import Collector, Entry
from stream_tracker.formats.errors import AmbiguousInputError, InputError, InputWarning
from stream_tracker.formats.options import ReadOptions
from stream_tracker.formats.readers import ades, delimited, iod, ison, json_lines, mpc, tdm
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.sites import lists_sites
from stream_tracker.formats.sources import PathName, Source, as_paths, display_name, files_in, open_source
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


@dataclass
class Observations:
    """`entries` are in file order, repeats included. `found_sites` were not given, but resolved by themselves."""

    entries: list[Entry] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    found_sites: list[Site] = field(default_factory=list)
    files: list[FileRead] = field(default_factory=list)

    def in_time_order(self) -> list[Entry]:
        """Ties go by site, then first position. A repeat never comes before the version that was read first."""
        first_versions: dict[str, Entry] = {}
        for entry in self.entries:
            first_versions.setdefault(entry.tracklet_id, entry)
        return sorted(self.entries, key=lambda entry: max(_rank(entry), _rank(first_versions[entry.tracklet_id])))


def _rank(entry: Entry) -> tuple[float, str, float, float]:
    return entry.time, entry.site, entry.ra_rad, entry.dec_rad


def read_observations(
    inputs: PathName | Iterable[PathName],
    sites: Iterable[Site] = (),
    options: ReadOptions | None = None,
    earlier: Callable[[str], Tracklet | None] = lambda _: None,
) -> Observations:
    """Raises `InputError` for a named file that cannot be used. One inside a folder is rejected, with a warning.

    `earlier` finds a tracklet of an earlier run by its id, so that an ADES `trkSub` can be used again.
    """
    reading = _Reading({site.name: site for site in sites}, options or ReadOptions(), earlier)
    for path in as_paths(inputs):
        if os.path.isdir(path):
            reading.add_folder(Path(path))
        else:
            reading.add_file(path)
    return reading.observations


def read_tracklets(
    inputs: PathName | Iterable[PathName], sites: Iterable[Site] = (), options: ReadOptions | None = None
) -> list[Tracklet]:
    """The tracklets in order of time. Bad records give one warning; `read_observations` lists them."""
    observations = read_observations(inputs, sites, options)
    if rejected := observations.rejected:
        first = InputError(rejected[0].reason, rejected[0].source, rejected[0].line)
        warnings.warn(f"records left out: {len(rejected)}; the first is {first}", InputWarning, stacklevel=2)
    return [entry.tracklet for entry in observations.in_time_order()]


class _Reading:
    def __init__(self, sites: dict[str, Site], options: ReadOptions, earlier: Callable[[str], Tracklet | None]) -> None:
        self.observations = Observations()
        self._sites, self._options, self._earlier = sites, options, earlier
        self._claims: dict[str, tuple[str, float, float]] = {}

    def add_folder(self, folder: Path) -> None:
        read_before = len(self.observations.files)
        for path in files_in(folder):
            try:
                self.add_file(path, may_list_sites=True)
            except AmbiguousInputError:
                raise
            except InputError as error:
                warnings.warn(f"left out {error}", InputWarning, stacklevel=2)
                self.observations.rejected.append(Rejected(display_name(path), error.line, error.cause))
        if len(self.observations.files) == read_before:
            raise InputError("the folder holds no file of observations", display_name(folder))

    def add_file(self, path: PathName, may_list_sites: bool = False) -> None:
        with open_source(path, self._options.encoding, self._sites) as source:
            collector = Collector(source, self._sites, self._options)
            try:
                name = _format_of(source)
                _READERS[name].read(collector)
            except InputError:
                if may_list_sites and lists_sites(source):
                    return
                raise
            entries = collector.finish(self._claim_id)
        self._sites = collector.sites
        self.observations.entries += entries
        self.observations.rejected += sorted(source.rejected, key=lambda record: record.line or 0)
        self.observations.found_sites += collector.found_sites
        counts = (collector.image_count, len(entries), len(source.rejected))
        self.observations.files.append(FileRead(source.name, name, source.encoding, *counts))

    def _claim_id(self, tracklet: Tracklet) -> bool:
        """An id is free unless a tracklet of another site or time has it; one that overlaps is a repeat."""
        site, start, end = _extent(tracklet)
        if tracklet.tracklet_id not in self._claims:
            self._claims[tracklet.tracklet_id] = _extent(self._earlier(tracklet.tracklet_id) or tracklet)
        first_site, first_start, first_end = self._claims[tracklet.tracklet_id]
        return site == first_site and start <= first_end and first_start <= end


def _extent(tracklet: Tracklet) -> tuple[str, float, float]:
    return tracklet.site, tracklet.images[0].time, tracklet.images[-1].time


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
        raise source.error(source.rejected[0].reason, source.rejected[0].line)
    if first is None:
        raise source.error("the file is empty")
    raise source.error(
        f"it is in none of the formats {', '.join(_READERS)}; CSV starts with tracklet_id,site,time,ra_deg,dec_deg",
        first[0],
    )
