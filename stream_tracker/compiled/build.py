"""Compiles every command's kernels into the user's cache, on all cores, and may copy them into a package.

python -m stream_tracker.compiled.build [--prebuilt DIR]
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from stream_tracker.compiled import signatures, store
from stream_tracker.compiled.choice import is_stock
from stream_tracker.compiled.digests import digest, with_callees
from stream_tracker.compiled.progress import ProgressBar
from stream_tracker.compiled.workers import Program, compile_programs, size

_POLL_S = 0.5


def _programs(errors: list[str]) -> list[Program]:
    programs = []
    for line in signatures.listed():
        try:
            kernel, argument_types = signatures.parsed(line)
        except signatures.StaleSignatureError as error:
            errors.append(f"{error}. Run scripts/kernels.")
        else:
            programs.append(Program(line, kernel.py_func, argument_types, frozenset(with_callees(kernel.py_func))))
    return programs


def _wait_for_lock(path: Path) -> Iterator[None]:
    """It is held until this process ends. Where there are no locks, processes only repeat each other's work."""
    with suppress(ImportError, OSError):
        import fcntl

        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
        while True:
            try:
                return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                yield
                time.sleep(_POLL_S)


def _missing(programs: list[Program]) -> list[Program]:
    return [one for one in programs if not store.find(one.function, one.argument_types)]


def _effort(programs: set[Program]) -> int:
    """A callee is lowered once, and optimised within each program."""
    return 3 * size(set().union(*(one.parts for one in programs))) + sum(size(one.parts) for one in programs)


def _compile_missing(programs: list[Program], show: Callable[[float], None], errors: list[str]) -> None:
    if not (wanted := _missing(programs)):
        return
    paths = {one: path for one in programs if (path := store.cached_path(one.function, one.argument_types))}
    if not paths or not os.access(folder := paths[wanted[0]].parent, os.W_OK):
        errors.append("the cache cannot be used. Set STREAM_TRACKER_CACHE to a folder of your own.")
        return

    def report() -> None:
        show(_effort({one for one in wanted if paths[one].exists()}) / _effort(set(wanted)))

    # Processes of one source, such as the live roles, share a build. Those of another do not wait for it.
    for _ in _wait_for_lock(folder / f"{digest(*(path.name for path in paths.values()))}.lock"):
        report()
    for _ in compile_programs(_missing(wanted), errors):
        report()
    report()


def _copy(programs: list[Program], folder: Path, errors: list[str]) -> None:
    for one in programs:
        if program := store.find(one.function, one.argument_types):
            path = folder / store.prebuilt_name(one.function, one.argument_types)
            path.parent.mkdir(parents=True, exist_ok=True)
            store.write(path, program)
        else:
            errors.append(f"{signatures.name_of(one.function)} is not in the cache")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--prebuilt", type=Path, metavar="DIR", help="copy them there, as a package holds them")
    parser.add_argument("--shares", action="store_true", help="print the share that is done, instead of a bar")
    options = parser.parse_args()
    if is_stock():
        print("Nothing is compiled ahead with stock numba: each kernel is compiled on first use.", file=sys.stderr)
        return
    errors: list[str] = []
    programs = _programs(errors)
    with ProgressBar(None if options.shares else sys.stdout) as bar:
        _compile_missing(programs, (lambda share: print(share, flush=True)) if options.shares else bar.show, errors)
    if options.prebuilt:
        _copy(programs, options.prebuilt, errors)
    if errors:
        sys.exit("\n".join(f"error: {error}" for error in errors))


if __name__ == "__main__":
    main()
