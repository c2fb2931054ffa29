"""The `kernel` decorator, which compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from stream_tracker.compiled.cache import cache_folder
from stream_tracker.compiled.choice import compiler

__all__ = ["Array", "Indices", "Singles", "cache_folder", "kernel", "on_first_compile"]

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. Division by zero gives inf or NaN, which callers treat as a failed trial.

    An element that a kernel writes through one argument must not be reachable through another that it uses.
    """
    return cast(Function, compiler()(function))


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
