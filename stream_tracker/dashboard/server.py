"""The HTTP server: the page, the API's routes, and the guards around both.

An error has the status 400 (a bad parameter), 401 (no token), 403 (a foreign host name), 404, 422 (the thing exists,
but has no such answer) or 503 (too many pointings, downloads or searches already wait).
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from stream_tracker.dashboard.access import Access
from stream_tracker.dashboard.answers import (
    alerts,
    catalogue,
    clouds,
    downloads,
    history,
    images,
    plan,
    site_nights,
    sites,
    track,
    tracklet,
)
from stream_tracker.dashboard.editing import Editing
from stream_tracker.dashboard.feed import Feed
from stream_tracker.dashboard.positions import warm_up
from stream_tracker.dashboard.query import BadQueryError, CannotError, NotFoundError, Query
from stream_tracker.dashboard.snapshot import utc
from stream_tracker.messages.codec import encode
from stream_tracker.streaming.waiting import set_when_told_to_stop
from stream_tracker.version import __version__

STATIC = Path(__file__).with_name("static")
MAX_BODY_BYTES = 4096
MAX_WAITING_JOBS = 32

# An answer takes a moment, a query and the id in its path. It gives data, or a function for the worker thread to run.
ANSWERS: dict[str, Callable[..., Any]] = {
    "summary": alerts.summary,
    "alerts": alerts.list_alerts,
    "rejected": history.list_rejected,
    "events": history.list_events,
    "counts": history.counts,
    "activity": history.activity,
    "positions": catalogue.positions,
    "tracks": catalogue.list_tracks,
    "tracks/{id}": track.one_track,
    "tracks/{id}/pointings": track.pointings,
    "tracks/{id}/images": images.list_images,
    "tracks/{id}/tle": downloads.tle,
    "tracks/{id}/oem": downloads.oem,
    "tracklets": tracklet.list_tracklets,
    "tracklets/{id}": tracklet.one_tracklet,
    "tracklets/{id}/region": tracklet.region,
    "tracklets/{id}/links": tracklet.links,
    "clouds": clouds.list_clouds,
    "clouds/{id}": clouds.one_cloud,
    "clouds/{id}/fragments": clouds.list_fragments,
    "sites": sites.list_sites,
    "sites/{id}": sites.one_site,
    "sites/{id}/nights": site_nights.list_nights,
    "sites/{id}/plan": plan.plan,
}

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache, private",
}
_STATUS_OF = {BadQueryError: 400, NotFoundError: 404, CannotError: 422}
# Windows takes these from its registry, where they are often wrong, and browsers then refuse the modules.
_MEDIA_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}


def _json(data: Any, status: int = 200) -> web.Response:
    return web.Response(body=encode(data), status=status, content_type="application/json")


class _Server:
    def __init__(self, feed: Feed, access: Access) -> None:
        self._feed, self._access = feed, access
        self._worker = ThreadPoolExecutor(1, "dashboard")
        self._waiting_jobs = 0

    async def lifetime(self, _: web.Application) -> AsyncIterator[None]:
        following = asyncio.create_task(self._follow())
        yield
        following.cancel()
        self._worker.shutdown(wait=False, cancel_futures=True)
        with contextlib.suppress(asyncio.CancelledError):
            await following

    async def _follow(self) -> None:
        try:
            await self._feed.follow()
        except Exception as error:  # else the page would go on looking current
            logging.getLogger(__name__).exception("stopped following %s", self._feed.source)
            self._feed.problem = f"The dashboard has stopped updating, and must be restarted: {error!r}"

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._access.refuses_host(request):
            return _json({"error": "Open the dashboard as localhost, or start it with a token or --no-token."}, 403)
        holds_no_data = request.path in ("/", "/healthz") or isinstance(
            request.match_info.route.resource, web.StaticResource
        )
        if not (holds_no_data or self._access.admits(request)):
            response = _json({"error": "Send the token as 'Authorization: Bearer TOKEN'."}, 401)
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        try:
            return await handler(request)
        except (BadQueryError, NotFoundError, CannotError) as error:
            return _json({"error": str(error)}, _STATUS_OF[type(error)])
        except web.HTTPClientError as error:
            return _json({"error": error.reason}, error.status)

    async def page(self, request: web.Request) -> web.StreamResponse:
        name = "index.html" if self._access.admits(request) else "login.html"
        return web.Response(text=(STATIC / name).read_text("utf-8"), content_type="text/html")

    async def sign_in(self, request: web.Request) -> web.StreamResponse:
        response = web.Response(status=303, headers={"Location": "./"})
        if self._access.sign_in(str((await request.post()).get("token", "")), request, response):
            return response
        form = (STATIC / "login.html").read_text("utf-8").replace('role="alert" hidden', 'role="alert"')
        return web.Response(status=403, text=form, content_type="text/html")

    async def health(self, _: web.Request) -> web.StreamResponse:
        return web.Response(text="ok\n")

    async def status(self, _: web.Request) -> web.StreamResponse:
        feed, view_model = self._feed, self._feed.view_model
        fields = {name: getattr(feed, name) for name in ("mode", "source", "revision", "loading", "problem", "backlog")}
        span = {"empty": view_model.empty, "start": utc(view_model.start), "end": utc(view_model.end)}
        return _json({"version": __version__, "editable": self._access.allows_edits} | fields | span)

    def handler(self, answer: Callable[..., Any]) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            query = Query(request.query)
            result = answer(self._feed.snapshot(query.time()), query, *request.match_info.values())
            if callable(result):
                if self._waiting_jobs >= MAX_WAITING_JOBS:
                    return _json({"error": "The server is busy. Try again shortly."}, 503)
                result = await self._in_worker(result)
            if isinstance(result, downloads.Download):
                disposition = f'attachment; filename="{result.file_name}"'
                return web.Response(text=result.text, headers={"Content-Disposition": disposition})
            return _json(result)

        return handle

    async def _in_worker(self, job: Callable[[], Any]) -> Any:
        self._waiting_jobs += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._worker, job)
        finally:
            self._waiting_jobs -= 1


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if isinstance(response, web.FileResponse) and (media_type := _MEDIA_TYPES.get(Path(request.path).suffix)):
        response.headers["Content-Type"] = media_type


def build_app(feed: Feed, access: Access) -> web.Application:
    server = _Server(feed, access)
    app = web.Application(middlewares=[server.guard], client_max_size=MAX_BODY_BYTES)
    app.cleanup_ctx.append(server.lifetime)
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/", server.page)
    app.router.add_post("/", server.sign_in)
    app.router.add_get("/healthz", server.health)
    app.router.add_static("/static", STATIC)
    app.router.add_get("/api/status", server.status)
    app.router.add_post("/api/edits", Editing(feed, access).post)
    for path, answer in ANSWERS.items():
        app.router.add_get("/api/" + path.replace("{id}", "{id:[^/]+}"), server.handler(answer))
    return app


@contextlib.asynccontextmanager
async def serving(feed: Feed, access: Access, port: int) -> AsyncIterator[str]:
    """Serve inside the block, which is given the page's address. Port 0 takes a free one. Raises `OSError`."""
    warm_up()
    runner = web.AppRunner(build_app(feed, access), access_log=None, shutdown_timeout=1.0, handler_cancellation=True)
    await runner.setup()
    try:
        await web.TCPSite(runner, access.host, port).start()
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.host, access.host)
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


async def serve(feed: Feed, access: Access, port: int, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM."""
    stop = asyncio.Event()
    with contextlib.suppress(NotImplementedError):  # Windows
        set_when_told_to_stop(stop)
    async with serving(feed, access, port) as address:
        on_ready(address)
        await stop.wait()
