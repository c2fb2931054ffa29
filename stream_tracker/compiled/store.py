"""Where a compiled program is found: among those that came with the package, else in the user's cache.

A program is machine code with numba's pickled description of it. Both are code, and only these two places are read.
"""

import os
import pickle
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from stream_tracker.compiled.cache import trusted_folder
from stream_tracker.compiled.digests import digest, is_own, kernel_digest, module_digest, package_digest
from stream_tracker.compiled.signatures import name_of, spelt
from stream_tracker.compiled.target import target_name

PREBUILT = Path(__file__).with_name("prebuilt")


def _stem(function: Any, types: Any) -> str:
    return f"{name_of(function).replace('<locals>', 'locals')}-{digest(spelt(function, types))[:8]}"


def prebuilt_name(function: Any, types: Any) -> Path:
    """Within `PREBUILT`. It depends on source text alone: a constant's last bit may differ between machines."""
    return Path(f"{target_name()}-{package_digest()}", f"{_stem(function, types)}.bin")


@cache
def _compiler_digest() -> str:
    return module_digest("stream_tracker.compiled.pipeline")


def cached_path(function: Any, types: Any) -> Path | None:
    """None if there is no cache to trust, or the kernel is not the package's own."""
    if not is_own(function.__module__) or not (folder := trusted_folder(target_name())):
        return None
    return folder / f"{_stem(function, types)}-{digest(kernel_digest(function), _compiler_digest())}.bin"


def _read(path: Path | None) -> bytes | None:
    """None too for a file that is cut short or damaged, which zlib's checksum shows."""
    try:
        return zlib.decompress(path.read_bytes()) if path else None
    except (OSError, zlib.error):
        return None


def find(function: Any, types: Any) -> bytes | None:
    prebuilt = _read(PREBUILT / prebuilt_name(function, types)) if PREBUILT.is_dir() else None
    return prebuilt or _read(cached_path(function, types))


def load(program: bytes, context: Any) -> Any:
    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(program))


def write(path: Path, program: bytes) -> None:
    """Whole or not at all, as other processes may be reading."""
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(zlib.compress(program))
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save(function: Any, types: Any, result: Any) -> None:
    """A full or read-only disk only means compiling again next time. So does an address of this process in the code."""
    if (path := cached_path(function, types)) and not result.library.has_dynamic_globals:
        with suppress(OSError):
            write(path, dumps(result._replace(type_annotation="")._reduce()))
