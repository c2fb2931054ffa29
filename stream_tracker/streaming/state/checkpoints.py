"""A role's checkpoints: when one is due, and the newest two on disk."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Generic, TypeVar

from stream_tracker.formats.store.checkpoint import CheckpointError, read_checkpoint, write_checkpoint
from stream_tracker.messages.codec import encode
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.monitoring.metrics import StatefulMetrics

T = TypeVar("T")

# A restart does again what the checkpoint lacks, so work brings the next one forward, but checkpoints of a large
# state must not take more than a share of the time.
_MOST_WORK_S = 4.0
_WORK_PER_COST = 8

log = logging.getLogger(__name__)


class Checkpoints(Generic[T]):
    def __init__(self, post: Post, state_type: type[T], metrics: StatefulMetrics) -> None:
        self._folder, self._kind, self._type = post.folder, f"live-{post.role}", state_type
        self._interval_s, self._metrics = post.config.checkpoint_s, metrics
        self._good: Path | None = None
        self._writing: asyncio.Future[None] | None = None
        self._unsaved_since: float | None = None
        self._failing_since: float | None = None
        self._work_s = self._cost_s = 0.0
        for leftover in self._folder.glob(".*.writing"):
            leftover.unlink(missing_ok=True)
        metrics.checkpoint_age.set_function(self._age_s)

    def readable(self) -> Iterator[T]:
        """Newest first. The last one given is kept when the next is written."""
        for path in self._paths()[::-1]:
            try:
                state: T = read_checkpoint(path, self._kind, self._type)
            except CheckpointError as error:
                log.warning("falling back from a checkpoint that cannot be used: %s", error)
                continue
            self._good = path
            yield state

    def note_work(self, seconds: float) -> None:
        self._work_s += seconds
        self._unsaved_since = self._unsaved_since or time.monotonic()

    @property
    def is_due(self) -> bool:
        if self._unsaved_since is None or (self._writing and not self._writing.done()):
            return False
        late = time.monotonic() - self._unsaved_since >= self._interval_s
        return late or self._work_s >= max(_MOST_WORK_S, _WORK_PER_COST * self._cost_s)

    async def save(self, state: Callable[[], T], wait: bool = False) -> None:
        """The state is encoded at once; the disk is left to a thread."""
        if self._writing:
            await self._writing
        began = time.monotonic()
        payload = encode(state())
        since, self._unsaved_since = self._unsaved_since or began, None
        self._work_s, self._cost_s = 0.0, time.monotonic() - began
        self._writing = asyncio.ensure_future(self._write(payload, since))
        if wait:
            await self._writing

    async def _write(self, payload: bytes, since: float) -> None:
        try:
            await asyncio.to_thread(self._rotate, payload)
        except OSError as error:
            # The journal holds everything, so a full disk only makes the next restart slower.
            log.error("cannot write a checkpoint in %s: %s", self._folder, error.strerror)
            self._failing_since = self._failing_since or since
            self.note_work(0)
        else:
            self._failing_since = None
            self._metrics.checkpoint_bytes.set(len(payload))

    def _rotate(self, payload: bytes) -> None:
        earlier = self._paths()
        path = self._folder / f"{int(earlier[-1].stem) + 1 if earlier else 1:010}.checkpoint"
        write_checkpoint(path, self._kind, payload)
        for old in earlier:
            if old != self._good:
                old.unlink()
        self._good = path

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 10 + ".checkpoint"))

    def _age_s(self) -> float:
        since = self._failing_since or self._unsaved_since
        return time.monotonic() - since if since else 0.0
