import re
import shutil
from urllib.parse import quote

import pytest

from benchmarks.dashboard import write_catalogue
from stream_tracker.dashboard.folder_feed import FolderFeed
from tests.dashboard.harness import Dashboard, settle
from tests.dashboard.story import ODD_NAME, SCRIPT_SITE, SILENT_SITE

expect = pytest.importorskip("playwright.sync_api", reason="no browser: install Playwright").expect

# Every chart's axes, as ECharts holds them.
AXIS_NAMES = """async () => {
    const { getInstanceByDom } = await import("./static/vendor/echarts/echarts.esm.min.js");
    const options = [...document.querySelectorAll(".canvas")].map((node) => getInstanceByDom(node)?.getOption());
    return options.flatMap((option) => [...option?.xAxis ?? [], ...option?.yAxis ?? []].map((axis) => axis.name));
}"""
PLACE_ON_BELT = """async (point) => {
    const { getInstanceByDom } = await import("./static/vendor/echarts/echarts.esm.min.js");
    const node = document.querySelector(".canvas"), box = node.getBoundingClientRect();
    const [x, y] = getInstanceByDom(node).convertToPixel("grid", point);
    return [box.left + x, box.top + y];
}"""
POINTS_DRAWN = """async () => {
    const { getInstanceByDom } = await import("./static/vendor/echarts/echarts.esm.min.js");
    const series = [...document.querySelectorAll(".canvas")].map((node) => getInstanceByDom(node)?.getOption().series);
    return series.map((all) => (all ?? []).reduce((count, { data }) => count + data.length, 0));
}"""
# What reaches past the side of the screen, but for the cells of a table that scrolls by itself.
BEYOND_THE_EDGE = """() => [...document.querySelectorAll("header *, main *, footer *")]
    .filter((node) => !node.closest(".scroll > *, .canvas > *") && node.getBoundingClientRect().right > innerWidth)
    .map((node) => node.outerHTML.slice(0, 80))"""


def panel(page, name):
    return page.get_by_role("region", name=name, exact=True)


def visit(page, dashboard, path=""):
    page.goto(f"{dashboard.url}#/{path}")
    settle(page)


def test_every_view_opens_from_its_address_with_named_axes_and_users_text_as_text(page, dashboard, story):
    views = {
        "": f"{SCRIPT_SITE} is biased",
        "alerts": ODD_NAME,
        "orbits": "tracks up",
        "tracks": ODD_NAME,
        "tracks/T3": ODD_NAME,
        "tracks/T99": "Lives on as T1",
        "tracklets": story.loose[0],
        f"tracklets/{quote(story.loose[-1])}": "Candidate link",
        "clouds": "Apogee",
        "clouds/C1": "50 min after the breakup",
        "sites": SCRIPT_SITE,
        "plan?site=PALMA": ODD_NAME,
        f"sites/{quote(SCRIPT_SITE, safe='')}": "points 3 arcsec east",
        f"sites/{quote(SILENT_SITE.name, safe='')}": f"{SILENT_SITE.name} is silent",
    }
    axes = set()
    for path, text in views.items():
        visit(page, dashboard, path)
        expect(page.locator("main")).to_contain_text(text)
        settle(page)
        assert page.locator("main script, main img").count() == 0
        axes |= set(page.evaluate(AXIS_NAMES))
    assert page.evaluate("window.ran") is None
    assert len(axes) > 12
    assert {name for name in axes if not re.search(r"\(.+\)$", name)} == {"Count", "Fragments", "Tracklets per hour"}


def test_no_view_is_wider_than_a_phone_and_every_tab_is_in_sight(page, dashboard, story):
    page.set_viewport_size({"width": 360, "height": 740})
    one_of_each = (
        "tracks/T3",
        f"tracklets/{quote(story.loose[-1])}",
        "clouds/C1",
        f"sites/{quote(SCRIPT_SITE, safe='')}",
    )
    for path in ("", "alerts", "orbits", "tracks", "tracklets", "sites", "plan", *one_of_each):
        visit(page, dashboard, path)
        assert page.evaluate(BEYOND_THE_EDGE) == [], path
    assert page.locator("header").bounding_box()["height"] < 150


