"""The process of one role: it reports to the supervisor, and ends with it."""

import asyncio
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from multiprocessing.connection import Connection
from typing import Any

from prometheus_client import Metric

from stream_tracker.formats.errors import InputError
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.errors import FencedError, StartAgainError, UnsavedError
from stream_tracker.streaming.kafka.connection import BROKER_ERRORS, LASTING_ERRORS
from stream_tracker.streaming.monitoring.logs import start_logging
from stream_tracker.streaming.monitoring.metrics import RoleMetrics

_REPORT_S = 0.2
# A role that gets nowhere for this long is not ready.
STALL_S = 15.0

log = logging.getLogger(__name__)


class Exit(IntEnum):
    STOPPED = 0
    FAILED = 1
    REFUSED = 2
    FENCED = 3
    AGAIN = 75


@dataclass
class Report:
    ready: bool = False
    metrics: list[Metric] = field(default_factory=list)
    has_state: bool = False
    stalled_by: str | None = None
    hung_s: float = 0.0


@dataclass
class Vitals:
    """A role sets `metrics` when it is first at work. It is woken through `wake` once it is to stop.

    `stalled_by` names what it has long been waiting for. `turned_at` is when its event loop last had a turn.
    """

    metrics: RoleMetrics | None = None
    ready: bool = False
    stopping: bool = False
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    has_state: bool = False
    stalled_by: str | None = None
    turned_at: float = field(default_factory=time.monotonic)
    _waiting: tuple[str, float] | None = None

    @contextlib.contextmanager
    def waiting_for(self, what: str) -> Iterator[None]:
        """The role is stalled if this takes long."""
        self._waiting = what, time.monotonic()
        try:
            yield
        finally:
            self._waiting = None

    def report(self) -> Report:
        """Loading and compiling hold up the event loop, so it can hang only once it is ready."""
        now, waiting = time.monotonic(), self._waiting
        stalled_by = waiting[0] if waiting and now - waiting[1] > STALL_S else self.stalled_by
        metrics = self.metrics.snapshot() if self.metrics else []
        return Report(self.ready, metrics, self.has_state, stalled_by, now - self.turned_at if self.ready else 0.0)

    async def sleep(self, seconds: float) -> None:
        """Until woken, or that long."""
        if not self.wake.is_set():
            timer = asyncio.get_running_loop().call_later(max(seconds, 0), self.wake.set)
            await self.wake.wait()
            timer.cancel()
        self.wake.clear()


def main(post: Post, supervisor: Connection) -> None:
    """A role never mends itself. It ends, and its next process recovers as after a crash."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_logging(post.role, post.config.log_format)
    vitals = Vitals()
    threading.Thread(target=_report, args=(vitals, supervisor), daemon=True).start()
    # Roles make many objects and few cycles.
    gc.set_threshold(50_000, 20, 100)
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.set_exception_handler(_unless_unclosed)
    code = loop.run_until_complete(_run(post, vitals))
    sys.stderr.flush()
    os._exit(code)


async def _run(post: Post, vitals: Vitals) -> Exit:
    def stop() -> None:
        vitals.stopping = True
        vitals.wake.set()

    def turn() -> None:
        vitals.turned_at = time.monotonic()
        asyncio.get_running_loop().call_later(_REPORT_S, turn)

    turn()
    try:
        from stream_tracker.compiled import on_first_compile

        on_first_compile(lambda: log.info("compiling the numerical kernels, which takes about a minute, once"))
        module = importlib.import_module(f"stream_tracker.streaming.roles.{post.role}")
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop)
        await module.serve(post, vitals)
        return Exit.STOPPED
    except FencedError as error:
        log.error("%s", error)
        return Exit.FENCED
    except UnsavedError as error:
        log.error("stopping with its state unsaved: %s", error)
        return Exit.FAILED
    except InputError as error:
        log.error("%s", error)
        return Exit.REFUSED
    except LASTING_ERRORS as error:
        log.error("the broker refuses, by its access rules or its limits: %s", error)
        return Exit.REFUSED
    except (StartAgainError, *BROKER_ERRORS) as error:
        log.warning("starting again after %s: %s", type(error).__name__, error)
        return Exit.AGAIN
    except Exception:
        log.exception("failed")
        return Exit.FAILED


def _unless_unclosed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Clients end with the process: closing one can hang, and recovery must not depend on it anyway."""
    if not context["message"].startswith(("Unclosed AIOKafka", "Task was destroyed")):
        loop.default_exception_handler(context)


def _report(vitals: Vitals, supervisor: Connection) -> None:
    """The supervisor sends nothing, so the pipe is readable only once it has died."""
    with contextlib.suppress(OSError):
        while not supervisor.poll(_REPORT_S):
            supervisor.send(vitals.report())
    os._exit(Exit.FAILED)
