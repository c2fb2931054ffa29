"""Reads observations in any format, recognised by content, from files, folders, gzip or standard input."""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from stream_tracker.formats.collector import Collector, Entry
from stream_tracker.formats.errors import AmbiguousInputError, InputError, InputWarning
from stream_tracker.formats.layout import is_output_folder
from stream_tracker.formats.options import ReadOptions
from stream_tracker.formats.readers import delimited, json_lines
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.sources import PathName, Source, as_paths, display_name, open_source
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet

# In the order in which they are tried: the most distinctive first.
_READERS = {"JSON Lines": json_lines, "CSV": delimited}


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
    inputs: PathName | Iterable[PathName], sites: Iterable[Site] = (), options: ReadOptions | None = None
) -> Observations:
    """Raises `InputError` for a named file that cannot be used. One inside a folder is rejected, with a warning."""
    observations, known = Observations(), {site.name: site for site in sites}
    options = options or ReadOptions()
    for path in as_paths(inputs):
        if not os.path.isdir(path):
            _read_file(path, known, options, observations)
            continue
        read_before = len(observations.files)
        for inside in _files_in(Path(path)):
            try:
                _read_file(inside, known, options, observations)
            except AmbiguousInputError:
                raise
            except InputError as error:
                warnings.warn(f"left out {error}", InputWarning, stacklevel=2)
                observations.rejected.append(Rejected(display_name(inside), error.line, error.cause))
        if len(observations.files) == read_before:
            raise InputError("the folder holds no file of observations", display_name(path))
    return observations


def read_tracklets(
    inputs: PathName | Iterable[PathName], sites: Iterable[Site] = (), options: ReadOptions | None = None
) -> list[Tracklet]:
    """The tracklets in order of time. Bad records give one warning; `read_observations` lists them."""
    observations = read_observations(inputs, sites, options)
    if rejected := observations.rejected:
        first = InputError(rejected[0].reason, rejected[0].source, rejected[0].line)
        warnings.warn(f"records left out: {len(rejected)}; the first is {first}", InputWarning, stacklevel=2)
    return [entry.tracklet for entry in observations.in_time_order()]


def _files_in(folder: Path) -> Iterator[Path]:
    """In order of name, at any depth, but for hidden files and output folders."""
    for parent, folders, names in os.walk(folder):
        here = Path(parent)
        folders[:] = sorted(name for name in folders if name[0] != "." and not is_output_folder(here / name))
        yield from (here / name for name in sorted(names) if name[0] != "." and (here / name).is_file())


def _read_file(path: PathName, sites: dict[str, Site], options: ReadOptions, into: Observations) -> None:
    with open_source(path, options.encoding, sites) as source:
        name = _format_of(source)
        collector = Collector(source, sites, options)
        _READERS[name].read(collector)
        entries = collector.finish()
    into.entries += entries
    into.rejected += source.rejected
    into.found_sites += collector.found_sites.values()
    sites.update(collector.found_sites)
    counts = (collector.image_count, len(entries), len(source.rejected))
    into.files.append(FileRead(source.name, name, source.encoding, *counts))


def _format_of(source: Source) -> str:
    for name, reader in _READERS.items():
        if reader.recognises(source):
            return name
    first = next(source.lines(), None)
    if source.rejected:
        raise source.error(source.rejected[0].reason, source.rejected[0].line)
    if first is None:
        raise source.error("the file is empty")
    raise source.error(
        f"it is in none of the formats {', '.join(_READERS)}; CSV starts with tracklet_id,site,time,ra_deg,dec_deg",
        first[0],
    )
