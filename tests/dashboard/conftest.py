import importlib.util

import pytest

from stream_tracker.dashboard.folder_feed import FolderFeed
from tests.dashboard.eventful import write_eventful
from tests.dashboard.harness import Dashboard, chromium, find_chromium
from tests.dashboard.story import write_story


@pytest.fixture(scope="session")
def story_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("story")


@pytest.fixture(scope="session")
def story(story_folder):
    return write_story(story_folder)


@pytest.fixture(scope="module")
def dashboard(story, story_folder):
    with Dashboard(FolderFeed(story_folder)) as running:
        yield running


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    with Dashboard(FolderFeed(write_eventful(tmp_path_factory.mktemp("eventful")))) as running:
        yield running


# Not for the session: Playwright keeps an event loop running, which would stop other tests from starting theirs.
@pytest.fixture(scope="module")
def browser():
    if not (find_chromium() and importlib.util.find_spec("playwright")):
        pytest.skip("no browser: install Chromium and Playwright, or set STREAM_TRACKER_CHROMIUM")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Fails the test on a request to another host, and on a console error that the test has not taken away."""
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page, addresses = context.new_page(), []
        page.errors = []
        page.on("console", lambda message: message.type in ("error", "warning") and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        page.on("request", lambda request: addresses.append(request.url))
        yield page
    assert page.errors == []
    assert [each for each in addresses if not each.removeprefix("blob:").startswith("http://127.0.0.1:")] == []
