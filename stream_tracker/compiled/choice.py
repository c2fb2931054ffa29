"""Chooses how kernels are compiled: by our pipeline where it knows numba's internals, else by stock numba."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

from stream_tracker.compiled.cache import enable_stock_caching

STOCK_VARIABLE = "STREAM_TRACKER_STOCK_NUMBA"
_KNOWN_RELEASES = ("0.68.",)


def _stock_kernel(function: Callable[..., Any]) -> Any:
    # No fused multiply-adds: stock numba shares a callee, which would keep the rounding of whichever caller came first.
    dispatcher = numba.njit(error_model="numpy", nogil=True)(function)
    enable_stock_caching(dispatcher)
    return dispatcher


@cache
def compiler() -> Callable[[Callable[..., Any]], Any]:
    """The decorator that makes a kernel."""
    if os.environ.get(STOCK_VARIABLE) or not numba.__version__.startswith(_KNOWN_RELEASES):
        return _stock_kernel
    try:
        from stream_tracker.compiled.dispatcher import Kernel
    except (ImportError, AttributeError):
        return _stock_kernel
    return Kernel


def is_stock() -> bool:
    return compiler() is _stock_kernel
