"""Intake: a Faust agent with no tables. A message's offset is committed only once its result is stored."""

import asyncio
import logging
import time
from pathlib import Path
from typing import Any, get_args

import faust
from faust.transport.drivers.aiokafka import Consumer
from faust.types import TP, EventT

from stream_tracker.streaming.config import GROUP_SESSION_S, METADATA_AGE_S, Post
from stream_tracker.streaming.errors import StartAgainError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.sender import Parcel, Sender, parcel
from stream_tracker.streaming.monitoring.metrics import IntakeMetrics
from stream_tracker.streaming.roles.forming import Forming
from stream_tracker.streaming.roles.process import Vitals
from stream_tracker.streaming.roles.screening import screen
from stream_tracker.streaming.roles.site_file import SiteFile
from stream_tracker.streaming.roles.warm_up import warm_up_intake
from stream_tracker.streaming.waiting import first_to_end
from stream_tracker.streaming.wire import Cause, DeadLetter, Origin, Reduced, place_of

_MOST_UNSENT_BYTES = 2**20
_LINGER_S = 0.01
_COMMIT_S = 1.0

log = logging.getLogger(__name__)


async def serve(post: Post, vitals: Vitals) -> None:
    await _Intake(post, vitals, await Sender.open(post.config.broker)).run()


def _credentials(broker: Broker) -> Any:
    context = broker.tls_context()
    if broker.sasl_user:
        return faust.SASLCredentials(
            username=broker.sasl_user,
            password=broker.sasl_password,
            mechanism=broker.sasl_mechanism,
            ssl_context=context,
        )
    return context and faust.SSLCredentials(context)


class _Consumer(Consumer):
    """Reads only committed messages, and lets intake commit offsets of its own choice.

    Faust has a setting for neither: it ties the first to `exactly_once`, and the second to acknowledging each message.
    """

    thread: Any
    logger = logging.getLogger("faust.consumer")

    class RebalanceListener(Consumer.RebalanceListener):  # type: ignore[misc,valid-type]
        def __init__(self, thread: Any) -> None:
            super().__init__(thread)
            thread.consumer.thread = thread

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.in_transaction = True


def new_app(broker: Broker, group: str, member: str, folder: Path) -> faust.App:
    """Its agent must commit offsets itself."""
    app = faust.App(
        broker.name(group),
        broker=[f"kafka://{server}" for server in broker.servers],
        broker_credentials=_credentials(broker),
        broker_session_timeout=GROUP_SESSION_S,
        broker_heartbeat_interval=1,
        broker_rebalance_timeout=2 * GROUP_SESSION_S,
        consumer_group_instance_id=member,
        # The catalogue sees the jump in offsets, and counts what was lost.
        consumer_auto_offset_reset="earliest",
        consumer_metadata_max_age_ms=METADATA_AGE_S * 1000,
        # Faust takes the partitions of one fetch in turn, so small fetches keep them in step for the merge.
        consumer_max_fetch_size=2**16,
        stream_buffer_maxsize=2000,
        stream_recovery_delay=0,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        key_serializer="raw",
        value_serializer="raw",
        web_enabled=False,
        datadir=folder,
    )
    app.finalize()
    app.transport.Consumer = _Consumer  # type: ignore[misc]
    return app


