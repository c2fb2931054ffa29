"""`stream-tracker run`: one process for each role, kept running while the broker is there."""

import asyncio
import contextlib
import logging
import multiprocessing
import secrets
import time
from dataclasses import replace
from multiprocessing.connection import Connection

from stream_tracker.streaming.config import ROLES, Post, ServiceConfig
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, connected, until_gone
from stream_tracker.streaming.kafka.topics import create_topics
from stream_tracker.streaming.monitoring.health import Health, serving
from stream_tracker.streaming.monitoring.logs import start_logging
from stream_tracker.streaming.roles.process import Exit, Report
from stream_tracker.streaming.roles.process import main as run_role
from stream_tracker.streaming.state.state_folder import claim_folder, member_name
from stream_tracker.streaming.waiting import first_to_end, set_when_told_to_stop

_STOP_S = 25.0
_REMIND_S = 30.0
_LONGEST_PAUSE_S = 5.0
_SETTLED_S = 30.0
_MOST_FAILURES = 3

log = logging.getLogger(__name__)


def run_service(config: ServiceConfig) -> int:
    """Returns the exit status. Raises `RefusedError` if the service cannot start."""
    start_logging("service", config.log_format)
    instance, posts = secrets.token_hex(6), []
    with contextlib.ExitStack() as locks:
        for name in [config.role] if config.role else ROLES:
            folder = locks.enter_context(claim_folder(config.state, name))
            posts.append(Post(config, name, folder, member_name(config, folder), instance, {}))
        return asyncio.run(_Supervisor(config, posts).run())


class _Supervisor:
    def __init__(self, config: ServiceConfig, posts: list[Post]) -> None:
        self._config, self._posts = config, posts
        self._health = Health([post.role for post in posts])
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
                    if self._health.broker_up and isinstance(error, RefusedError):
                        raise
                    if not (patient or self._health.broker_up):
                        raise
                    if time.monotonic() - reminded > _REMIND_S:
                        reminded = time.monotonic()
                        log.warning("waiting for the broker: %s", error)
                    await asyncio.sleep(0.5)
                patient, self._health.broker_up = True, False
        log.info("stopped")
        return self._status

    async def _run_while_broker_is_there(self) -> None:
        broker = self._config.broker
        async with connected(broker) as admin:
            self._health.broker_up = True
            counts = await create_topics(admin, broker, partitions=self._config.partitions)
            log.info("connected to the broker at %s", broker.address)
            partitions = {topic.suffix: count for topic, count in counts.items()}
            monitors = [asyncio.create_task(self._keep(replace(post, partitions=partitions))) for post in self._posts]
            try:
                await first_to_end(until_gone(admin), self._until_stopped(monitors))
            finally:
                for monitor in monitors:
                    monitor.cancel()
                await asyncio.wait(monitors)
            if not self._stop.is_set():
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
            # A role that is not at work yet has nothing to save.
            if not ended.is_set() and self._health.is_ready(post.role):
                process.terminate()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), _STOP_S)
        finally:
            loop.remove_reader(ours)
            process.join(1 if ended.is_set() else 0)
            process.kill()
            process.join()
            ours.close()
            self._health.part(post.role)
        return process.exitcode or 0

    def _hear(self, post: Post, pipe: Connection, ended: asyncio.Event) -> None:
        try:
            self._health.hear(post.role, pipe.recv())
        except (EOFError, OSError):
            ended.set()
