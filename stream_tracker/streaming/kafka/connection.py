"""Reaching the broker, and saying why it cannot be reached."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Iterator
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.waiting import until

PATIENCE_S = 5.0
BROKER_ERRORS = (errors.KafkaError, OSError, TimeoutError)
# Trying again does not help with these.
LASTING_ERRORS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.MessageSizeTooLargeError,
)


async def close_quietly(closing: Awaitable[Any]) -> None:
    """A client whose broker has gone may fail or hang as it closes."""
    task = asyncio.ensure_future(closing)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([task], timeout=2)
    task.cancel()


@contextlib.contextmanager
def _client_complaints() -> Iterator[list[str]]:
    """aiokafka logs why a connection failed, and raises an error that does not say."""
    heard: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        heard.append(record.getMessage())
        return False

    logger = logging.getLogger("aiokafka")
    logger.addFilter(keep)
    try:
        yield heard
    finally:
        logger.removeFilter(keep)


@contextlib.asynccontextmanager
async def connected(broker: Broker, patience_s: float = 3.0) -> AsyncIterator[AIOKafkaAdminClient]:
    """An admin client. Raises `RefusedError` if no broker lets it in within that time."""
    admin = AIOKafkaAdminClient(**broker.client_options())
    try:
        with _client_complaints() as heard:

            async def admitted() -> bool:
                try:
                    await admin.start()
                except BROKER_ERRORS as error:
                    if not heard or "Unable to bootstrap" not in str(error):
                        heard.append(str(error))
                    await asyncio.sleep(0.4)
                    return False
                return True

            try:
                await until(admitted, patience_s)
            except TimeoutError:
                cause = heard[-1] if heard else "it does not answer"
                raise RefusedError(
                    f"cannot reach a Kafka broker at {broker.address} ({cause}): check that it runs, and the "
                    "--broker, TLS and SASL options"
                ) from None
        yield admin
    finally:
        await close_quietly(admin._client.close())


async def until_gone(admin: AIOKafkaAdminClient) -> None:
    """Returns when the broker has failed to answer twice in a row."""
    misses = 0
    while misses < 2:
        await asyncio.sleep(1)
        try:
            await asyncio.wait_for(admin.describe_cluster(), PATIENCE_S)
            misses = 0
        except BROKER_ERRORS:
            misses += 1