def test_alerts_are_filtered_and_stay_acknowledged_after_a_reload(page, dashboard):
    visit(page, dashboard, "alerts")
    rows, check = panel(page, "Alerts").locator("tbody tr"), page.locator(".tile", has_text="Manoeuvres")
    page.get_by_label("Name, number or text").fill("lantern")
    expect(rows).to_have_text([re.compile(r"Manoeuvre of Lantern 7 \(T2\)")])
    expect(check).to_have_class(re.compile("warning"))
    page.get_by_role("button", name="Acknowledge", exact=True).click()
    expect(rows).to_have_count(0)
    expect(check).to_have_class("tile ok")
    visit(page, dashboard)
    page.reload()
    expect(panel(page, "Needs attention").locator(".sign")).to_have_count(5)
    visit(page, dashboard, "alerts?kind=rejected")
    page.get_by_role("button", name="Acknowledge all").click()
    page.get_by_label("Kind").select_option("Any kind")
    expect(panel(page, "Alerts")).to_contain_text("3 open, 3 acknowledged")
    page.get_by_label("Show").select_option("Acknowledged")
    rows.filter(has_text="Lantern").get_by_role("button", name="Reopen").click()
    expect(check).to_have_class(re.compile("warning"))


def test_track_draws_every_image_and_the_plan_follows_its_controls(page, known_folder):
    with Dashboard(FolderFeed(known_folder)) as dashboard:
        visit(page, dashboard, "tracks")
        expect(page.locator("tbody td").nth(2)).to_have_text("106")
        visit(page, dashboard, "tracks/T000001")
        assert page.evaluate(POINTS_DRAWN) == [30, 30, 30, 60]
        expect(panel(page, "Where to point next")).to_contain_text("At TEIDE it stays up")
        visit(page, dashboard, "plan")
        expect(page.get_by_label("Night")).to_have_value("2024-03-13")
        expect(panel(page, "Passes").locator("tbody tr")).to_have_text([re.compile("T000001BELT 1.*Stays up")])
        expect(panel(page, "Passes")).to_contain_text("In shadow")
        page.get_by_label("Night").fill("2024-05-01")
        expect(page).to_have_url(re.compile("night=2024-05-01"))
        expect(panel(page, "Passes").get_by_text("In shadow")).to_be_hidden()
        page.goto("about:blank")


def test_site_draws_its_nights_and_marks_the_one_at_fault(page, eventful):
    visit(page, eventful, "sites/TEIDE")
    expect(panel(page, "Nights").locator("tbody tr")).to_have_text([re.compile("Good"), re.compile(r"Fault.*\+2\.100")])
    assert page.evaluate(POINTS_DRAWN)[:2] == [4, 2]
    expect(page.locator("main")).to_contain_text("TEIDE had a fault")


def test_provisional_name_has_a_question_mark(page, eventful):
    for path in ("tracks", "tracks/T2", "plan"):
        visit(page, eventful, path)
        expect(page.locator("main")).to_contain_text("Guess?")
        expect(page.locator("main")).not_to_contain_text(re.compile(r"Mover\?|\?\?"))


def test_keyboard_alone_searches_selects_a_track_and_downloads_it(page, dashboard):
    visit(page, dashboard)
    page.keyboard.press("/")
    page.keyboard.type("lantern\n")
    expect(page.locator("tbody tr")).to_have_count(1)
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "T2":
            break
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("T2")
    settle(page)
    expect(panel(page, "Where to point next")).to_contain_text("PALMA")
    expect(panel(page, "History")).to_contain_text("1.25 m/s")
    page.keyboard.press("Tab")
    with page.expect_download(timeout=400_000) as download:
        page.keyboard.press("Enter")
    assert download.value.path().read_text().startswith("Lantern 7\n1 40007U")


def test_search_and_sort_stand_in_the_address_and_survive_a_reload(page, dashboard):
    visit(page, dashboard, "tracks")
    page.get_by_role("button", name="Track", exact=True).click()
    page.get_by_label("Id, name, number or tracklet").fill("T1")
    expect(page).to_have_url(re.compile(r"sort=-track_id&q=T1$"))
    page.reload()
    expect(page.locator("tbody td:first-child")).to_have_text(["T11", "T10", "T1"])


