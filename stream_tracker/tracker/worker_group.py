"""The worker processes of a replay. Each has the whole pool, and they take the requests in turn."""

import os
import subprocess
import sys
from collections import deque
from contextlib import suppress
from typing import BinaryIO, cast

from stream_tracker.linking.linker import LinkerState
from stream_tracker.messages.codec import pack, unpack
from stream_tracker.messages.exchange import Notice
from stream_tracker.tracker.worker import Answer, Item, Propagate, Search, read_frame, write_frame

_REQUESTS_AT_ONCE = 16
_PIPE_BYTES = 1 << 20


class WorkerError(OSError):
    """A worker process has ended before its work was done."""


class _Worker:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", "from stream_tracker.tracker.worker import main; main()"]
        # It must find the package wherever this process did.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._requests, self._answers = cast(BinaryIO, self._process.stdin), cast(BinaryIO, self._process.stdout)
        if sys.platform == "linux":
            import fcntl

            for pipe in (self._requests, self._answers):
                with suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self.unsent: list[Item] = []
        self.unsent_requests = self._unanswered = 0
        self._received: deque[Answer] = deque()

    def write(self, payload: bytes) -> None:
        try:
            write_frame(self._requests, payload)
        except BrokenPipeError:
            raise self._ended() from None

    def flush(self) -> None:
        self.write(pack(self.unsent))
        self.unsent, self.unsent_requests, self._unanswered = [], 0, self._unanswered + self.unsent_requests

    def next_answer(self) -> Answer:
        if not self._unanswered:
            self.flush()
        if not self._received:
            if not (frame := read_frame(self._answers)):
                raise self._ended()
            self._received.extend(unpack(frame, list[Answer]))
        self._unanswered -= 1
        return self._received.popleft()

    def _ended(self) -> WorkerError:
        status = self._process.wait()
        return WorkerError(f"a worker process ended with status {status}; if memory is short, give fewer --jobs")

    def close(self) -> None:
        self._process.kill()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()
        self._process.wait()


class WorkerGroup:
    """Answers are taken in the order of their requests."""

    def __init__(self, count: int, linker: LinkerState) -> None:
        self._workers, payload = deque(_Worker() for _ in range(count)), pack(linker)
        self._asked: deque[_Worker] = deque()
        for worker in self._workers:
            worker.write(payload)

    def tell(self, notice: Notice) -> None:
        for worker in self._workers:
            worker.unsent.append(notice)

    def ask(self, request: Search | Propagate) -> None:
        self._workers.rotate()
        self._asked.append(worker := self._workers[0])
        worker.unsent.append(request)
        worker.unsent_requests += 1
        if worker.unsent_requests == _REQUESTS_AT_ONCE:
            worker.flush()

    def next_answer(self) -> Answer:
        return self._asked.popleft().next_answer()

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
