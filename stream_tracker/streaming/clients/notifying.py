"""`stream-tracker notify`: a Faust agent that posts events to a webhook. It only reads, so it can hold nothing up."""

import asyncio
import hashlib
import json
import logging
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import aiohttp
import faust
from faust.types import TP

from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected
from stream_tracker.streaming.roles.intake import new_app
from stream_tracker.streaming.waiting import first_to_end, set_when_told_to_stop

_ANSWER_S = 10.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 60.0
_COMMIT_S = 1.0

log = logging.getLogger(__name__)


async def notify(broker: Broker, url: str, kinds: Collection[str], after: int) -> bool:
    """Until SIGINT or SIGTERM; False if Faust stopped first. Each URL has a consumer group, which keeps its place."""
    async with connected(broker) as admin:
        if topics.EVENTS not in await topics.partition_counts(admin, broker):
            raise RefusedError(
                f"the broker has no topics of a service with the prefix {broker.prefix}: "
                "start `stream-tracker run`, or check --prefix"
            )
    group = f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}"
    with tempfile.TemporaryDirectory() as folder:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_ANSWER_S)) as session:
            app = new_app(broker, group, group, Path(folder))
            return await _Notifier(app, broker, session, url, kinds, after).run()


class _Notifier:
    """An offset is committed only once the endpoint has accepted every chosen event before it."""

    def __init__(
        self, app: Any, broker: Broker, session: aiohttp.ClientSession, url: str, kinds: Collection[str], after: int
    ) -> None:
        self._app, self._broker, self._session, self._url = app, broker, session, url
        self._kinds, self._last_id = kinds, after
        self._done: dict[TP, int] = {}

    async def run(self) -> bool:
        stop, crashed = asyncio.Event(), asyncio.Event()
        events = self._app.topic(self._broker.name(topics.EVENTS.suffix), acks=False, allow_empty=True)

        @self._app.agent(events, name="notify")
        async def agent(stream: faust.StreamT) -> None:
            try:
                async for event in stream.events():
                    await self._pass_on(event.message.value or b"")
                    self._done[event.message.tp] = event.message.offset + 1
            finally:
                crashed.set()  # Faust would start the agent again, past the event that it was on

        set_when_told_to_stop(stop)
        await first_to_end(self._run_faust(), self._keep_place(), crashed.wait(), stop.wait())
        await self._commit()
        if not stop.is_set():
            log.error("Faust stopped: %r", self._app.crash_reason)
        return stop.is_set()

    async def _run_faust(self) -> None:
        await self._app.start()
        await self._app.wait_until_stopped()

    async def _keep_place(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_S)
            await self._commit()

    async def _commit(self) -> None:
        done = dict(self._done)
        try:
            async with asyncio.timeout(_ANSWER_S):
                if done and await self._app.consumer.thread.commit(done) and done == self._done:
                    self._done.clear()
        except BROKER_ERRORS as error:
            log.warning("cannot store the place reached, so some events may be posted again: %r", error)

    async def _pass_on(self, value: bytes) -> None:
        """Read loosely, so that the fields of a later release get through."""
        try:
            event = json.loads(value)
            is_wanted = event["event_id"] > self._last_id and event["type"] in self._kinds
        except (ValueError, TypeError, KeyError):
            log.error("skipped a message on the topic of events that is no event")
            return
        if not is_wanted:
            return
        pause_s = _FIRST_PAUSE_S
        while fault := await self._post(event):
            log.warning("event %d was not accepted (%s); again in %g s", event["event_id"], fault, pause_s)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        self._last_id = event["event_id"]
        log.info("posted event %d, %s", event["event_id"], event["type"])

    async def _post(self, event: dict[str, Any]) -> str | None:
        """What went wrong, if anything, in words that leave out the URL: it is often a secret."""
        fields = "cluster_id", "suspicion_id", "track_id", "site", "message"
        subject = [event[field] for field in fields if event.get(field)]
        text = f"{event['type'].replace('_', ' ').capitalize()} at {event.get('time')}: {', '.join(map(str, subject))}"
        headers = {"Idempotency-Key": self._broker.name(f"event-{event['event_id']}")}
        try:
            async with self._session.post(
                self._url, json=event | {"text": text}, headers=headers, allow_redirects=False
            ) as response:
                return None if 200 <= response.status < 300 else f"status {response.status}"
        except (aiohttp.ClientError, OSError) as error:
            return type(error).__name__
