"""Snapshots: a role's whole state on a topic, in compressed parts, so that no worker's disk is needed."""

import contextlib
import hashlib
import logging
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Any

import cramjam
import msgspec
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from stream_tracker.messages.codec import decode
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected, retrying
from stream_tracker.streaming.kafka.feed import Feed
from stream_tracker.streaming.kafka.sender import Sender, parcel
from stream_tracker.streaming.kafka.topics import Topic
from stream_tracker.streaming.wire import Covered, SnapshotEnd, SnapshotPart
from stream_tracker.version import __version__

# Sending a part takes the leader a few milliseconds.
_PART_BYTES = 2**19

log = logging.getLogger(__name__)


def compressed_parts(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Each is a zstd frame of its own."""
    held = bytearray()
    for piece in pieces:
        held += piece
        whole = len(held) - len(held) % _PART_BYTES
        for start in range(0, whole, _PART_BYTES):
            yield bytes(cramjam.zstd.compress(held[start : start + _PART_BYTES], level=1))
        del held[:whole]
    yield bytes(cramjam.zstd.compress(held, level=1))


class Snapshot(msgspec.Struct, frozen=True):
    """A whole snapshot: the message that ends it, and that message's offset and Unix time."""

    end: SnapshotEnd
    offset: int
    stored_at: float


class Snapshots:
    """The newest two are kept. What both cover is trimmed from the other topics, so either can be started from."""

    def __init__(self, broker: Broker, topic: Topic) -> None:
        self._broker, self._topic = broker, topic

    async def newest(self, before: int | None = None) -> Snapshot | None:
        """One whose writer died before its end is passed over."""
        async with Feed.opened(self._broker, self._topic) as feed:
            while record := await feed.last(before):
                message = _message(record.value)
                if isinstance(message, SnapshotEnd):
                    return Snapshot(message, record.offset, record.timestamp / 1000)
                before = min(message.start, record.offset) if message else record.offset
        return None

    async def whole(self) -> list[Snapshot]:
        """Newest first."""
        found: list[Snapshot] = []
        while len(found) < 2 and (snapshot := await self.newest(found[-1].offset if found else None)):
            found.append(snapshot)
        return found

    async def load(self, snapshot: Snapshot, state_type: Any) -> Any:
        """The state, or None if it is damaged. Raises `RefusedError` if it is whole, and cannot be read."""
        end, payload, checksum = snapshot.end, bytearray(), hashlib.sha256()
        async with Feed.opened(self._broker, self._topic) as feed:
            async for records in feed.read_from(max(end.start, (await feed.firsts())[0]), snapshot.offset):
                for part in (_message(record.value) for record in records):
                    if isinstance(part, SnapshotPart) and part.snapshot == end.snapshot:
                        checksum.update(part.data)
                        with contextlib.suppress(cramjam.DecompressionError):
                            payload += bytes(cramjam.zstd.decompress(part.data))
        place = f"the snapshot that ends at offset {snapshot.offset} of {self._broker.name(self._topic.suffix)}"
        if checksum.hexdigest() != end.sha256:
            log.warning("%s is damaged, and is passed over", place)
            return None
        try:
            return decode(memoryview(payload), state_type)
        except ValueError as error:
            raise RefusedError(f"{place}, from release {end.release}, does not fit this release: {error}") from None

    async def store(self, sender: Sender, parts: AsyncIterator[bytes], number: int, covers: list[Covered]) -> int:
        """Returns its size. `number` says how far the state has come, and `covers` what it makes needless."""
        earlier, name, checksum, size = await self.newest(), secrets.token_hex(8), hashlib.sha256(), 0
        async with Feed.opened(self._broker, self._topic) as feed:
            (start,) = await feed.ends()
        async for data in parts:
            checksum.update(data)
            size += len(data)
            await sender.send([parcel(self._topic, SnapshotPart(name, start, data))])
        end = SnapshotEnd(name, start, checksum.hexdigest(), __version__, number, covers)
        await sender.send([parcel(self._topic, end)])
        if earlier:
            needless = [Covered(self._topic.suffix, 0, earlier.end.start), *(earlier.end.covers if covers else ())]
            await self._trim(needless)
        return size

    async def _trim(self, needless: list[Covered]) -> None:
        cuts = {
            TopicPartition(self._broker.name(one.topic), one.partition): RecordsToDelete(one.before)
            for one in needless
            if one.before > 0  # to Kafka, -1 means everything
        }
        try:
            async with connected(self._broker) as admin:
                await retrying(lambda: admin.delete_records(cuts), seconds=2)
        except (RefusedError, *BROKER_ERRORS) as error:
            log.warning("cannot trim the topics behind the snapshots; the next one tries again: %r", error)


def _message(value: bytes | None) -> SnapshotPart | SnapshotEnd | None:
    try:
        return decode(value or b"", SnapshotPart | SnapshotEnd)
    except ValueError:
        return None
