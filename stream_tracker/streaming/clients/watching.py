"""`publish --watch`: sends what a telescope writes into a folder, each tracklet once.

A file whose last line has no end must be quiet for five times `--settle`. A tracklet whose last image is less than a
minute old is held back, since it may get another. The log of what was sent costs about 120 bytes of memory a tracklet.
"""

import asyncio
import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from stream_tracker.astro.time import time_from_datetime
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.observations import Observations
from stream_tracker.formats.rejected import Rejected
from stream_tracker.formats.text.sources import display_name
from stream_tracker.messages.codec import encode
from stream_tracker.streaming.clients.publishing import Publisher, warn_of_sites
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import PATIENCE_S
from stream_tracker.streaming.waiting import first_to_end, set_when_told_to_stop

SENT_LOG_NAME = ".stream-tracker-sent"

_HEADER = "stream-tracker-sent 1\n"
_UNFINISHED = (".tmp", ".part", ".partial", ".swp", "~")
_POLL_S = 0.25
# Years of files take long to look through, and that must not fill a core of the telescope's computer.
_REST_PER_LOOK = 10
# A tracklet whose last image is this fresh may be about to get another, and only its first version would count.
_STILL_OBSERVED_S = 60.0
# A last line without its end may be half written, or may just be how the file was saved.
_OPEN_LINE_PATIENCE = 5

log = logging.getLogger(__name__)


async def watch(
    broker: Broker,
    inputs: Sequence[Path],
    read: Callable[[Path], Observations],
    settle_s: float,
    sent_log: Path | None,
    ignored: Sequence[Path],
) -> Publisher:
    """Until SIGINT or SIGTERM."""
    if missing := [path for path in inputs if not path.exists()]:
        raise RefusedError("there is no such folder or file to watch", missing[0])
    sent_log = sent_log or (inputs[0] if inputs[0].is_dir() else inputs[0].parent) / SENT_LOG_NAME
    sent, stop = SentLog(sent_log, broker), asyncio.Event()

    async def patience_ends() -> None:
        await stop.wait()
        await asyncio.sleep(PATIENCE_S)

    async with Publisher.open(broker) as publisher:
        set_when_told_to_stop(stop)
        log.info("watching %s", ", ".join(map(display_name, inputs)))
        watcher = Watcher(inputs, read, publisher, sent, settle_s, [*ignored, sent_log])
        await first_to_end(watcher.run(stop), patience_ends())
    return publisher


class SentLog:
    """Digests of what has been sent to one broker and prefix, so that a restart does not send it again."""

    def __init__(self, path: Path, broker: Broker) -> None:
        self._path, self._salt = path, f"{broker.address} {broker.prefix} ".encode()
        try:
            with path.open("a+", encoding="ascii", errors="replace") as file:
                file.seek(0)
                if file.readline() not in ("", _HEADER):
                    raise RefusedError("it is not a log of sent tracklets; choose another --sent-log", path)
                self._digests = set(file.read().split())
                file.write("\n" if file.tell() else _HEADER)
        except OSError as error:
            raise RefusedError(f"cannot note what is sent: {error.strerror}; choose a --sent-log", path) from None

    def __contains__(self, content: bytes) -> bool:
        return self._digest(content) in self._digests

    def add(self, contents: list[bytes]) -> None:
        digests = [self._digest(content) for content in contents]
        self._digests.update(digests)
        with self._path.open("a", encoding="ascii") as file:
            file.writelines(f"{digest}\n" for digest in digests)

    def _digest(self, content: bytes) -> str:
        return hashlib.sha256(self._salt + content).hexdigest()[:24]


class Watcher:
    """A file is read once it has not changed for `settle_s`, and again whenever it has grown."""

    def __init__(
        self,
        inputs: Sequence[Path],
        read: Callable[[Path], Observations],
        publisher: Publisher,
        sent: SentLog,
        settle_s: float,
        ignored: Sequence[Path] = (),
    ) -> None:
        self._inputs, self._read, self._publisher, self._sent = inputs, read, publisher, sent
        self._settle_s, self._ignored = settle_s, {path.resolve() for path in ignored}
        self._since: dict[bytes, float] = {}

    async def run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            began = time.monotonic()
            settled = self._settled()
            rest_s = max(_POLL_S, _REST_PER_LOOK * (time.monotonic() - began))
            await self._send(settled)
            await asyncio.sleep(rest_s)

    def _files(self) -> Iterator[Path]:
        for given in self._inputs:
            if given.is_file():
                yield given
            for parent, folders, names in os.walk(given):
                folders[:] = sorted(name for name in folders if name[0] != ".")
                yield from (Path(parent, name) for name in sorted(names) if name[0] != ".")

    def _settled(self) -> dict[Path, bytes]:
        now, since, settled = time.monotonic(), {}, {}
        for path in self._files():
            try:
                status = path.stat()
                version = b"%b %d %d" % (os.fsencode(path.absolute()), status.st_size, status.st_mtime_ns)
                if version in self._sent or not (status.st_size and path.is_file()):
                    continue
                if path.name.endswith(_UNFINISHED) or path.resolve() in self._ignored:
                    continue
                since[version] = self._since.get(version, now)
                quiet_s = now - since[version]
                if quiet_s >= self._settle_s and quiet_s >= self._settle_s * _patience(path):
                    settled[path] = version
            except FileNotFoundError:
                continue
            except OSError as error:
                log.warning("cannot look at %s: %s", display_name(path), error.strerror, extra={"cause": "unreadable"})
        self._since = since
        return settled

    async def _send(self, files: dict[Path, bytes]) -> None:
        found, done, now = Observations(), [], time_from_datetime(datetime.now(UTC))
        for path, version in files.items():
            try:
                observations = await asyncio.to_thread(self._read, path)
            except InputError as error:
                log.warning("left out %s", error)
                observations = Observations(rejected=[Rejected(display_name(path), error.line, error.cause)])
            warn_of_sites(observations)
            new = [entry for entry in observations.entries if entry.packed not in self._sent]
            whole = [entry for entry in new if not 0 <= now - entry.tracklet.images[-1].time < _STILL_OBSERVED_S]
            found.entries += whole
            found.rejected += [record for record in observations.rejected if encode(record) not in self._sent]
            if len(whole) == len(new):
                done.append(version)
            else:
                del self._since[version]
        if not (done or found.entries or found.rejected):
            return
        await self._publisher.reject(found.rejected)
        await self._publisher.publish(found.in_time_order())
        self._sent.add([*(entry.packed for entry in found.entries), *map(encode, found.rejected), *done])
        log.info("sent", extra={"tracklets": len(found.entries), "rejected": len(found.rejected), "files": len(files)})


def _patience(path: Path) -> int:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return 1 if file.read(1) in b"\r\n" else _OPEN_LINE_PATIENCE
