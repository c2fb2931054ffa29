"""The progress bar of a build. It uses no library, as a wheel's build environment has few."""

import time
from typing import TextIO

_WIDTH = 30
_LOGGED_STEPS = 4


class ProgressBar:
    """Redrawn on a terminal. A log gets a line for each quarter."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._start = time.monotonic()
        self._step = 0

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._stream and self._stream.isatty():
            print(file=self._stream, flush=True)

    def show(self, share: float) -> None:
        if self._stream is None:
            return
        bar, seconds = "#" * int(share * _WIDTH), time.monotonic() - self._start
        line = f"kernels [{bar:.<{_WIDTH}}] {int(100 * share):3}% {seconds:3.0f} s"
        if self._stream.isatty():
            print(f"\r{line}\x1b[K", end="", file=self._stream, flush=True)
        elif int(share * _LOGGED_STEPS) > self._step:
            self._step = int(share * _LOGGED_STEPS)
            print(line, file=self._stream, flush=True)
