"""The `kernel` decorator, which compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from stream_tracker.compiled.cache import cache_folder
from stream_tracker.compiled.choice import compiler
from stream_tracker.compiled.first_run import on_first_compile

__all__ = ["Array", "Indices", "Singles", "cache_folder", "kernel", "on_first_compile"]

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Load or compile on first use. Division by zero gives inf or NaN, which callers treat as a failed trial.

    An element that a kernel writes through one argument must not be reachable through another that it uses.
    After changing which kernels Python calls, or the types that it gives them, run `scripts/kernels`.
    """
    return cast(Function, compiler()(function))
