"""Reaching the broker, and saying why it cannot be reached."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any, TypeVar

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient

from stream_tracker.streaming.errors import LoginError, RefusedError
from stream_tracker.streaming.kafka.broker import Broker

T = TypeVar("T")

PATIENCE_S = 5.0
# A cluster takes 10 to 20 s to replace a broker that has died.
FAILOVER_S = 60.0
BROKER_ERRORS = (errors.KafkaError, OSError, TimeoutError)
ACCESS_ERRORS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)
# Trying again does not help with these.
LASTING_ERRORS = (*ACCESS_ERRORS, errors.MessageSizeTooLargeError, errors.InvalidTimestampError)

_LOGIN_FAILED = re.compile(r"AuthenticationFailed|UnsupportedSaslMechanism|IllegalSaslState|CERTIFICATE_VERIFY_FAILED")


def is_retriable(error: BaseException) -> bool:
    """Whether the same request may succeed later, by Kafka's own table of errors."""
    return getattr(error, "retriable", False) or isinstance(error, OSError | errors.KafkaTimeoutError)


async def retrying(request: Callable[[], Awaitable[T]], seconds: float = FAILOVER_S) -> T:
    """For requests that aiokafka sends to one broker, which may be the one that has just died."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return await request()
        except BROKER_ERRORS as error:
            if not is_retriable(error) or time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.2)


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


async def _log_in(admin: AIOKafkaAdminClient, broker: Broker, patience_s: float) -> None:
    deadline = time.monotonic() + patience_s
    with _client_complaints() as heard:
        while True:
            try:
                # A broker that is slow to answer is given longer than one that is not there.
                return await asyncio.wait_for(admin.start(), max(patience_s, 3 * PATIENCE_S))
            except BROKER_ERRORS as error:
                if not heard and str(error):
                    heard.append(str(error))
            if cause := next(filter(_LOGIN_FAILED.search, heard), None):
                raise LoginError(
                    f"cannot log in to the Kafka broker at {broker.address} ({cause}): check the user, the password, "
                    "--sasl-mechanism and the TLS files"
                )
            if time.monotonic() > deadline:
                raise RefusedError(
                    f"cannot reach a Kafka broker at {broker.address} ({heard[-1] if heard else 'it does not answer'})"
                    ": check that it runs, and the --broker, TLS and SASL options"
                )
            await asyncio.sleep(0.4)


@contextlib.asynccontextmanager
async def connected(broker: Broker, patience_s: float = 3.0) -> AsyncIterator[AIOKafkaAdminClient]:
    """An admin client. Raises `LoginError` at once if it is turned away, and `RefusedError` if no broker answers."""
    admin = AIOKafkaAdminClient(**broker.client_options())
    try:
        await _log_in(admin, broker, patience_s)
        yield admin
    finally:
        await close_quietly(admin.close())


def check_login(broker: Broker) -> None:
    """Raises `LoginError` if the broker turns this user away. One that is not there passes."""

    async def log_in() -> None:
        async with asyncio.timeout(PATIENCE_S), connected(broker, patience_s=0):
            pass

    try:
        asyncio.run(log_in())
    except LoginError:
        raise
    except (RefusedError, TimeoutError):
        return


async def until_gone(broker: Broker) -> None:
    """Returns when no broker of the cluster has answered, twice in a row. While one does, the clients cope."""
    client, misses = AIOKafkaClient(**broker.client_options(), request_timeout_ms=int(1000 * PATIENCE_S)), 0
    client.add_topic(broker.name("raw"))
    try:
        await client.bootstrap()
        while misses < 2:
            await asyncio.sleep(1)
            misses = 0 if await client.force_metadata_update() else misses + 1
    finally:
        await close_quietly(client.close())
