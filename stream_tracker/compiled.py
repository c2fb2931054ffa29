"""The `kernel` decorator: numba compilation with a disk cache that notices every change."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, types
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: each cached kernel would carry its own rounding of a shared callee, and the first one loaded would win.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (stream_tracker[\w.]*) import \(?\s*(\w+)", re.MULTILINE)


def cache_folder() -> Path:
    """Where compiled kernels are kept: `STREAM_TRACKER_CACHE`, else the user's cache folder."""
    if chosen := os.environ.get("STREAM_TRACKER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "stream-tracker"


@cache
def _digest(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text("utf-8")
    imported = (_digest(name) or _digest(f"{name}.{first}") for name, first in _IMPORT.findall(source))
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
def _can_cache() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(cache_folder(), os.W_OK)


class _Dispatcher(CPUDispatcher):
    """Numba compiles a callee again for each constant that a kernel passes it; this compiles it once."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(types.unliteral(argument) for argument in args), kws)


def kernel(function: Function) -> Function:
    """Compile on first use. Division by zero gives inf or NaN, which callers treat as a failed trial."""
    config: Any = numba.config
    earlier = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        compiled = _Dispatcher(function, targetoptions=dict(_OPTIONS))
        if _can_cache() and _digest(function.__module__):
            compiled.enable_caching()
        return cast(Function, compiled)
    finally:
        config.CACHE_LOCATOR_CLASSES = earlier


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, if and when a kernel is not in the cache and has to be compiled."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
