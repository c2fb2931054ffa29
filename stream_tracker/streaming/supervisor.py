"""`stream-tracker run`: one process for each role, kept running while the broker is there."""

import asyncio
import contextlib
import logging
import multiprocessing
import secrets
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, groupby
from multiprocessing.connection import Connection

from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.formats.input.settings import load_settings
from stream_tracker.messages.codec import encode
from stream_tracker.messages.exchange import KnownObject, KnownObjectsGiven
from stream_tracker.streaming.config import ROLES, Post, ServiceConfig
from stream_tracker.streaming.errors import LoginError, RefusedError, TooFewBrokersError
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected, retrying, until_gone
from stream_tracker.streaming.kafka.topic_checks import check_topics
from stream_tracker.streaming.kafka.topics import create_topics
from stream_tracker.streaming.monitoring.health import Health, serving
from stream_tracker.streaming.monitoring.logs import start_logging
from stream_tracker.streaming.roles.process import Exit, Report
from stream_tracker.streaming.roles.process import main as run_role
from stream_tracker.streaming.state.state_folder import claim_folder, member_name
from stream_tracker.streaming.waiting import first_to_end, set_when_told_to_stop

_REMIND_S = 30.0
_LONGEST_PAUSE_S = 5.0
_SETTLED_S = 30.0
_LAST_REPORT_S = 0.3
_MOST_FAILURES = 3
_OBJECTS_PER_ENTRY = 500

log = logging.getLogger(__name__)


def run_service(config: ServiceConfig) -> int:
    """Returns the exit status. Raises `RefusedError` if the service cannot start."""
    start_logging("service", config.log_format)
    instance, posts = secrets.token_hex(6), []
    with contextlib.ExitStack() as locks:
        for name in [config.role] if config.role else ROLES:
            folder = locks.enter_context(claim_folder(config.state, name, config.standby))
            post = Post(config, name, folder, member_name(config, folder), instance, {})
            posts.append(_with_files_read(post) if name == "catalog" else post)
        return asyncio.run(_Supervisor(config, posts).run())


