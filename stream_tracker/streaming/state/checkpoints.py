"""Saving a role's state without pausing it: checkpoints in its folder, and now and then a snapshot on the broker.

Saves come sooner under load, and later if they would take over an eighth of the time. After each snapshot, the journal
and `reduced` are deleted up to the snapshot before it.
"""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from stream_tracker.formats.store.checkpoint import (
    CheckpointError,
    encode_in_pieces,
    read_checkpoint,
    write_checkpoint,
)
from stream_tracker.formats.store.durable import sync
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import UnsavedError
from stream_tracker.streaming.kafka.sender import Sender
from stream_tracker.streaming.kafka.topics import Topic
from stream_tracker.streaming.monitoring.metrics import StatefulMetrics
from stream_tracker.streaming.state.forking import Fork
from stream_tracker.streaming.state.snapshots import Snapshots, compressed_parts
from stream_tracker.streaming.wire import Covered
from stream_tracker.version import __version__

T = TypeVar("T")

# A restart does again what was not saved, so work brings the next save forward. Saving a large state must never take
# more than a share of the time, whatever the timers say.
_MOST_WORK_S = 4.0
_TIME_PER_COST = 8
_CHECKPOINTS_PER_SNAPSHOT = 2

log = logging.getLogger(__name__)


class Upload(NamedTuple):
    """What a snapshot needs beside the state. See `Snapshots.store`."""

    sender: Sender
    number: int
    covers: list[Covered]


class Pace:
    """When the next save of one kind is due."""

    def __init__(self, interval_s: float, rarity: int = 1) -> None:
        self._interval_s, self._rarity = interval_s, rarity
        self.unsaved_since: float | None = None
        self._saved_at = -math.inf
        self._work_s = self.cost_s = 0.0

    def note_work(self, seconds: float, now: float) -> None:
        self._work_s += seconds
        if self.unsaved_since is None:
            self.unsaved_since = now

    def note_saved(self, now: float) -> None:
        self._saved_at, self.unsaved_since, self._work_s = now, None, 0.0

    def is_due(self, now: float) -> bool:
        if self.unsaved_since is None or now - self._saved_at < _TIME_PER_COST * self.cost_s:
            return False
        most_work_s = self._rarity * max(_MOST_WORK_S, _TIME_PER_COST * self.cost_s)
        return now - self.unsaved_since >= self._interval_s or self._work_s >= most_work_s


class Checkpoints(Generic[T]):
    """The newest two are kept on disk."""

    def __init__(self, post: Post, state_type: type[T], topic: Topic, metrics: StatefulMetrics) -> None:
        self._folder, self._kind, self._type, self._metrics = post.folder, f"live-{post.role}", state_type, metrics
        self.snapshots = Snapshots(post.config.broker, topic)
        self._on_disk = Pace(post.config.checkpoint_s)
        self._on_broker = Pace(post.config.snapshot_s, _CHECKPOINTS_PER_SNAPSHOT)
        self._good: Path | None = None
        self._saving: asyncio.Future[None] | None = None
        self._failing_since: float | None = None
        self._failure: str | None = None
        for leftover in (*self._folder.glob(".*.writing"), *self._folder.glob(".*.written")):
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

    async def plan_snapshot(self) -> None:
        """At once, unless this release has left one. Its age counts, so that restarts do not put off the next."""
        newest = await self.snapshots.newest()
        age_s = time.time() - newest.stored_at if newest and newest.end.release == __version__ else math.inf
        self._on_broker.unsaved_since = time.monotonic() - age_s

    def note_work(self, seconds: float) -> None:
        for pace in (self._on_disk, self._on_broker):
            pace.note_work(seconds, time.monotonic())

    def is_due(self, may_upload: bool = True) -> bool:
        """Raises what the last upload raised."""
        if self._saving:
            if not self._saving.done():
                return False
            self._saving.result()
        return self._on_disk.is_due(time.monotonic()) or (may_upload and self._on_broker.is_due(time.monotonic()))

    def save(self, state: Callable[[], T], upload: Upload | None) -> None:
        """Start a checkpoint of the state as it is now, and a snapshot if one is due. Call it when `is_due`."""
        self._start(state, upload if self._on_broker.is_due(time.monotonic()) else None)

    async def save_now(self, state: Callable[[], T], upload: Upload | None) -> None:
        """Both, and wait for them. The state must stand still meanwhile. Raises `UnsavedError` if one fails."""
        if self._saving:
            await self._saving
        await self._start(state, upload)
        if self._failure:
            raise UnsavedError(self._failure)

    def _start(self, state: Callable[[], T], upload: Upload | None) -> asyncio.Future[None]:
        # A child that outlives a killed parent must not add a checkpoint, so only the parent names it.
        written, now = self._folder / f".{secrets.token_hex(4)}.written", time.monotonic()

        def job() -> Iterator[bytes]:
            frozen = state()
            try:
                write_checkpoint(written, self._kind, encode_in_pieces(frozen))
                yield b""
            except OSError as error:
                yield str(error.strerror).encode()
            if upload:
                yield from compressed_parts(encode_in_pieces(frozen))

        since = self._on_disk.unsaved_since or now
        for pace in (self._on_disk, self._on_broker) if upload else (self._on_disk,):
            pace.note_saved(now)
        self._saving = asyncio.ensure_future(self._finish(_forked(job), written, since, upload))
        return self._saving

    async def _finish(self, fork: Fork | OSError, written: Path, since: float, upload: Upload | None) -> None:
        self._failure = None
        try:
            if isinstance(fork, OSError):
                raise ChildProcessError(0, fork.strerror)
            results = fork.results()
            await self._keep(written, (await anext(results)).decode())
            if upload:
                size = await self.snapshots.store(upload.sender, results, upload.number, upload.covers)
                self._metrics.snapshot_bytes.set(size)
                self._metrics.snapshots.inc()
            await anext(results, None)
            self._on_disk.cost_s = self._on_broker.cost_s = fork.cpu_s
        except ChildProcessError as error:
            self._failure = f"cannot save the state: {error.strerror}"
            self._on_broker.note_work(0, time.monotonic())
        if self._failure:
            # The topics hold everything, so this only makes the next restart slower.
            log.error("%s", self._failure, extra={"cause": "unsaved"})
            self._on_disk.note_work(0, time.monotonic())
        self._failing_since = (self._failing_since or since) if self._failure else None

    async def _keep(self, written: Path, cause: str) -> None:
        if not cause:
            try:
                self._metrics.checkpoint_bytes.set(await asyncio.to_thread(self._rotate, written))
                return
            except OSError as error:
                cause = str(error.strerror)
        self._failure = f"cannot write a checkpoint in {self._folder}: {cause}"

    def _rotate(self, written: Path) -> int:
        earlier = self._paths()
        path = written.replace(self._folder / f"{int(earlier[-1].stem) + 1 if earlier else 1:010}.checkpoint")
        sync(self._folder)
        for old in earlier:
            if old != self._good:
                old.unlink()
        self._good = path
        return path.stat().st_size

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 10 + ".checkpoint"))

    def _age_s(self) -> float:
        since = self._failing_since or self._on_disk.unsaved_since
        return time.monotonic() - since if since else 0.0


def _forked(job: Callable[[], Iterator[bytes]]) -> Fork | OSError:
    try:
        return Fork(job)
    except OSError as error:
        return error
