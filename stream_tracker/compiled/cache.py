"""A disk cache of compiled kernels that notices every change."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from (stream_tracker[\w.]*) import (\([^)]*\)|.*)|import (stream_tracker[\w.]*))", re.M)


def cache_folder() -> Path:
    """Where compiled kernels are kept: `STREAM_TRACKER_CACHE`, else the user's cache folder."""
    if chosen := os.environ.get("STREAM_TRACKER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "stream-tracker"


def _imported_by(source: str) -> Iterator[str]:
    """Every name that may be a module of the package. Parsing the source would add half a second to each start."""
    for package, names, whole in _IMPORT.findall(source):
        yield package or whole
        yield from (f"{package}.{name}" for name in re.findall(r"\b[a-z_]\w*", names) if name in _entries(package))


@cache
def _entries(package: str) -> set[str]:
    place = _ROOT.joinpath(*package.split("."))
    return {entry.stem for entry in place.iterdir()} if place.is_dir() else set()


@cache
def _digest(module: str) -> str:
    place = _ROOT.joinpath(*module.split("."))
    path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text("utf-8")
    imported = map(_digest, _imported_by(source))
    return hashlib.sha256((source + "".join(imported)).encode()).hexdigest()[:16]


class Locator:
    """Keys the cache on a module and all it imports. Numba's own key misses a change in a callee's file."""

    variant = ""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._stamp = _digest(function.__module__)
        self._path = (
            cache_folder() / f"numba-{numba.__version__}{self.variant}" / f"{function.__module__}-{self._stamp}"
        )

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


class StockLocator(Locator):
    variant = "-stock"


def is_cacheable(function: Any) -> bool:
    """Unless the folder cannot be written, or the function is not the package's own."""
    return _is_writable() and bool(_digest(function.__module__))


@contextmanager
def located_by(locator: type[Locator]) -> Iterator[None]:
    """A cache that is made meanwhile lies in `cache_folder`. Other users of numba keep their own setting."""
    config: Any = numba.config
    earlier, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.{locator.__name__}"
    try:
        yield
    finally:
        config.CACHE_LOCATOR_CLASSES = earlier


def enable_stock_caching(dispatcher: Any) -> None:
    if is_cacheable(dispatcher.py_func):
        with located_by(StockLocator):
            dispatcher.enable_caching()
