"""`/healthz`, `/readyz` and `/metrics`. The supervisor serves them, so they answer however busy the roles are."""

import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterable, Iterator

from aiohttp import web
from prometheus_client import Metric, generate_latest

from stream_tracker.streaming.config import DEFAULT_PORT
from stream_tracker.streaming.errors import RefusedError
from stream_tracker.streaming.monitoring.metrics import ServiceMetrics
from stream_tracker.streaming.roles.process import Report
from stream_tracker.version import __version__

_SILENCE_S = 120.0

log = logging.getLogger(__name__)


class Health:
    """What the roles last reported. A role's metrics stand while it starts again."""

    def __init__(self, roles: Iterable[str]) -> None:
        self.broker_up = False
        self.metrics = ServiceMetrics()
        self._reports = {role: Report() for role in roles}
        self._heard: dict[str, float] = {}
        self.metrics.build.labels(__version__).set(1)
        self.metrics.broker_up.set_function(lambda: self.broker_up)
        for role in self._reports:
            self.metrics.restarts.labels(role)

    def hear(self, role: str, report: Report) -> None:
        self._reports[role] = Report(report.ready, report.metrics or self._reports[role].metrics)
        self._heard[role] = time.monotonic()

    def part(self, role: str) -> None:
        self._reports[role].ready = False
        del self._heard[role]

    def is_ready(self, role: str) -> bool:
        return self._reports[role].ready

    def frozen(self) -> list[str]:
        return [f"{role} is silent" for role, heard in self._heard.items() if time.monotonic() - heard > _SILENCE_S]

    def obstacles(self) -> list[str]:
        if not self.broker_up:
            return ["waiting for the broker"]
        return [f"{role} is starting" for role in self._reports if not self.is_ready(role)]

    def collect(self) -> Iterator[Metric]:
        for role in self._reports:
            self.metrics.ready.labels(role).set(self.is_ready(role))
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
