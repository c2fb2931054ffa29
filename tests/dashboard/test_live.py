"""The page, the dashboard, the service and a broker together."""

import json

import pytest

from stream_tracker.dashboard.topic_feed import TopicFeed
from stream_tracker.simulation import simulate, write_nights
from tests.dashboard.harness import Dashboard, aside, settle
from tests.streaming.harness import LocalBroker, Service, run_command

expect = pytest.importorskip("playwright.sync_api", reason="no browser: install Playwright").expect


def test_live_events_reach_the_open_page_before_and_after_the_broker_restarts(page, tmp_path):
    nights = simulate("geo-small", objects=8)
    write_nights(nights, tmp_path)
    sites, (*earlier, last) = tmp_path / "sites.csv", nights.tracklets
    connection, main = page.locator("#connection"), page.locator("main")

    with LocalBroker(tmp_path, own=True) as kafka, Dashboard(TopicFeed(kafka.broker)) as dashboard:
        page.goto(dashboard.url)
        expect(page.locator("#banner")).to_contain_text("stream-tracker run")
        expect(main).to_contain_text("stream-tracker publish")
        with Service(kafka, sites, tmp_path / "state") as service:
            service.wait_ready()
            expect(connection).to_have_text("Live")
            aside(kafka.send, [*earlier, b"{not a tracklet"])
            service.wait_taken(len(earlier))
            expect(main).to_contain_text(f"of {len(earlier)} tracklets")
            expect(page.locator("#playback")).to_be_hidden()

            kafka.stop()
            expect(connection).to_have_text("Disconnected")
            kafka.start()
            expect(connection).to_have_text("Live", timeout=90_000)

            page.keyboard.press("2")
            settle(page)
            expect(page.get_by_role("region", name="Rejected records")).to_contain_text("{not a tracklet")
            aside(kafka.send, [last])
            expect(page.get_by_role("region", name="Event log")).to_contain_text(last.tracklet_id, timeout=90_000)
            service.wait_taken(len(nights.tracklets))
            run_command("collect", "--out", tmp_path / "out", "--idle", 1, *kafka.options)
            catalog = (tmp_path / "out/catalog.jsonl").read_text().splitlines()

        collected = {track["track_id"]: track["state"] for track in map(json.loads, catalog)}
        assert {track["track_id"]: track["state"] for track in dashboard.api("tracks")["tracks"]} == collected != {}
        assert dashboard.api("tracklets", last.tracklet_id, "region")["outline"]
        track = dashboard.api("tracks", sort="-tracklet_count")["tracks"][0]
        assert (
            len({each["tracklet_id"] for each in dashboard.api("tracks", track["track_id"], "images")["images"]})
            == track["tracklet_count"]
        )
        assert dashboard.api("sites", last.site, "plan", night=track["epoch"][:10])["passes"]
        page.goto("about:blank")
