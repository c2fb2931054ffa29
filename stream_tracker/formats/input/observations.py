"""All the observations of some inputs, in memory."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from stream_tracker.formats.errors import InputWarning
from stream_tracker.formats.input.entries import Entry, Queue
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.reading import FileRead, Reading
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.sources import PathName
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet


@dataclass
class Observations:
    """`entries` are in file order, repeats included. `found_sites` were not given, but resolved by themselves."""

    entries: list[Entry] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    found_sites: list[Site] = field(default_factory=list)
    files: list[FileRead] = field(default_factory=list)

    def in_time_order(self) -> list[Entry]:
        """Ties go by site, then first position. A repeat never comes before the version that was read first."""
        return list(Queue(self.entries))


def read_observations(
    inputs: PathName | Iterable[PathName],
    sites: Iterable[Site] = (),
    options: ReadOptions | None = None,
    earlier: Callable[[str], Tracklet | None] = lambda _: None,
) -> Observations:
    """Raises `InputError` for a named file that cannot be used. One inside a folder is rejected, with a warning.

    `earlier` finds a tracklet of an earlier run by its id, so that an id can be used again.
    """
    rejected: list[Rejected] = []
    reading = Reading(sites, options or ReadOptions(), rejected.append, earlier)
    entries = list(reading.entries(inputs))
    return Observations(entries, rejected, reading.found_sites, reading.files)


def read_tracklets(
    inputs: PathName | Iterable[PathName], sites: Iterable[Site] = (), options: ReadOptions | None = None
) -> list[Tracklet]:
    """The tracklets in order of time. Bad records give one warning; `read_observations` lists them."""
    observations = read_observations(inputs, sites, options)
    if rejected := observations.rejected:
        first = rejected[0].as_error()
        warnings.warn(f"records left out: {len(rejected)}; the first is {first}", InputWarning, stacklevel=2)
    return [entry.tracklet for entry in observations.in_time_order()]
