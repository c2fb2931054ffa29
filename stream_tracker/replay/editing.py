"""An operator's edit of an output folder."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.catalog.corrections.recall import prepare
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder_patch import FolderPatch
from stream_tracker.formats.output.folder_writer import CHECKPOINT_KIND
from stream_tracker.formats.store.checkpoint import read_checkpoint
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.corrections import Edit, Merge, Name
from stream_tracker.messages.events import AnyEvent, CorrectionRefused
from stream_tracker.replay.excerpt import Excerpt, PackedState
from stream_tracker.tracker.tracker import Tracker


def edit_folder(path: PathName, edit: Edit, reason: str | None = None) -> list[AnyEvent]:
    """Apply an edit, all or nothing, and give the events that it led to. Raises `InputError` if it is refused."""
    with _no_collections(), FolderPatch(path) as patch:
        folder = patch.folder
        packed: PackedState | None = read_checkpoint(
            folder.file(layout.CHECKPOINT), CHECKPOINT_KIND, PackedState | None, mapped=True
        )
        if packed is None:
            raise InputError("it was collected from a live service: edit that with --broker, and collect again", path)
        try:
            listed = () if isinstance(edit, Merge | Name) else patch.assignments.listed
            correction = prepare(edit, reason, listed, folder.tracklet)
        except RefusedCorrectionError as error:
            raise InputError(str(error), path) from None
        excerpt = Excerpt(packed, correction)
        tracker = Tracker.from_state(excerpt.state)
        events = tracker.correct(correction)
        if isinstance(events[0], CorrectionRefused):
            raise InputError(events[0].message, path)
        patch.commit(events, tracker.changes(), tracker.sites(), tracker.clusters(), excerpt.joined(tracker.state()))
    return events


@contextmanager
def _no_collections() -> Iterator[None]:
    """An edit is short, and the collector would walk a large checkpoint's objects in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
