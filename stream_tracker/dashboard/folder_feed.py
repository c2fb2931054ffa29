"""Follows an output folder: reads it, and again whenever a run replaces its files."""

import asyncio
from pathlib import Path

from stream_tracker.dashboard.feed import Feed
from stream_tracker.dashboard.view_model import ViewModel
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.messages.corrections import Edit
from stream_tracker.messages.events import AnyEvent
from stream_tracker.replay.editing import edit_folder

_LOOK_EVERY_S = 0.5


def read_view_model(path: Path) -> ViewModel:
    folder, view_model = OutputFolder(path), ViewModel()
    view_model.settings, view_model.find_tracklet = folder.settings, folder.tracklet
    for site in folder.sites():
        view_model.put_site(site)
    for cloud in folder.clusters():
        view_model.put_cloud(cloud)
    for event in folder.events():
        view_model.put_event(event)
    for track in folder.tracks():
        view_model.put_track(track)
    for assignment in folder.assignments():
        view_model.put_assignment(assignment)
    for rejected in folder.rejected():
        view_model.put_rejected(rejected.source, rejected.line, rejected.reason, rejected.record)
    return view_model


class FolderFeed(Feed):
    mode = "recorded"

    def __init__(self, path: Path) -> None:
        """Raises `InputError`, unless the folder is an output folder, or is empty and may yet become one."""
        super().__init__(str(path))
        self._path = path
        self._read_stamp = self._stamp()
        if not path.is_dir() or layout.is_output_folder(path) or any(path.glob("[!.]*")):
            self.view_model = self._read()
        self.loading = False

    def _stamp(self) -> tuple[int, int] | None:
        """The summary is the last file that a run puts in place."""
        try:
            status = (self._path / layout.SUMMARY).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ino

    def _read(self) -> ViewModel:
        try:
            return read_view_model(self._path)
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(f"a record is damaged: {error}", self._path) from None

    async def edit(self, edit: Edit, reason: str | None) -> list[AnyEvent]:
        return await asyncio.to_thread(edit_folder, self._path, edit, reason)

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if (stamp := self._stamp()) == self._read_stamp:
                continue
            self._read_stamp = stamp
            try:
                self.view_model, self.problem = await asyncio.to_thread(self._read), None
            except (InputError, OSError) as error:
                self.problem = f"The folder cannot be read, so this is its earlier state. {error}"
            self.changed()
