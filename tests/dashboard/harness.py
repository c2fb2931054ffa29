"""A dashboard in a thread, and a browser, for the tests and the benchmark."""

import asyncio
import contextlib
import http.client
import json
import os
import shutil
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from urllib.parse import quote, urlencode, urlsplit

from stream_tracker.dashboard.access import Access
from stream_tracker.dashboard.server import serving

BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Dashboard:
    """Serves a feed on 127.0.0.1 inside a `with` block."""

    def __init__(self, feed, token=None, port=0, allows_edits=False):
        self._arguments = feed, Access(token=token, allows_edits=allows_edits), port

    def __enter__(self):
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(started)], daemon=True)
        self._thread.start()
        self.url = started.result()
        self.port = urlsplit(self.url).port
        return self

    def __exit__(self, *_):
        self._stop()
        self._thread.join()

    async def _serve(self, started):
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        self._stop = lambda: loop.call_soon_threadsafe(stop.set)
        try:
            async with serving(*self._arguments) as url:
                started.set_result(url)
                await stop.wait()
        except Exception as error:
            started.set_exception(error)

    def request(self, path, headers=None, method="GET", body=None):
        """The response, with its body as `text`."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=400)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            response.text = response.read().decode()
            return response

    def api(self, *parts, expect=200, **query):
        response = self.request(f"/api/{'/'.join(quote(part, safe='') for part in parts)}?{urlencode(query)}")
        assert response.status == expect, response.text
        return json.loads(response.text)


def find_chromium():
    """`STREAM_TRACKER_CHROMIUM`, or a browser on the path."""
    names = os.environ.get("STREAM_TRACKER_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"
    return next((path for name in names if name and (path := shutil.which(name))), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=BROWSER_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def aside(function, *arguments):
    """Call something that runs its own event loop: Playwright holds that of this thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments).result()


def settle(page):
    """Wait until the view has loaded every part."""
    page.locator("main[aria-busy=false]").wait_for(timeout=60_000)
    page.locator("main").get_by_text("Loading…").locator("visible=true").first.wait_for(state="hidden", timeout=400_000)
