"""Digests that change when compiled code would: of one kernel, of a module, and of the whole package."""

import hashlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

PACKAGE = "stream_tracker"
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from (stream_tracker[\w.]*) import (\([^)]*\)|.*)|import (stream_tracker[\w.]*))", re.M)


def digest(*parts: str | bytes) -> str:
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()[:16]


def is_own(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE


@cache
def package_digest() -> str:
    """Of every source file."""
    sources = []
    for folder, subfolders, names in os.walk(_ROOT / PACKAGE):
        subfolders[:] = sorted(name for name in subfolders if name.isidentifier() and name != "__pycache__")
        for name in sorted(names):
            if name.endswith(".py"):
                with open(os.path.join(folder, name), "rb", buffering=0) as file:
                    sources += [name.encode(), file.read()]
    return digest(*sources)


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
def module_digest(module: str) -> str:
    """Of the source of a module of the package, and of all that it imports. Empty for any other."""
    place = _ROOT.joinpath(*module.split("."))
    path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text("utf-8")
    return digest(source, *map(module_digest, _imported_by(source)))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _used_by(function: Any) -> dict[str, Any]:
    """The globals that a function may read, with those that it may reach as attributes of the package's modules."""
    names, used = dict.fromkeys(_names_in(function.__code__)), {}
    spaces, seen = [("", function.__globals__)], set()
    for prefix, space in spaces:
        for name in filter(space.__contains__, names):
            value = space[name]
            if not isinstance(value, ModuleType) or not is_own(value.__name__):
                used[prefix + name] = value
            elif (name, value) not in seen:
                seen.add((name, value))
                spaces.append((f"{prefix}{name}.", vars(value)))
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    return used | dict(zip(function.__code__.co_freevars, cells, strict=True))


@cache
def with_callees(function: Any) -> tuple[Any, ...]:
    """A kernel's Python function, and those of all the kernels that it reaches."""
    found = {function: None}
    for value in _used_by(function).values():
        for one in value if isinstance(value, tuple) else (value,):
            if getattr(one, "py_func", function) is not function:
                found |= dict.fromkeys(with_callees(one.py_func))
    return tuple(found)


def _spelt(value: Any) -> str:
    """A value, as far as compiled code depends on it."""
    if isinstance(value, int | float | str):
        return repr(value)
    if hasattr(value, "py_func"):
        return f"kernel {value.__module__}.{value.__qualname__}"
    if isinstance(value, np.ndarray):
        return digest(str(value.dtype), str((value.shape, value.strides)), value.tobytes())
    if isinstance(value, CodeType):
        layout = (value.co_argcount, value.co_names, value.co_varnames, value.co_freevars)
        return digest(value.co_code, value.co_exceptiontable, str(layout), _spelt(value.co_consts))
    if isinstance(value, tuple):
        return f"{_spelt(type(value))}({','.join(map(_spelt, value))})"
    if isinstance(value, frozenset):
        return str(sorted(map(_spelt, value)))
    if isinstance(value, ModuleType):
        return value.__name__
    if not hasattr(value, "__name__"):
        return repr(value)
    module = getattr(value, "__module__", None) or ""
    if hasattr(value, "_fields"):
        return f"{module}.{value.__name__}{value._fields}{_spelt(tuple(value._field_defaults.values()))}"
    return f"{module}.{value.__name__}{module_digest(module) if is_own(module) else ''}"


@cache
def _function_digest(function: Any) -> str:
    used = (f"{name}={_spelt(value)}" for name, value in _used_by(function).items())
    return digest(_spelt(function.__code__), _spelt(function.__defaults__), *used)


def kernel_digest(function: Any) -> str:
    """Of the bytecode and constants of a kernel and its callees. The rest of their modules may change freely."""
    return digest(*map(_function_digest, with_callees(function)))
