"""`/healthz`, `/readyz` and `/metrics`. The supervisor serves them, so they answer however busy the roles are.

`/healthz` gives 503 when a role's process or event loop has hung for `--hang-timeout`. `/readyz` gives 200 when the
broker answers and each role is at work or standing by, and has not hung or waited for the broker or a linker for 15 s.
A role's metrics appear once it is ready.
"""

import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace

from aiohttp import web
from prometheus_client import Metric, generate_latest

from stream_tracker.streaming.config import DEFAULT_PORT
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.monitoring.metrics import ServiceMetrics
from stream_tracker.streaming.roles.process import STALL_S, Report
from stream_tracker.version import __version__

log = logging.getLogger(__name__)


class Health:
    """What the roles last reported. A role's metrics stand while it starts again."""

    def __init__(self, roles: Iterable[str], hang_s: float) -> None:
        self._hang_s = hang_s
        self.broker_up = False
        self.metrics = ServiceMetrics()
        self._reports = {role: Report() for role in roles}
        self._heard: dict[str, float] = {}
        self.metrics.build.labels(__version__).set(1)
        self.metrics.broker_up.set_function(lambda: self.broker_up)
        for role in self._reports:
            self.metrics.restarts.labels(role)

    def hear(self, role: str, report: Report) -> None:
        self._reports[role] = replace(report, metrics=report.metrics or self._reports[role].metrics)
        self._heard[role] = time.monotonic() - report.hung_s

    def part(self, role: str) -> None:
        """Its process has ended, and leads no more."""
        kept = [metric for metric in self._reports[role].metrics if metric.name != "stream_tracker_leader"]
        self._reports[role] = Report(metrics=kept)
        del self._heard[role]

    def has_state(self, role: str) -> bool:
        """Whether it has anything to save before it stops."""
        return self._reports[role].has_state

    def frozen(self) -> list[str]:
        return [f"{role} hangs" for role, heard in self._heard.items() if time.monotonic() - heard > self._hang_s]

    def obstacles(self) -> list[str]:
        if not self.broker_up:
            return ["waiting for the broker"]
        return [f"{role} {obstacle}" for role in self._reports if (obstacle := self._obstacle(role))]

    def _obstacle(self, role: str) -> str | None:
        report = self._reports[role]
        if not report.ready:
            return "is starting"
        if time.monotonic() - self._heard[role] > min(STALL_S, self._hang_s):
            return "hangs"
        return report.stalled_by and f"is waiting for {report.stalled_by}"

    def collect(self) -> Iterator[Metric]:
        for role in self._reports:
            self.metrics.ready.labels(role).set(not self._obstacle(role))
        yield from self.metrics.registry.collect()
        joined: dict[str, Metric] = {}
        for report in self._reports.values():
            for one in report.metrics:
                joined.setdefault(one.name, Metric(one.name, one.documentation, one.type)).samples += one.samples
        yield from joined.values()


def _verdict(problems: list[str]) -> web.Response:
    return web.json_response({"ok": not problems, "problems": problems}, status=503 if problems else 200)


@contextlib.asynccontextmanager
async def serving(health: Health, host: str, port: int | None) -> AsyncIterator[None]:
    """Without a port, the default one, or any if that is taken."""

    async def healthz(_: web.Request) -> web.Response:
        return _verdict(health.frozen())

    async def readyz(_: web.Request) -> web.Response:
        return _verdict(health.obstacles())

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(health), headers=headers)

    app = web.Application()
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        for choice in (DEFAULT_PORT, 0) if port is None else (port,):
            try:
                await web.TCPSite(runner, host, choice).start()
                break
            except OSError as error:
                if port is not None or choice == 0:
                    raise RefusedError(f"cannot serve on {host} (--host, --port): {error.strerror}") from None
                log.warning("port %d is taken, so a free one is used; --port chooses", choice)
        bound = runner.addresses[0][1]
        log.info("serving /healthz, /readyz and /metrics on http://%s:%d", host, bound, extra={"port": bound})
        yield
    finally:
        await runner.cleanup()
