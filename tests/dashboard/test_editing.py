import json

import pytest

from stream_tracker import OutputFolder, replay_files
from stream_tracker.dashboard.access import Access, AccessError
from stream_tracker.dashboard.folder_feed import FolderFeed
from tests.dashboard.harness import Dashboard, settle
from tests.formats.samples import as_csv, sightings_of
from tests.tracks import NIGHTS, SITE, overhead, tracklets

TOKEN = "correct horse battery staple"
MARKUP = "<img src=x onerror=alert(1)> p1/"


@pytest.fixture
def folder(tmp_path):
    stream = tracklets(overhead(), NIGHTS[:12]) + tracklets(overhead(east_deg=20, inclination_deg=8), NIGHTS[:9], "b")
    (tmp_path / "nights.csv").write_text(as_csv(sightings_of(stream)))
    replay_files(tmp_path / "nights.csv", [SITE], tmp_path / "out")
    return OutputFolder(tmp_path / "out")


def test_edit_needs_the_flag_the_token_and_the_dashboards_own_origin(folder):
    def post(dashboard, body=None, **headers):
        body = body or json.dumps({"edit": {"type": "name", "track_id": "a0", "name": "Ours"}})
        headers = {"Content-Type": "application/json"} | {name.replace("_", "-"): one for name, one in headers.items()}
        return dashboard.request("/api/edits", headers, "POST", body).status

    bearer = f"Bearer {TOKEN}"
    with pytest.raises(AccessError, match="needs a token"):
        Access(allows_edits=True)
    with Dashboard(FolderFeed(folder.path), TOKEN) as dashboard:
        assert post(dashboard, Authorization=bearer) == 403
    with Dashboard(FolderFeed(folder.path), TOKEN, allows_edits=True) as dashboard:
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        cookie = dashboard.request("/", form, "POST", f"token={TOKEN}").getheader("Set-Cookie").partition(";")[0]
        own = dashboard.url.rstrip("/")
        assert post(dashboard, Origin=own) == 401
        for origin in ("http://127.0.0.1:1", "null", "https://elsewhere.example"):
            assert post(dashboard, Cookie=cookie, Origin=origin) == 403
            assert post(dashboard, Authorization=bearer, Origin=origin) == 403
        assert post(dashboard, Cookie=cookie) == 403
        assert post(dashboard, Cookie=cookie, Origin=own, Sec_Fetch_Site="same-site") == 403
        assert post(dashboard, Cookie=cookie, Origin=own, Content_Type="text/plain") == 415
        assert post(dashboard, '{"edit": {"type": "erase"}}', Authorization=bearer) == 400
        assert post(dashboard, '{"edit": {"type": "detach", "tracklet_ids": ["c"]}}', Authorization=bearer) == 422
        assert folder.track("a0").name is None
        assert post(dashboard, Authorization=bearer) == 200
    assert folder.track("a0").name == "Ours"


def test_every_correction_can_be_made_from_the_page_and_names_stay_text(page, folder):
    from playwright.sync_api import expect

    def correct(path, action, **values):
        page.goto(f"{dashboard.url}#/{path}")
        settle(page)
        for label, value in values.items():
            form.get_by_label(label.replace("_", " ")).press_sequentially(value)
        form.get_by_role("button", name=action).click()

    one, other = (folder.track(name).track_id for name in ("a0", "b0"))
    form, main = page.get_by_role("region", name="Correct"), page.locator("main")
    page.on("dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else page.errors.append("an alert"))
    with Dashboard(FolderFeed(folder.path), TOKEN, allows_edits=True) as dashboard:
        page.goto(dashboard.url)
        page.locator("input[name=token]").fill(TOKEN)
        page.keyboard.press("Enter")
        settle(page)
        correct(f"tracks/{one}", "Name", New_name=MARKUP, Reason="<b>why</b>")
        expect(page.get_by_role("region", name="History")).to_contain_text(f"{MARKUP}: <b>why</b>")
        expect(main.locator("img, b")).to_have_count(0)
        correct("tracklets/a1", "Detach")
        expect(form).to_contain_text(f"Detached a1 from {one}.")
        correct("tracklets/a2", "Retract")
        expect(main).to_contain_text("Tracklet 'a2' is retracted.")
        page.goto(f"{dashboard.url}#/sites/HILL")
        form.get_by_label("From (UTC)").fill("2024-01-18T12:00")
        form.get_by_label("Until (UTC)").fill("2024-01-19T12:00")
        form.get_by_role("button", name="Retract").click()
        expect(form).to_contain_text(f"Retracted a11 from {one}.")
        correct(f"tracks/{one}", "Merge", Other_track=other)
        expect(form).to_contain_text("fit no one orbit")
        form.get_by_label("Even if no orbit fits").check()
        form.get_by_role("button", name="Merge").click()
        expect(form).to_contain_text("Merged")
        page.goto("about:blank")
    assert [track.name for track in folder.tracks()] == [MARKUP]
    assert folder.summary().counts["retracted"] == 4
    page.errors[:] = [error for error in page.errors if not ("status of 422" in error or "status of 404" in error)]