class _Intake:
    def __init__(self, post: Post, vitals: Vitals, sender: Sender) -> None:
        self._post, self._vitals, self._sender = post, vitals, sender
        self._metrics = IntakeMetrics()
        self._sites = SiteFile(post.config.sites, post.folder)
        self._metrics.bad_sites_file.set_function(lambda: self._sites.is_bad)
        self._counted_sites: set[str] = set()
        self._app: Any = new_app(post.config.broker, "intake", post.member, post.folder)
        self._letters: list[Parcel] = []
        self._reduced: list[Parcel] = []
        self._unsent_bytes = 0
        self._next_offsets: dict[TP, int] = {}
        self._room = asyncio.Event()
        self._crashed: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        name = self._post.config.broker.name(topics.RAW.suffix)
        # Faust acknowledges a message even when its agent is cancelled over it, so its own commits are off.
        raw = self._app.topic(name, acks=False, allow_empty=True)

        @self._app.agent(raw, name="intake")
        async def intake(stream: faust.StreamT) -> None:
            try:
                async for event in stream.events():
                    self._screen(event)
                    if self._unsent_bytes > _MOST_UNSENT_BYTES:
                        self._room.clear()
                        await self._room.wait()
            finally:
                # Faust would start the agent again, past the message that it was on.
                self._crashed.cancel()

        self._start_counters()
        forming = Forming(self._post, self._sites.find, self._metrics)
        await first_to_end(self._run_faust(), self._deliver(), forming.run())
        await forming.election.leave()

    async def _run_faust(self) -> None:
        await self._app.start()
        await first_to_end(self._app.wait_until_stopped(), asyncio.wait([self._crashed]))
        raise StartAgainError(f"Faust stopped: {self._app.crash_reason!r}")

    def _screen(self, event: EventT) -> None:
        message = event.message
        origin = Origin(message.partition, message.offset, round((message.timestamp or 0) * 1000))
        # The last offset of a transactional sender is a marker, which never arrives.
        more = (self._app.monitor.tp_end_offsets.get(message.tp) or 0) > message.offset + 2
        place = place_of(message.topic, origin)
        result = screen(message.value or b"", place, self._sites.find, self._post.config.max_future_s)
        if isinstance(result, DeadLetter):
            self._letters.append(parcel(topics.DEAD_LETTERS, result))
            self._count(result)
            reduced = Reduced(origin, more)
        else:
            self._metrics.accepted.labels(result[0].name).inc()
            reduced = Reduced(origin, more, *result)
        partition = message.partition % self._post.partitions[topics.REDUCED.suffix]
        self._reduced.append(parcel(topics.REDUCED, reduced, partition=partition))
        self._unsent_bytes += len(message.value or b"") + 100
        self._next_offsets[message.tp] = message.offset + 1
        self._vitals.wake.set()

    def _count(self, letter: DeadLetter) -> None:
        # A sender's own words would make labels without end.
        self._metrics.dead_letters(letter.cause, letter.site if letter.site in self._counted_sites else "").inc()
        self._metrics.faults.inc(letter.cause == "internal")
        log.warning("dead letter %s: %s", letter.letter_id, letter.reason, extra={"cause": letter.cause})

    def _start_counters(self) -> None:
        for site in {"", *self._sites.sites} - self._counted_sites:
            self._counted_sites.add(site)
            for cause in set(get_args(Cause)) - {"differing_repeat"}:
                self._metrics.dead_letters(cause, site)

    async def _deliver(self) -> None:
        # Meanwhile Faust starts, which is mostly waiting.
        await asyncio.to_thread(warm_up_intake)
        vitals, committed_at = self._vitals, 0.0
        stored: dict[TP, int] = {}
        while True:
            await vitals.sleep(_COMMIT_S if vitals.ready else 0.1)
            await asyncio.sleep(_LINGER_S)
            stopping = vitals.stopping
            letters, reduced, offsets = self._letters, self._reduced, self._next_offsets
            self._letters, self._reduced, self._next_offsets, self._unsent_bytes = [], [], {}, 0
            self._room.set()
            # Letters go first: once the catalogue has passed an offset, nothing of it may be missing.
            with vitals.waiting_for("the broker"):
                await self._sender.send(letters)
                await self._sender.send(reduced)
            stored |= offsets
            if stopping or time.monotonic() - committed_at > _COMMIT_S:
                if stored and not self._app.rebalancing and await self._app.consumer.thread.commit(stored):
                    stored = {}
                committed_at = time.monotonic()
                self._sites.refresh()
                self._start_counters()
            if stopping:
                return
            if not vitals.ready and self._app.tables.recovery.completed.is_set():
                vitals.metrics, vitals.ready, vitals.has_state = self._metrics, True, True
                log.info("ready")
