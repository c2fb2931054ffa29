"""A worker process of a replay: it follows the notices, and answers its share of the requests, in order."""

import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import BinaryIO

import msgspec

from stream_tracker.estimation.least_squares import trajectories
from stream_tracker.estimation.least_squares.trajectories import Propagation, Trajectory
from stream_tracker.linking.linker import Linker, LinkerState
from stream_tracker.messages.codec import pack, unpack
from stream_tracker.messages.exchange import Message, Notice, Proposal

_LENGTH_BYTES = 8
_ANSWERS_AT_ONCE = 8


class Search(Message, frozen=True, tag="search"):
    tracklet_id: str


class Propagate(Message, frozen=True, tag="propagate"):
    wanted: Propagation


class Answer(msgspec.Struct, frozen=True, array_like=True, gc=False):
    proposal: Proposal | None
    trajectories: tuple[Trajectory, ...] = ()


Item = Notice | Search | Propagate


def write_frame(pipe: BinaryIO, payload: bytes) -> None:
    pipe.write(len(payload).to_bytes(_LENGTH_BYTES, "little"))
    pipe.write(payload)
    pipe.flush()


def read_frame(pipe: BinaryIO) -> bytes:
    """Empty once the other end has gone."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES), "little")
    payload = pipe.read(length)
    return payload if len(payload) == length else b""


def _answer(linker: Linker, request: Search | Propagate) -> Answer:
    if isinstance(request, Propagate):
        return Answer(None, trajectories.answer(request.wanted))
    proposal = linker.search(request.tracklet_id)
    return Answer(proposal, linker.first_fits(proposal))


def serve(requests: BinaryIO, answers: BinaryIO) -> None:
    """The first frame is a `LinkerState`, and each later one a list of items. Answers go out in lists too."""
    inbox, outbox = SimpleQueue[bytes](), SimpleQueue[bytes]()

    # With a thread at each pipe, neither process ever waits for room while the other waits for it.
    def receive() -> None:
        while frame := read_frame(requests):
            inbox.put(frame)
        os._exit(0)

    def send() -> None:
        with suppress(BrokenPipeError):
            while True:
                write_frame(answers, outbox.get())

    for job in (receive, send):
        threading.Thread(target=job, daemon=True).start()
    linker, done = Linker.from_state(unpack(inbox.get(), LinkerState)), list[Answer]()
    while True:
        items: list[Item] = unpack(inbox.get(), list[Item])
        for item in items:
            if isinstance(item, Search | Propagate):
                done.append(_answer(linker, item))
            else:
                linker.apply(item)
            if len(done) == _ANSWERS_AT_ONCE or (done and item is items[-1]):
                outbox.put(pack(done))
                done.clear()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends with its input
    gc.set_threshold(100_000, 20, 100)
    # Pipes of its own: a thread that reads `sys.stdin` would hold its lock when an error ends the interpreter.
    requests, answers, sys.stdout = open(os.dup(0), "rb"), open(os.dup(1), "wb"), sys.stderr  # noqa: SIM115
    serve(requests, answers)
