"""The list of the calls that Python makes to kernels, by which all can be compiled before any is needed.

`scripts/kernels` writes it from the calls that it sees. A line reads `astro.elements._to_states(states=float64[2])`:
an array has its number of axes in brackets, and then its layout and "readonly" if it is not a plain C array.
"""

import ast
import inspect
import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core import types

from stream_tracker.compiled.digests import PACKAGE, is_own

LIST = Path(__file__).with_name("signatures.txt")
LOG_VARIABLE = "STREAM_TRACKER_KERNEL_LOG"


class StaleSignatureError(Exception):
    """A line names a kernel, parameter or field that is not there."""


def name_of(thing: Any) -> str:
    return f"{thing.__module__.removeprefix(f'{PACKAGE}.')}.{thing.__qualname__}"


def _parameters(function: Any) -> tuple[str, ...]:
    return function.__code__.co_varnames[: function.__code__.co_argcount]


def _spelt_call(thing: Any, names: Any, kinds: Any) -> str:
    given = (f"{name}={_spelt_type(kind)}" for name, kind in zip(names, kinds, strict=False))
    return f"{name_of(thing)}({', '.join(given)})"


def _spelt_type(kind: Any) -> str:
    if isinstance(kind, types.Array) and kind.aligned:
        more = "" if kind.layout == "C" and kind.mutable else f', "{kind.layout}"'
        return f"{kind.dtype}[{kind.ndim}{more}" + ("]" if kind.mutable else ', "readonly"]')
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return _spelt_call(kind.instance_class, kind.instance_class._fields, kind)
    if isinstance(kind, types.Tuple | types.UniTuple):
        return f"[{', '.join(map(_spelt_type, kind))}]"
    return "default" if isinstance(kind, types.Omitted) else str(kind)


def spelt(function: Any, argument_types: Any) -> str:
    """The line for a call."""
    return _spelt_call(function, _parameters(function), argument_types)


def _named(node: ast.expr) -> Any:
    module, _, name = ast.unparse(node).rpartition(".")
    return getattr(import_module(f"{PACKAGE}.{module}"), name)


def _parsed_type(node: Any) -> Any:
    if isinstance(node, ast.Subscript):
        axes, *more = [part.value for part in getattr(node.slice, "elts", [node.slice])]
        return types.Array(_parsed_type(node.value), axes, more[0] if more else "C", readonly="readonly" in more)
    if isinstance(node, ast.Call):
        return types.BaseTuple.from_types([_parsed_type(field.value) for field in node.keywords], _named(node.func))
    if isinstance(node, ast.List):
        return types.BaseTuple.from_types(list(map(_parsed_type, node.elts)))
    return types.boolean if node.id == "bool" else getattr(types, node.id)


def parsed(line: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel of a line, and the types of its arguments."""
    try:
        call: Any = ast.parse(line, mode="eval").body
        kernel = _named(call.func)
        if not hasattr(kernel, "py_func"):  # made by `other_name = kernel(function)`
            beside = vars(sys.modules[kernel.__module__]).values()
            (kernel,) = (one for one in beside if getattr(one, "py_func", None) is kernel)
        kinds = tuple(
            types.Omitted(parameter.default) if ast.unparse(given.value) == "default" else _parsed_type(given.value)
            for given, parameter in zip(
                call.keywords, inspect.signature(kernel.py_func).parameters.values(), strict=True
            )
        )
    except (AssertionError, AttributeError, ImportError, SyntaxError, ValueError) as error:
        raise StaleSignatureError(f"{line}: {error}") from error
    if spelt(kernel.py_func, kinds) != line:
        raise StaleSignatureError(f"{line}: the names have changed")
    return kernel, kinds


@cache
def listed() -> list[str]:
    return [line for line in LIST.read_text("utf-8").splitlines() if not line.startswith("#")]


def is_listed(function: Any, argument_types: Any) -> bool:
    return spelt(function, argument_types) in listed()


def log_call(function: Any, argument_types: Any) -> None:
    """Append the line to the file that `LOG_VARIABLE` names, if the package makes the call, and not a test."""
    if not (log := os.environ.get(LOG_VARIABLE)):
        return
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("numba.", f"{PACKAGE}.compiled.")):
        frame = frame.f_back
    if is_own(function.__module__) and is_own(frame.f_globals.get("__name__", "")):
        with open(log, "a", encoding="utf-8") as file:
            file.write(spelt(function, argument_types) + "\n")
