"""Compiles programs into the cache, in one process for each core."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from numba.core.registry import cpu_target

from stream_tracker.compiled import signatures

# More would only wait for the largest program, and each takes some hundred megabytes.
_MOST_WORKERS = 8
_REPORT_S = 0.5


class Program(NamedTuple):
    line: str  # of the list of signatures
    function: Any
    argument_types: tuple[Any, ...]
    parts: frozenset[Any]  # the function and its callees


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def size(functions: Iterable[Any]) -> int:
    """Bytes of bytecode, which the time to compile follows."""
    return sum(len(function.__code__.co_code) for function in functions)


def _remember_operator_types() -> None:
    """Numba tries every ufunc loop again for each `a * b` that it meets, which takes a tenth of its time."""
    context: Any = cpu_target.typing_context
    resolve, known = context.resolve_function_type, {}

    def remembering(function: Any, args: Any, kws: Any) -> Any:
        if kws or getattr(function, "__module__", None) != "_operator":
            return resolve(function, args, kws)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, args, kws)
        return known[key]

    context.resolve_function_type = remembering


def _work(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    _remember_operator_types()
    with suppress(EOFError, OSError):
        while line := pipe.recv():
            try:
                kernel, argument_types = signatures.parsed(line)
                kernel.compile(argument_types)
                pipe.send("")
            except Exception as error:
                pipe.send(f"{line}: {error}")
            # Most of what the compiler makes stays, so each object is looked at only once.
            gc.collect()
            gc.freeze()


# CPython maps and unmaps 16 kB of stack whenever a call crosses the end of a block, which the compiler's deep recursion
# does all the time. Under a frame of a megabyte it takes a block of two, and page faults fall by more than half.
_work.__code__ = _work.__code__.replace(co_stacksize=2**17)


def _best_next(waiting: list[Program], own: set[Any], others: set[Any]) -> Program:
    """Large programs first, so that all workers end together, and each where its callees are lowered already."""
    return max(waiting, key=lambda one: size(one.parts) + size(one.parts & own) - 3 * size(one.parts & others - own))


def compile_programs(programs: list[Program], errors: list[str]) -> Iterator[None]:
    """Yields about twice a second until all are tried. What fails is added to `errors`."""
    cores = usable_cores()
    context, waiting = multiprocessing.get_context("spawn"), list(programs)
    lowered: dict[Any, set[Any]] = {}
    for _ in range(min(cores, _MOST_WORKERS, len(programs))):
        pipe, its_end = context.Pipe()
        context.Process(target=_work, args=(its_end,), daemon=True).start()
        its_end.close()
        lowered[pipe] = set()
    idle = list(lowered)
    busy: list[Any] = []
    while busy or (idle and waiting):
        while idle and waiting:
            pipe = idle.pop()
            program = _best_next(waiting, lowered[pipe], set().union(*lowered.values()))
            waiting.remove(program)
            lowered[pipe] |= program.parts
            pipe.send(program.line)
            busy.append(pipe)
        answered: list[Any] = wait(busy, _REPORT_S)
        for pipe in answered:
            busy.remove(pipe)
            try:
                errors += filter(None, [pipe.recv()])
                idle.append(pipe)
            except (EOFError, OSError):
                errors.append("a compiling process was killed, perhaps for want of memory")
        yield
