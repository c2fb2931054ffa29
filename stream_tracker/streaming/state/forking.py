"""Work on a frozen copy of this process's memory, while the process goes on."""

import asyncio
import gc
import os
import signal
import traceback
import warnings
from collections.abc import AsyncIterator, Callable, Iterable
from typing import NoReturn

_SIZE_BYTES = 4


class Fork:
    """Runs `job` in a child process, from the moment that it is made. `cpu_s` is set when the child has ended."""

    def __init__(self, job: Callable[[], Iterable[bytes]]) -> None:
        reading, writing = os.pipe()
        with warnings.catch_warnings():
            # Python warns of locks that other threads hold. The child only encodes and writes, and takes none.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if not self._pid:
            _run(job, writing)
        os.close(writing)
        self._pipe = reading
        self.cpu_s = 0.0

    async def results(self) -> AsyncIterator[bytes]:
        """What the job yields. Raises `ChildProcessError` at the end if it failed or was killed."""
        with open(self._pipe, "rb") as pipe:

            def receive() -> bytes | None:
                size = pipe.read(_SIZE_BYTES)
                return pipe.read(int.from_bytes(size)) if size else None

            while (result := await asyncio.to_thread(receive)) is not None:
                yield result
        _, status, used = await asyncio.to_thread(os.wait4, self._pid, 0)
        self.cpu_s = used.ru_utime + used.ru_stime
        if status:
            raise ChildProcessError(0, f"its process ended with status {os.waitstatus_to_exitcode(status)}")


def _run(job: Callable[[], Iterable[bytes]], writing: int) -> NoReturn:
    status = 1
    try:
        gc.disable()
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # Sockets and pipes that it kept open would hide its parent's death.
        os.closerange(3, writing)
        os.closerange(writing + 1, min(os.sysconf("SC_OPEN_MAX"), 2**16))
        os.nice(5)
        with open(writing, "wb") as pipe:
            for result in job():
                pipe.write(len(result).to_bytes(_SIZE_BYTES) + result)
                pipe.flush()
        status = 0
    except BrokenPipeError:
        pass
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(status)
