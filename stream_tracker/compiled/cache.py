"""A disk cache of compiled kernels that notices every change."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (stream_tracker[\w.]*) import \(?\s*(\w+)", re.MULTILINE)


def cache_folder() -> Path:
    """Where compiled kernels are kept: `STREAM_TRACKER_CACHE`, else the user's cache folder."""
    if chosen := os.environ.get("STREAM_TRACKER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "stream-tracker"


@cache
def _digest(module: str) -> str:
    place = _ROOT.joinpath(*module.split("."))
    path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text("utf-8")
    imported = (_digest(name) + _digest(f"{name}.{first}") for name, first in _IMPORT.findall(source))
    return hashlib.sha256((source + "".join(imported)).encode()).hexdigest()[:16]


class Locator:
    """Keys the cache on a module and all it imports. Numba's own key misses a change in a callee's file."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._stamp = _digest(function.__module__)
        self._path = cache_folder() / f"numba-{numba.__version__}" / f"{function.__module__}-{self._stamp}"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator":
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        self._path.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._path)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def _is_writable() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(cache_folder(), os.W_OK)


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import its whole compiler, which takes a third of a second."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def enable_caching(dispatcher: Any) -> None:
    """Unless the folder cannot be written, or the function is not the package's own."""
    if not (_is_writable() and _digest(dispatcher.py_func.__module__)):
        return
    config: Any = numba.config
    earlier, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    finally:
        config.CACHE_LOCATOR_CLASSES = earlier
