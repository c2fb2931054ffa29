"""What a command does when a kernel is missing: it says so, and has all that are missing compiled at once."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from stream_tracker.compiled.progress import ProgressBar

BarMaker = Callable[[], AbstractContextManager[ProgressBar | None]]


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[], None], bar: BarMaker) -> None:
        self._notify, self.bar = notify, bar
        self._told = False

    def on_start(self, _: Any = None) -> None:
        if not self._told:
            self._told = True
            self._notify()

    def on_end(self, _: Any) -> None:
        pass


_waiting: list[_Listener] = []


def on_first_compile(notify: Callable[[], None], bar: BarMaker = nullcontext) -> None:
    """Call `notify` once, if and when a kernel has to be compiled, and show the progress on a `bar`.

    This also allows other processes to be started, which compile every command's kernels on all cores. A program that
    never calls it compiles just what it uses, by itself.
    """
    _waiting.append(_Listener(notify, bar))
    event.register("numba:compile", _waiting[-1])


def compile_all(folder: Path) -> None:
    """Into the cache, once at most. Whatever that fails to compile is compiled on use, where its error is seen."""
    if not _waiting or not os.access(folder, os.W_OK):
        return
    listener = _waiting.pop()
    listener.on_start()
    # A new process, as this one may be halfway through importing a module that the build needs.
    command = [sys.executable, "-P", "-m", "stream_tracker.compiled.build", "--shares"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    with (
        suppress(OSError),
        subprocess.Popen(command, env=variables, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet) as build,
        listener.bar() as bar,
    ):
        for line in build.stdout or ():
            if bar:
                with suppress(ValueError):
                    bar.show(float(line))
