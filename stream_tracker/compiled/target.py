"""The processor that kernels are compiled for.

It is x86-64-v3 wherever that runs, and not the very model at hand: then a kernel rounds alike whether it came with the
package or was compiled here.
"""

import platform
import sys
from functools import cache
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core.registry import cpu_target

from stream_tracker.compiled.digests import digest

PORTABLE = "x86-64-v3"
_PORTABLE_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


def _codegen() -> Any:
    return cpu_target.target_context.codegen()


@cache
def _is_portable() -> bool:
    """NUMBA_CPU_NAME and NUMBA_CPU_FEATURES are obeyed."""
    config: Any = numba.config
    features = _codegen()._tm_features.split(",")
    return config.CPU_NAME is None and all(f"+{name}" in features for name in _PORTABLE_FEATURES.split())


@cache
def target_machine() -> Any:
    if not _is_portable():
        return _codegen()._tm
    config: Any = numba.config
    options = {"opt": config.OPT}
    _codegen()._customize_tm_options(options)
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(**options | {"cpu": PORTABLE, "features": ""})


@cache
def target_name() -> str:
    """Tells apart all that machine code depends on, besides its source."""
    triple, processor, features = _codegen().magic_tuple()
    if _is_portable():
        processor, features = PORTABLE, ""
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    # On macOS the triple ends with the release of the system, which does not matter.
    system = (triple.rstrip("0123456789."), platform.machine(), getattr(sys, "abiflags", ""))
    rest = digest(str((system, features, settings, llvmlite.__version__, np.__version__.partition(".")[0])))
    return f"{processor}-{sys.implementation.cache_tag}-numba-{numba.__version__}-{rest[:8]}"
