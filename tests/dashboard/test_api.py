import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Polygon

from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.dashboard.server import ANSWERS
from stream_tracker.formats.output.exports.export import ExportOptions, export
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.observations.intake import reduce_tracklet
from tests.dashboard.story import SCRIPT_SITE, SILENT_SITE


def ids(reply, key="track_id"):
    return [row[key] for row in reply[key.replace("_id", "s")]]


def around(event):
    return [format_utc(parse_utc(event.time) + shift) for shift in (-0.5, 0.5)]


def test_pages_of_tracks_make_up_the_catalogue_in_natural_order(dashboard, story):
    pages = [dashboard.api("tracks", limit=4, offset=offset) for offset in range(0, 16, 4)]
    assert {page["total"] for page in pages} == {len(story.tracks)}
    assert [name for page in pages for name in ids(page)] == list(story.tracks)


@pytest.mark.parametrize(
    "key", ["inclination_deg", "semi_major_axis_km", "tracklet_count", "last_seen", "longitude_deg"]
)
def test_tracks_sort_both_ways(dashboard, key):
    up, down = ([track[key] for track in dashboard.api("tracks", sort=sign + key)["tracks"]] for sign in ("", "-"))
    assert len(set(up)) > 3
    assert up == sorted(up) == down[::-1]


def test_tracks_without_a_name_come_last_either_way(dashboard):
    assert ids(dashboard.api("tracks", sort="name"))[:3] == ["T3", "T2", "T1"]
    assert ids(dashboard.api("tracks", sort="-name"))[:3] == ["T2", "T3", "T1"]


def test_search_finds_a_track_by_name_number_or_tracklet(dashboard, story):
    for text in ("lanTERN", "40007", story.tracks["T2"].tracklet_ids[0]):
        assert ids(dashboard.api("tracks", q=text)) == ["T2"]
    assert dashboard.api("tracks", q="no such thing")["total"] == 0


def test_filters_choose_by_status_regime_and_cloud(dashboard, story):
    tentative = [name for name, track in story.tracks.items() if track.status == "tentative"]
    assert ids(dashboard.api("tracks", status="tentative")) == tentative != []
    assert ids(dashboard.api("tracks", cluster_id="C1")) == ["T4"]
    assert dashboard.api("tracks", regime="leo")["total"] == 0


@pytest.mark.parametrize(
    ("path", "name", "value"),
    [
        ("tracks", "limit", "0"),
        ("tracks", "limit", "1001"),
        ("tracks", "offset", "-1"),
        ("tracks", "offset", "²"),
        ("tracks", "sort", "colour"),
        ("tracks", "status", "happy"),
        ("summary", "at", "yesterday"),
        ("events", "type", "party"),
        ("positions", "columns", "mass"),
    ],
)
def test_bad_parameter_is_named(dashboard, path, name, value):
    assert dashboard.api(path, expect=400, **{name: value})["error"].startswith(name)


@pytest.mark.parametrize("path", [path for path in ANSWERS if "{id}" in path])
def test_unknown_id_is_not_found(dashboard, path):
    assert "'nobody'" in dashboard.api(*path.replace("{id}", "nobody").split("/"), expect=404)["error"]


@pytest.mark.parametrize("path", [path for path in ANSWERS if "{id}" not in path])
def test_time_after_the_run_is_its_end_and_time_before_it_is_answered(dashboard, path):
    assert dashboard.api(path, at="2099-01-01T00:00Z") == dashboard.api(path)
    before = dashboard.api(path, at="1990-01-01T00:00Z")
    assert before != dashboard.api(path) or path == "rejected"


def test_every_route_is_documented():
    manual = (Path(__file__).parents[2] / "docs/dashboard.md").read_text("utf-8")
    assert set(re.findall(r"^\| `/api/([^`]+)`", manual, re.MULTILINE)) == {*ANSWERS, "status"}


def test_alerts_come_gravest_first_and_group_rejections_by_cause(dashboard):
    assert [(alert["level"], alert["title"]) for alert in dashboard.api("alerts")["alerts"]] == [
        ("alarm", "Breakup of an unknown object"),
        ("warning", f"{SCRIPT_SITE} is biased"),
        ("warning", f"{SILENT_SITE.name} is silent"),
        ("warning", "2 records rejected"),
        ("warning", "1 record rejected"),
        ("warning", "Manoeuvre of Lantern 7 (T2)"),
    ]
    assert [row["line"] for row in dashboard.api("rejected")["rejected"]] == [12, 9, 7]


def test_playback_shows_nothing_before_it_was_known(dashboard, story):
    before, after = around(story.first("breakup_detected"))
    assert [dashboard.api("clouds", at=at)["total"] for at in (before, after)] == [0, 1]
    assert [dashboard.api("clouds", "C1", at=at)["estimated_count"] for at in (after, "")] == [8, 14]
    before, after = around(story.first("site_bias"))
    assert [dashboard.api("sites", SCRIPT_SITE, at=at)["bias_east_arcsec"] for at in (before, after)] == [0.3, 3]
    before, after = around(story.first("track_confirmed", track_id="T2"))
    states = [dashboard.api("tracks", "T2", at=at) for at in (before, after)]
    assert [(each["status"], each["tracklet_count"]) for each in states] == [("tentative", 3), ("confirmed", 4)]
    assert dashboard.api("events", at=after, limit=1)["events"][0]["time"] <= after


