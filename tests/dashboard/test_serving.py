import shutil
import signal
import subprocess

import pytest

from stream_tracker.dashboard.access import Access, AccessError
from stream_tracker.dashboard.folder_feed import FolderFeed
from stream_tracker.dashboard.server import ANSWERS
from tests.dashboard.harness import Dashboard
from tests.streaming.harness import ROOT, command, free_port, http_get, run_command, wait_for

TOKEN = "a-token-for-the-tests"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "example.org"])
def test_address_that_others_can_reach_needs_a_token_or_an_explicit_no(host):
    with pytest.raises(AccessError, match="--no-token"):
        Access(host)
    assert Access(host, TOKEN).host == Access(host, open_to_all=True).host == host


def test_short_token_is_refused():
    with pytest.raises(AccessError, match="16 characters"):
        Access(token="secret")


def test_with_a_token_no_data_leave_without_it(story, story_folder):
    with Dashboard(FolderFeed(story_folder), TOKEN) as dashboard:
        for path in ("status", *ANSWERS):
            for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}):
                assert dashboard.request(f"/api/{path.replace('{id}', 'T1')}", headers).status == 401
        assert dashboard.request("/api/tracks", {"Authorization": f"Bearer {TOKEN}"}).status == 200
        assert dashboard.request("/healthz").status == 200


def test_without_a_token_only_local_names_are_served(dashboard):
    statuses = [
        dashboard.request("/api/tracks", {"Host": name}).status for name in ("localhost:9", "[::1]", "other.test")
    ]
    assert statuses == [200, 200, 403]


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_api_is_read_only(dashboard, method):
    assert dashboard.request("/api/tracks/T1", method=method).status == 405


def test_page_may_load_only_from_its_own_server(dashboard):
    assert "default-src 'self'" in dashboard.request("/").headers["Content-Security-Policy"]


def test_empty_folder_answers_every_list_with_nothing(tmp_path):
    with Dashboard(FolderFeed(tmp_path)) as dashboard:
        assert dashboard.api("status")["empty"]
        assert {dashboard.api(path).get("total", 0) for path in ANSWERS if "{id}" not in path} == {0}


def test_folder_that_turns_bad_keeps_its_last_picture_and_says_why(story, story_folder, tmp_path):
    folder = shutil.copytree(story_folder, tmp_path / "out")
    with Dashboard(FolderFeed(folder)) as dashboard:
        (folder / "catalog.jsonl").write_text("{broken\n")
        (folder / "summary.json").touch()
        assert "catalog.jsonl:1" in wait_for(lambda: dashboard.api("status")["problem"], "the problem", 30)
        assert dashboard.api("tracks")["total"] == len(story.tracks)


def test_command_serves_on_loopback_until_it_is_stopped(story, story_folder):
    port = free_port()
    arguments = command("dashboard", story_folder, "--port", port)
    with subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert f"http://127.0.0.1:{port}/" in process.stdout.readline()
            assert f'"total":{len(story.tracks)},' in http_get(port, "/api/tracks")[1]
            second = run_command("dashboard", story_folder, "--port", port, check=False)
            assert (second.returncode, "another --port" in second.stderr) == (2, True)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "either an output folder"),
        (("nowhere",), "no such folder"),
        (("nowhere", "--host", "0.0.0.0"), "needs a token"),
    ],
)
def test_command_says_why_it_cannot_start(arguments, cause):
    done = run_command("dashboard", *arguments, check=False)
    assert done.returncode == 2
    assert cause in done.stderr


def test_feed_that_fails_is_reported_and_does_not_pass_for_current(tmp_path):
    class Failing(FolderFeed):
        async def follow(self):
            raise RuntimeError("unforeseen")

    with Dashboard(Failing(tmp_path)) as dashboard:
        assert "unforeseen" in dashboard.api("status")["problem"]
