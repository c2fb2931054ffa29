"""`--replace`: the tracklets that the folder has already become one correction, and the rest are tracked as usual."""

from collections.abc import Iterable

from stream_tracker.catalog.corrections.recall import prepare
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.entries import Entry, Queue
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.formats.store.spilling import Sorter
from stream_tracker.messages.corrections import Replace
from stream_tracker.messages.events import CorrectionRefused
from stream_tracker.messages.records import Assignment
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.replay.feed import Feed, Progress
from stream_tracker.replay.versions import Versions


def take_replacing(feed: Feed, writer: FolderWriter, queue: Queue, reason: str | None, progress: Progress) -> None:
    """The correction comes first, so that new tracklets meet mended orbits. Of several versions the last one wins."""
    listed = list(OutputFolder(writer.path).assignments()) if layout.is_output_folder(writer.path) else []
    usable, others = dict[str, tuple[Entry, Tracklet]](), Sorter[Entry](Entry, None, writer.scratch)
    for entry in queue:
        if isinstance(reduced := feed.reduced(entry), str):
            others.add(entry, entry.size)
        else:
            usable[entry.tracklet_id] = entry, reduced.tracklet
    changed, new = Versions(listed, writer.first_version).match(tracklet for _, tracklet in usable.values())
    if changed:
        _replace(feed, writer, changed, reason, listed)
    for name, (entry, _) in usable.items():
        if name in new:
            others.add(entry, entry.size)
        else:
            feed.count_usable(entry)
    feed.take(others, progress)


def _replace(
    feed: Feed, writer: FolderWriter, changed: tuple[Tracklet, ...], reason: str | None, listed: Iterable[Assignment]
) -> None:
    burned = {track.track_id for track in OutputFolder(writer.path).tracks() if track.manoeuvres}
    events = feed.tracker.correct(prepare(Replace(changed), reason, listed, writer.first_version, burned))
    if events and isinstance(events[0], CorrectionRefused):
        raise InputError(events[0].message, writer.path)
    writer.add_events(events)
    for tracklet in changed:
        writer.replace_tracklet(tracklet)
