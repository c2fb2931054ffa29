"""`stream-tracker publish`: observations from files onto the raw topic."""

import asyncio
import contextlib
import logging
import time
import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Sequence

from aiokafka.errors import OutOfOrderSequenceNumber, TopicAuthorizationFailedError

from stream_tracker.formats.input.collector import Entry
from stream_tracker.formats.input.observations import Observations
from stream_tracker.formats.input.site_names import mpc_observatory
from stream_tracker.formats.rejected import Rejected
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.streaming.errors import LoginError, RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected, is_retriable
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel, partition_of
from stream_tracker.streaming.wire import MAX_RAW_BYTES, DeadLetter

# Partitions advance together, so that the catalogue finds them in step.
_CHUNK = 200

log = logging.getLogger(__name__)


async def publish(
    broker: Broker,
    read: Callable[[], Observations],
    as_received: bool,
    speed: float | None,
    progress: Callable[[int, int], None],
) -> "Publisher":
    """The broker is tried first, since reading can take long."""
    async with Publisher.open(broker) as publisher:
        observations = await asyncio.to_thread(read)
        warn_of_sites(observations)
        await publisher.reject(observations.rejected)
        await publisher.publish(observations.entries if as_received else observations.in_time_order(), speed, progress)
    return publisher


def warn_of_sites(observations: Observations) -> None:
    """A sender cannot add sites: the service's own file decides."""
    for site in observations.found_sites:
        if mpc_observatory(site.name) is None:
            values = site.name, site.lat_deg, site.lon_deg, site.height_m, site.sigma_arcsec, site.angles
            line = ",".join("" if value is None else str(value) for value in values)
            log.warning("these files bring a site of their own; the service's file of sites needs it too: %s", line)


class Publisher:
    """If the broker goes away, it waits and sends the last chunk again; the catalogue lists repeats as duplicates."""

    def __init__(self, broker: Broker, sender: Sender, partitions: int, may_send_letters: bool = True) -> None:
        self._broker, self._sender, self.may_send_letters = broker, sender, may_send_letters
        self._partitions = partitions
        self.sent = self.rejected = 0

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, broker: Broker) -> AsyncIterator["Publisher"]:
        """Raises `RefusedError` if there is no broker."""
        async with connected(broker) as admin:
            counts = await topics.create_topics(admin, broker, (topics.RAW,))
            # A telescope's account may be allowed to write tracklets and nothing else.
            with contextlib.suppress(RefusedError):
                counts = await topics.create_topics(admin, broker, (topics.DEAD_LETTERS,))
        try:
            sender = await Sender.open(broker)
        except BROKER_ERRORS as error:
            raise RefusedError(f"the broker does not let this user write: {error!r}") from None
        publisher = cls(broker, sender, counts[topics.RAW], topics.DEAD_LETTERS in counts)
        try:
            yield publisher
        finally:
            await publisher._sender.close()

    async def publish(
        self, entries: Sequence[Entry], speed: float | None = None, progress: Callable[[int, int], None] | None = None
    ) -> None:
        """`speed` is seconds of observation in a second. Without it they go as fast as the broker takes them."""
        began = time.monotonic()
        chunk: list[Parcel] = []
        for done, entry in enumerate(entries):
            due = began + (entry.time - entries[0].time) / speed if speed else began
            if len(chunk) >= _CHUNK or due > time.monotonic():
                await self._send(chunk)
                chunk = []
                await asyncio.sleep(due - time.monotonic())
            chunk.append(self._parcel_of(entry))
            if progress:
                progress(done + 1, len(entries))
        await self._send(chunk)

    async def reject(self, records: Iterable[Rejected]) -> None:
        """What the readers could not use goes to the dead letters, so that it is accounted for like the rest."""
        letters = []
        for record in records:
            text = record.record or ""
            original = text.encode(errors="replace") if isinstance(text, str) else encode(text)
            place = record.source, record.line, zlib.crc32(original + record.reason.encode(errors="replace"))
            letter = DeadLetter.of(place, "malformed", record.reason, original, record.tracklet_id)
            letters.append(parcel(topics.DEAD_LETTERS, letter))
        await self._send(letters)

    def _parcel_of(self, entry: Entry) -> Parcel:
        value, key = encode(RawTracklet.from_tracklet(entry.tracklet)), entry.site.encode()
        if len(value) <= MAX_RAW_BYTES:
            return Parcel(topics.RAW, value, key, partition_of(entry.site, self._partitions))
        reason = f"as a message it has {len(value):,} bytes; the limit is {MAX_RAW_BYTES:,}"
        place = entry.source, entry.line, zlib.crc32(value)
        return parcel(topics.DEAD_LETTERS, DeadLetter.of(place, "too_large", reason, value, entry.tracklet_id))

    async def _send(self, parcels: list[Parcel]) -> None:
        tracklets = [one for one in parcels if one.topic is topics.RAW]
        letters = [one for one in parcels if one.topic is not topics.RAW]
        await self._store(tracklets)
        self.sent += len(tracklets)
        if self.may_send_letters:
            await self._store(letters)
        for one in () if self.may_send_letters else letters:
            letter: DeadLetter = decode(one.value or b"", DeadLetter)
            log.warning("left out %s:%s: %s", letter.source, letter.line, letter.reason)
        self.rejected += len(letters)

    async def _store(self, parcels: list[Parcel]) -> None:
        while True:
            try:
                await self._sender.send(parcels)
                break
            except BROKER_ERRORS as error:
                if isinstance(error, TopicAuthorizationFailedError) and parcels[0].topic is topics.DEAD_LETTERS:
                    self.may_send_letters = False
                    return
                # A broker that has lost its last messages needs a new producer.
                if not (is_retriable(error) or isinstance(error, OutOfOrderSequenceNumber)):
                    raise RefusedError(f"the broker refuses, after {self.sent} tracklets: {error!r}") from None
                log.warning("waiting for the broker at %s: %r", self._broker.address, error)
                await self._reconnect()

    async def _reconnect(self) -> None:
        await self._sender.close()
        while True:
            await asyncio.sleep(1)
            try:
                async with connected(self._broker):
                    self._sender = await Sender.open(self._broker)
                return
            except LoginError:
                raise
            except (RefusedError, *BROKER_ERRORS):
                continue
