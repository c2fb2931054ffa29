"""A whole replay: files in, output folder out.

To resume, the folder's history is copied aside, which takes time and disk in proportion to it, but little memory.
Tracklets that are earlier than the folder's are taken as late, and those that it has are repeats, however old.
"""

import gc
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.entries import Queue
from stream_tracker.formats.input.known_objects import read_catalogs
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.reading import Reading
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.formats.input.space_weather import load_space_weather
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.output.folder_writer import CHECKPOINT_KIND, FolderWriter
from stream_tracker.formats.output.summary import Summary
from stream_tracker.formats.store.checkpoint import read_checkpoint
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.site import Site
from stream_tracker.replay.feed import Feed, Progress, ReplayState
from stream_tracker.replay.replacing import take_replacing
from stream_tracker.replay.unused_priors import warn_of_unused
from stream_tracker.tracker.tracker import Tracker


def replay(
    inputs: PathName | Iterable[PathName],
    sites: PathName | Iterable[Site] | None,
    out: PathName,
    *,
    settings: Settings | None = None,
    as_received: bool = False,
    catalogs: PathName | Iterable[PathName] = (),
    resume: bool = False,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
    space_weather: PathName | None = None,
    replace: bool = False,
    reason: str | None = None,
    jobs: int = 1,
) -> Summary:
    """Track the inputs, and write the output folder. With `resume`, go on from what that folder holds, if anything.

    `replace` resumes too, and lets the inputs' versions of tracklets stand in place of earlier ones, for that `reason`.
    With neither, a catalogue in the folder is kept beside it, and an `InputWarning` says where.

    Raises `InputError` if an input cannot be used at all; the folder is then as it was.
    `progress` is called with the counts of tracklets done and in all. A large sky is shared among `jobs`
    processes, with the same result for any number.
    """
    if jobs < 1:
        raise ValueError(f"jobs is {jobs}, and must be at least 1")
    wall_s, cpu_s, children_s = time.perf_counter(), time.process_time(), _children_cpu_s()
    options = options or ReadOptions()
    given_sites = load_sites(sites, options.encoding) if isinstance(sites, str | os.PathLike) else list(sites or ())
    resume = (resume or replace) and layout.is_output_folder(Path(out))
    with _rare_collections(), FolderWriter(out, extend=resume, keep_earlier=True) as writer:
        feed = Feed.from_state(_saved_state(out), writer, jobs) if resume else Feed(Tracker((), settings), writer, jobs)
        tracker = feed.tracker
        if settings is not None and settings != tracker.settings:
            tracker.change_settings(settings)
        if space_weather is not None:
            tracker.set_space_weather(load_space_weather(space_weather))
        feed.add_sites(given_sites)
        priors = read_catalogs(catalogs, options.encoding)
        feed.add_known_objects(priors.objects)
        writer.prior_numbers.update(known.number for known in priors.objects if known.number)
        reading = Reading(feed.sites.values(), options, feed.rejections.add, writer.first_version, writer.scratch)
        queue = Queue(reading.entries(inputs), as_received, writer.scratch)
        feed.add_sites(reading.found_sites)
        if replace:
            take_replacing(feed, writer, queue, reason, progress or (lambda done, total: None))
        else:
            feed.take(queue, progress or (lambda done, total: None))

        for record in priors.rejected:
            writer.reject(record)
        for record in feed.rejections.in_order_of(read.source for read in reading.files):
            if not feed.usable:
                raise record.as_error("no tracklet can be used: ")
            writer.reject(record)
        tracks = tracker.tracks()
        if feed.usable:
            warn_of_unused(priors.by_source, tracks, feed.first_time, feed.last_time)
        return writer.commit(
            tracks=tracks,
            sites=tracker.sites(),
            clusters=tracker.clusters(),
            settings=tracker.settings,
            state=feed.state(),
            started=(wall_s, cpu_s + children_s - _children_cpu_s()),  # so that the workers' time counts
        )


def _children_cpu_s() -> float:
    return (times := os.times()).children_user + times.children_system


def _saved_state(out: PathName) -> ReplayState:
    path = OutputFolder(out).file(layout.CHECKPOINT)
    state: ReplayState | None = read_checkpoint(path, CHECKPOINT_KIND, ReplayState | None)
    if state is None:
        raise InputError("it was collected from a live service, so there is no state to resume from", out)
    return state


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A replay makes many objects and few cycles; at its usual pace the collector would walk them in vain."""
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
