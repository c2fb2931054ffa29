"""The user's folder of compiled kernels, and how stock numba keeps its own there.

What it holds is run as code, like the package itself. So it is used only if no other user could have filled it.
"""

import os
import stat
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numba

from stream_tracker.compiled.digests import module_digest


def cache_folder() -> Path:
    """Where compiled kernels are kept: `STREAM_TRACKER_CACHE`, else the user's cache folder."""
    if chosen := os.environ.get("STREAM_TRACKER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "stream-tracker"


def _is_private(folder: Path) -> bool:
    """A group may write: its members are the owner's choice, and Kubernetes opens every volume to one."""
    status = folder.stat()
    return os.name != "posix" or (status.st_uid in (os.geteuid(), 0) and not status.st_mode & stat.S_IWOTH)


@cache
def trusted_folder(name: str) -> Path | None:
    """The subfolder of that name, unless it cannot be made or is open to other users."""
    try:
        for folder in (cache_folder(), cache_folder() / name):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(folder):
                warnings.warn(
                    f"{folder}: another user can write here, so compiled kernels are neither loaded nor kept. "
                    "Set STREAM_TRACKER_CACHE to a folder of your own.",
                    stacklevel=1,
                )
                return None
    except OSError:
        return None
    return folder


def _stock_folder() -> Path | None:
    return trusted_folder(f"numba-{numba.__version__}-stock")


class StockLocator:
    """Keys the cache on a module and all it imports. Numba's own key misses a change in a callee's file."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._stamp = module_digest(function.__module__)
        self._path = Path(str(_stock_folder()), f"{function.__module__}-{self._stamp}")

    @classmethod
    def from_function(cls, function: Any, file: str) -> "StockLocator":
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        self._path.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._path)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


def enable_stock_caching(dispatcher: Any) -> None:
    """For the package's own kernels, if the folder can be written. Other users of numba keep their own setting."""
    if module_digest(dispatcher.py_func.__module__) and (folder := _stock_folder()) and os.access(folder, os.W_OK):
        config: Any = numba.config
        earlier, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.{StockLocator.__name__}"
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_LOCATOR_CLASSES = earlier
