"""Reads the tracklets and the catalogues that are to be compared."""

import gc
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from stream_tracker.formats.errors import InputError, InputWarning, quoted
from stream_tracker.formats.input.known_objects import read_catalogs
from stream_tracker.formats.input.observations import read_observations
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.sites import load_sites, unknown_site_reason
from stream_tracker.formats.output import layout
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, UnusableTrackletError
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.identification.ranking import Identification, Identifier, MissLimits


def _tracklets(inputs: Sequence[Path], sites: dict[str, Site], options: ReadOptions) -> list[ReducedTracklet]:
    """In order of time. Sites that resolve by themselves are added to `sites`."""
    observations = read_observations(inputs, sites.values(), options)
    sites.update((site.name, site) for site in observations.found_sites)
    faults, tracklets = [record.as_error() for record in observations.rejected], []
    for entry in observations.in_time_order():
        try:
            if entry.site not in sites:
                raise UnusableTrackletError(unknown_site_reason(entry.site))
            tracklets.append(reduce_tracklet(entry.tracklet, sites[entry.site]))
        except UnusableTrackletError as error:
            faults.append(InputError(f"tracklet {quoted(entry.tracklet_id)}: {error}", entry.source, entry.line))
    if not tracklets:
        raise faults[0] if faults else InputError("it holds no tracklet", inputs[0])
    if faults:
        warnings.warn(f"records left out: {len(faults):,}; the first is {faults[0]}", InputWarning, stacklevel=3)
    return tracklets


def _objects(archives: list[Archive], files: list[Path], encoding: str | None, time: float) -> list[Ephemeris]:
    """An object that has a track is known by that alone."""
    tracks = [track for archive in archives for track in archive.tracks if track.status != "broken_up"]
    priors = [*read_catalogs(files, encoding).objects, *(known for archive in archives for known in archive.priors)]
    listed, objects = {track.number or track.name for track in tracks} - {None}, list(map(Ephemeris.of_track, tracks))
    for known in priors:
        if (key := known.number or known.name) is None or key not in listed:
            listed.add(key)
            objects.append(Ephemeris.of_prior(known, time))
    return objects


def identify_files(
    inputs: Sequence[Path],
    sites_file: Path | None,
    catalogs: Sequence[Path],
    options: ReadOptions,
    limits: MissLimits,
    most: int,
) -> list[Identification]:
    """An output folder among the catalogues gives its tracks, its prior and its sites."""
    folders = [path for path in catalogs if os.path.isdir(path) and layout.is_output_folder(path)]
    archives, files = [Archive(path) for path in folders], [path for path in catalogs if path not in folders]
    sites = {name: record.site for archive in archives for name, record in archive.sites.items()}
    sites |= {site.name: site for site in (load_sites(sites_file, options.encoding) if sites_file else ())}
    tracklets = _tracklets(inputs, sites, options)
    collecting = gc.isenabled()
    gc.disable()  # a catalogue is many objects and no garbage
    try:
        identifier = Identifier(
            _objects(archives, files, options.encoding, tracklets[len(tracklets) // 2].epoch), limits
        )
    finally:
        if collecting:
            gc.enable()
    return [identifier.identify(tracklet, sites[tracklet.site], most) for tracklet in tracklets]