def test_merged_track_stands_until_its_merge_and_then_names_its_survivor(dashboard, story):
    before, after = around(story.first("track_merged"))
    assert ["T99" in ids(dashboard.api("tracks", at=at)) for at in (before, after)] == [True, False]
    assert dashboard.api("tracks", "T99") == {"track_id": "T99", "status": "merged", "survivor_id": "T1"}


def test_counts_over_time_follow_the_tracklets_of_each_object(dashboard, story):
    counts = dashboard.api("counts")
    for index in (20, 60, 100, -1):
        time = parse_utc(counts["time"][index]) + 0.001
        seen = Counter(truth.object for truth in story.nights.truth.values() if truth.time <= time)
        sizes = [seen.pop(name, 0) for name in story.objects.values()]
        assert counts["confirmed"][index] == sum(size >= 4 for size in sizes)
        assert counts["tentative"][index] == sum(size in (2, 3) for size in sizes)
        assert counts["uncorrelated"][index] == sizes.count(1) + seen.total()


def test_site_report_counts_its_own_tracklets(dashboard, story):
    own = [each for each in story.assignments.values() if each.site == "PALMA"]
    report = dashboard.api("sites", "PALMA")
    assert report["tracklets"] == len(own) == sum(dashboard.api("activity")["sites"]["PALMA"])
    assert report["linked_share"] == pytest.approx(np.mean([each.status == "confirmed" for each in own]))
    assert (report["sigma_arcsec"], report["noise_arcsec"]) == (0.7, 0.83)
    assert report["residual_rms_arcsec"] == pytest.approx(math.sqrt((0.3**2 + 0.4**2) / 2))
    assert dashboard.api("sites", SILENT_SITE.name)["state"] == "silent"


def test_track_sigmas_agree_with_monte_carlo(dashboard, story):
    orbit, sigma = story.tracks["T1"].orbit, dashboard.api("tracks", "T1")["sigma"]
    scales = np.sqrt(np.diag(orbit.covariance))
    root = np.linalg.cholesky(orbit.covariance / np.outer(scales, scales))
    draws = orbit.mean + scales * (np.random.default_rng(1).standard_normal((3000, 8)) @ root.T)
    orbits = [type(orbit)(orbit.epoch, draw, orbit.covariance) for draw in draws]
    axis, eccentricity, inclination, *_ = np.std([each.keplerian for each in orbits], axis=0)
    radial = np.std([np.linalg.norm(each.state_gcrf[:3]) for each in orbits])
    stated = [sigma[name] for name in ("semi_major_axis_km", "eccentricity", "inclination_deg", "radial_km")]
    assert stated == pytest.approx([axis, eccentricity, math.degrees(inclination), radial], rel=0.06)


@pytest.mark.parametrize("kind", ["tle", "oem"])
def test_download_is_what_export_writes(dashboard, story_folder, tmp_path, kind):
    def undated(text):
        return [line for line in text.splitlines() if not line.startswith("CREATION_DATE")]

    export(OutputFolder(story_folder), kind, tmp_path / f"one.{kind}", ExportOptions(track_ids=("T1",)))
    response = dashboard.request(f"/api/tracks/T1/{kind}")
    assert undated(response.text) == undated((tmp_path / f"one.{kind}").read_text())
    assert response.headers["Content-Disposition"] == f'attachment; filename="T1.{kind}"'


def test_pointings_stand_on_whole_minutes_after_the_time_shown(dashboard, story):
    at = story.first("site_bias").time
    starts = [each["first"]["time"] for each in dashboard.api("tracks", "T1", "pointings", at=at)["passes"]]
    assert {start[16:] for start in starts} == {":00.000Z"}
    assert at[:19] <= min(starts) < dashboard.api("status")["end"]


def test_region_holds_the_true_range_and_links_name_the_same_object(dashboard, story):
    tracklet = next(each for each in story.nights.tracklets if each.tracklet_id == story.loose[-1])
    seen = reduce_tracklet(
        tracklet, next(site for site in story.nights.sites if site.name == tracklet.site)
    ).attributable
    relative = story.nights.truth[tracklet.tracklet_id].state_gcrf - [
        *seen.observer_gcrf_km,
        *seen.observer_velocity_km_s,
    ]
    true_point = relative[:3] @ seen.direction, relative[3:] @ seen.direction
    (edge,) = dashboard.api("tracklets", tracklet.tracklet_id, "region")["outline"]
    assert Polygon(edge).contains_point(true_point)
    assert not Polygon(edge).contains_point((true_point[0], 4.5))  # past the speed of escape
    best = dashboard.api("tracklets", tracklet.tracklet_id, "links")["links"][0]
    assert set() < set(best["tracklet_ids"]) < set(story.loose)
    assert best["range_km"] == pytest.approx(true_point[0], abs=100)


def test_nearest_track_of_a_linked_tracklet_is_its_own(dashboard, story):
    nearest = dashboard.api("tracklets", story.tracks["T1"].tracklet_ids[-1], "links")["nearest_tracks"][0]
    assert nearest["track_id"] == "T1"
    assert nearest["separation_arcsec"] < 4
    assert nearest["rate_difference_arcsec_s"] < 0.2
