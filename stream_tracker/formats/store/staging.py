"""Replaces the files of an output folder all together, or not at all, and touches no other file in it."""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.store.durable import sync


class Staging:
    """Holds a folder against other writers. New files go into `path`, until `publish` moves them up."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError("it is a file, and the output needs a folder", folder)
        self._folder, self._is_new = folder, not folder.exists()
        self.path = folder / layout.BEING_WRITTEN
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            self._claim()
        except BaseException:
            os.close(self._lock)
            raise

    def publish(self) -> None:
        for path in (*self.path.iterdir(), self.path):
            sync(path)
        self.path.rename(self._folder / layout.WRITTEN)
        sync(self._folder)
        self._move_up()

    def close(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):
                self._folder.rmdir()
        os.close(self._lock)

    def _claim(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another run is writing to this folder", self._folder) from None
        except OSError:
            pass  # some network file systems have no locks
        if not layout.is_output_folder(self._folder):
            for name in layout.FILES:
                if os.path.lexists(self._folder / name):
                    cause = f"it holds a {name} that stream-tracker did not write; choose another folder"
                    raise InputError(cause, self._folder)
        self._move_up()
        shutil.rmtree(self.path, ignore_errors=True)
        self.path.mkdir()

    def _move_up(self) -> None:
        written = self._folder / layout.WRITTEN
        if written.is_dir():
            for name in layout.FILES:
                if (written / name).exists():
                    (written / name).replace(self._folder / name)
            written.rmdir()
            sync(self._folder)