def test_point_on_the_belt_has_a_plain_tooltip_and_leads_to_its_track(page, dashboard):
    visit(page, dashboard)
    track = dashboard.api("tracks", "T3")
    place = page.evaluate(PLACE_ON_BELT, [track["longitude_deg"], track["inclination_deg"]])
    page.mouse.move(*place)
    expect(panel(page, "Geostationary belt")).to_contain_text(ODD_NAME)
    page.mouse.click(*place)
    expect(page).to_have_url(re.compile("#/tracks/T3$"))


def test_sky_is_labelled_with_the_site_that_it_shows(page, dashboard):
    picker = page.get_by_label("Site", exact=True)
    for path, site in (("orbits", SCRIPT_SITE), ("orbits?site=ANDES", "ANDES")):
        visit(page, dashboard, path)
        sun = dashboard.api("positions", site=site)["sun_elevation_deg"]
        expect(panel(page, "Sky from a site")).to_contain_text(re.compile(f"Sun at .?{abs(sun):.0f}°"))
        assert picker.input_value() == site


def test_slider_goes_back_before_the_breakup_and_plays_to_the_end(page, dashboard):
    visit(page, dashboard)
    breakups = page.locator(".tile").first
    page.get_by_role("slider").press("Home")
    expect(breakups).to_contain_text("None")
    expect(page.get_by_role("link", name="Catalogue")).to_have_attribute("href", re.compile(r"\?at=2025-02-03"))
    page.get_by_label("Playback speed").select_option("6 h/s")
    page.evaluate("location.hash = '#/?at=2025-02-05T22:00Z'")
    expect(page.locator("#clock")).to_have_text("2025-02-05 22:00:00 UTC")
    page.get_by_role("button", name="Play", exact=True).click()
    expect(breakups).to_contain_text("1 detected")
    expect(page).to_have_url(re.compile("#/$"))


def test_empty_state_says_what_to_do_and_fills_by_itself(page, story, story_folder, tmp_path):
    (folder := tmp_path / "out").mkdir()
    with Dashboard(FolderFeed(folder)) as dashboard:
        page.goto(dashboard.url)
        expect(page.locator("main")).to_contain_text("stream-tracker replay")
        for number in range(2, 9):
            page.keyboard.press(str(number))
            expect(page.locator("nav a").nth(number - 1)).to_have_attribute("aria-current", "page")
            settle(page)
        page.keyboard.press("1")
        shutil.copytree(story_folder, tmp_path / "next").replace(folder)
        expect(panel(page, "Needs attention")).to_contain_text("Breakup")
        page.goto("about:blank")


def test_page_shows_that_its_server_has_gone_and_reconnects(page, story, story_folder):
    with Dashboard(FolderFeed(story_folder)) as first:
        visit(page, first)
    expect(page.locator("#connection")).to_have_text("Disconnected")
    with Dashboard(FolderFeed(story_folder), port=first.port):
        expect(page.locator("#connection")).to_have_text("Recorded")
        expect(page.locator("#banner")).to_be_hidden()
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_token_is_asked_for_once_and_the_address_is_kept(page, story, story_folder):
    with Dashboard(FolderFeed(story_folder), "a-token-for-the-tests") as dashboard:
        page.goto(f"{dashboard.url}#/tracks/T2")
        page.locator("#token").fill("a wrong guess")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_be_visible()
        page.locator("#token").fill("a-token-for-the-tests")
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("T2")
        page.reload()
        expect(panel(page, "Elements")).to_contain_text("Eccentricity")
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "403" not in error]


def test_point_among_thousands_still_leads_to_its_track(page, tmp_path):
    write_catalogue(tmp_path, 1600)
    with Dashboard(FolderFeed(tmp_path)) as dashboard:
        visit(page, dashboard, "orbits")
        # Points overlap, so any track near the pointer will do.
        aim = dashboard.api("tracks", "T000800")
        page.mouse.click(*page.evaluate(PLACE_ON_BELT, [aim["longitude_deg"], aim["inclination_deg"]]))
        expect(page).to_have_url(re.compile("#/tracks/T"))
        hit = dashboard.api("tracks", page.url.rpartition("/")[2])
        assert hit["longitude_deg"] == pytest.approx(aim["longitude_deg"], abs=2)
        assert hit["inclination_deg"] == pytest.approx(aim["inclination_deg"], abs=0.5)
        page.goto("about:blank")