def _in_parts(objects: list[KnownObject]) -> Iterator[tuple[KnownObject, ...]]:
    """An older orbit takes about the room of an object, and an older set of elements a sixth of it."""
    sizes = (1 + len(each.older_orbits) + len(each.older_elements) // 6 for each in objects)
    numbered = zip(accumulate(sizes, initial=0), objects, strict=False)
    for _, part in groupby(numbered, lambda pair: pair[0] // _OBJECTS_PER_ENTRY):
        yield tuple(known for _, known in part)


def _with_files_read(post: Post) -> Post:
    """Once for the whole run, so that a process that starts again finds them as they were."""
    config = post.config
    objects, rejected = read_known_objects(config.catalogs) if config.catalogs else ([], [])
    for record in rejected:
        log.warning("left out of the prior catalogue: %s:%s: %s", record.source, record.line, record.reason)
    parts = tuple(encode(KnownObjectsGiven(part)) for part in _in_parts(objects))
    return replace(
        post, settings=encode(load_settings(config.settings)) if config.settings else None, known_objects=parts
    )


class _Supervisor:
    def __init__(self, config: ServiceConfig, posts: list[Post]) -> None:
        self._config, self._posts = config, posts
        self._health = Health([post.role for post in posts], config.hang_s)
        self._stop = asyncio.Event()
        self._status = Exit.STOPPED

    async def run(self) -> int:
        set_when_told_to_stop(self._stop)
        patient, reminded = self._config.wait_for_broker, -_REMIND_S
        async with serving(self._health, self._config.host, self._config.port):
            while not self._stop.is_set():
                try:
                    await self._run_while_broker_is_there()
                except (RefusedError, *BROKER_ERRORS) as error:
                    if self._is_final(error, patient):
                        raise
                    if time.monotonic() - reminded > _REMIND_S:
                        reminded = time.monotonic()
                        log.warning("waiting for the broker: %s", error)
                    await asyncio.sleep(0.5)
                patient, self._health.broker_up = True, False
        log.info("stopped")
        return self._status

    def _is_final(self, error: Exception, patient: bool) -> bool:
        if isinstance(error, TooFewBrokersError) or not (self._health.broker_up or isinstance(error, LoginError)):
            return not patient
        return isinstance(error, RefusedError)

    async def _prepared_posts(self) -> list[Post]:
        config = self._config
        async with connected(config.broker) as admin:
            self._health.broker_up = True
            counts = await create_topics(admin, config.broker, partitions=config.partitions, replicas=config.replicas)
            warnings = await check_topics(admin, config.broker, config.replicas)
            cluster = (await retrying(admin.describe_cluster))["cluster_id"] or ""
        log.info("connected to the broker at %s", config.broker.address)
        for warning in warnings:
            log.warning("%s", warning)
        self._health.metrics.topic_warnings.set(len(warnings))
        partitions = {topic.suffix: count for topic, count in counts.items()}
        return [replace(post, partitions=partitions, cluster=cluster) for post in self._posts]

    async def _run_while_broker_is_there(self) -> None:
        """A cluster that was wholly away may come back with less than it had, so the roles then start afresh."""
        broker = self._config.broker
        monitors = [asyncio.create_task(self._keep(post)) for post in await self._prepared_posts()]
        try:
            await first_to_end(until_gone(broker), self._until_stopped(monitors))
        finally:
            unsaved = self._stop.is_set() and any(self._health.has_state(post.role) for post in self._posts)
            for monitor in monitors:
                monitor.cancel()
            await asyncio.wait(monitors)
        if unsaved:
            log.error("the broker at %s has gone away, so the state is not saved", broker.address)
            self._status = self._status or Exit.FAILED
        elif not self._stop.is_set():
            self._health.broker_up = False
            log.warning("the broker at %s has gone away; waiting for it", broker.address)

    async def _until_stopped(self, monitors: list[asyncio.Task[None]]) -> None:
        await asyncio.wait(monitors, return_when=asyncio.FIRST_COMPLETED)
        self._stop.set()
        await asyncio.wait(monitors)
        for monitor in monitors:
            monitor.result()

    async def _keep(self, post: Post) -> None:
        """Start the role again whenever it ends without a refusal, ever more slowly if it gets nowhere."""
        setbacks = 0
        while not self._stop.is_set():
            began = time.monotonic()
            code = await self._run_once(post)
            setbacks = setbacks + 1 if time.monotonic() - began < _SETTLED_S else 1
            hopeless = code == Exit.FAILED and (setbacks >= _MOST_FAILURES or self._stop.is_set())
            if hopeless or code in (Exit.REFUSED, Exit.FENCED):
                self._status = self._status or Exit(code)
                return
            if code < 0 and not self._stop.is_set():
                log.warning("the %s process was ended by signal %d; starting it again", post.role, -code)
            pause_s = min(0.05 * 2 ** min(setbacks, 10), _LONGEST_PAUSE_S)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), pause_s)
            self._health.metrics.restarts.labels(post.role).inc()

    async def _run_once(self, post: Post) -> int:
        context, loop = multiprocessing.get_context("spawn"), asyncio.get_running_loop()
        ours, theirs = context.Pipe()
        process = context.Process(target=run_role, args=(post, theirs))
        process.start()
        theirs.close()
        log.info("started %s", post.role, extra={"pid": process.pid})
        self._health.hear(post.role, Report())
        ended = asyncio.Event()
        loop.add_reader(ours, self._hear, post, ours, ended)
        try:
            await first_to_end(ended.wait(), self._stop.wait())
            # A role that is not at work yet has nothing to save, and the report that it is may be on its way.
            if not ended.is_set() and not self._health.has_state(post.role):
                await asyncio.sleep(_LAST_REPORT_S)
            saving = self._stop.is_set() and self._health.has_state(post.role)
            if saving and not ended.is_set():
                process.terminate()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), self._config.stop_s)
        finally:
            loop.remove_reader(ours)
            process.join(1 if ended.is_set() else 0)
            process.kill()
            process.join()
            ours.close()
            self._health.part(post.role)
        if saving and process.exitcode not in (Exit.STOPPED, Exit.FAILED, Exit.FENCED):
            cause = "it ended first" if ended.is_set() else f"it took over {self._config.stop_s:g} s (--stop-timeout)"
            log.error("the %s stopped with its state unsaved: %s", post.role, cause)
            return Exit.FAILED
        return process.exitcode or 0

    def _hear(self, post: Post, pipe: Connection, ended: asyncio.Event) -> None:
        try:
            self._health.hear(post.role, pipe.recv())
        except (EOFError, OSError):
            ended.set()
