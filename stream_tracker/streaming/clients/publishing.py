"""`stream-tracker publish`: observations from files onto the raw topic."""

import asyncio
import contextlib
import logging
import time
import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Sequence

from aiokafka.partitioner import DefaultPartitioner

from stream_tracker.formats.input.collector import Entry
from stream_tracker.formats.input.observations import Observations
from stream_tracker.formats.input.site_names import mpc_observatory
from stream_tracker.formats.rejected import Rejected
from stream_tracker.messages.codec import encode
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, LASTING_ERRORS, connected
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel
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

    def __init__(self, broker: Broker, sender: Sender, partitions: int) -> None:
        self._broker, self._sender = broker, sender
        self._partitions = list(range(partitions))
        self.sent = self.rejected = 0

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, broker: Broker) -> AsyncIterator["Publisher"]:
        """Raises `RefusedError` if there is no broker."""
        async with connected(broker) as admin:
            counts = await topics.create_topics(admin, broker, (topics.RAW, topics.DEAD_LETTERS))
        publisher = cls(broker, await Sender.open(broker, idempotent=True), counts[topics.RAW])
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
            return Parcel(topics.RAW, value, key, DefaultPartitioner()(key, self._partitions, self._partitions))
        reason = f"as a message it has {len(value):,} bytes; the limit is {MAX_RAW_BYTES:,}"
        place = entry.source, entry.line, zlib.crc32(value)
        return parcel(topics.DEAD_LETTERS, DeadLetter.of(place, "too_large", reason, value, entry.tracklet_id))

    async def _send(self, parcels: list[Parcel]) -> None:
        while True:
            try:
                await self._sender.send(parcels)
                break
            except BROKER_ERRORS as error:
                if isinstance(error, LASTING_ERRORS):
                    raise RefusedError(f"the broker refuses, after {self.sent} tracklets: {error}") from None
                log.warning("waiting for the broker at %s: %r", self._broker.address, error)
                await self._reconnect()
        tracklets = sum(one.topic is topics.RAW for one in parcels)
        self.sent, self.rejected = self.sent + tracklets, self.rejected + len(parcels) - tracklets

    async def _reconnect(self) -> None:
        await self._sender.close()
        while True:
            await asyncio.sleep(1)
            with contextlib.suppress(*BROKER_ERRORS):
                self._sender = await Sender.open(self._broker, idempotent=True)
                return
