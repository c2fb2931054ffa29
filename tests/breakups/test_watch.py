"""Breakups through the whole tracker."""

import functools
import json
import subprocess
import sys
from collections import Counter

import msgspec
import numpy as np
import pytest

from benchmarks.breakup_scenes import with_family, without_breakup
from benchmarks.breakups import distances
from benchmarks.scoring import Run, score
from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.extent.ellipsoids import squared_distances
from stream_tracker.messages import codec
from stream_tracker.messages.breakup_settings import BreakupSettings
from stream_tracker.messages.events import AnyEvent, standing_suspicions
from stream_tracker.messages.settings import Settings
from stream_tracker.replay.run import replay
from stream_tracker.simulation import Breakup, simulate, write_nights
from stream_tracker.tracker.tracker import Tracker, TrackerState

SMALL = {"objects": 40, "nights": 5}
SCENES = {
    "geo": ("breakup", SMALL | {"breakups": (Breakup(fragments=60, when=0.45),)}),
    "first night": ("breakup-first-night", {"objects": 40, "breakups": (Breakup(fragments=120),)}),
    "twenty": ("breakup", SMALL | {"seed": 2, "breakups": (Breakup(fragments=20, when=0.45),)}),
    "eccentric": ("breakup-heo", SMALL | {"breakups": (Breakup("heo", 40, when=0.55),)}),
    "low": ("breakup-leo", SMALL | {"breakups": (Breakup("leo", 30, when=0.7),)}),
    "unknown parent": ("breakup", SMALL | {"breakups": (Breakup(fragments=60, when=0.45, parent_seen=False),)}),
    "two": ("two-breakups", {"objects": 40, "breakups": (Breakup("geo", 50, 0.33), Breakup("geo", 40, 0.6))}),
}


@functools.cache
def tracked(scene):
    nights = simulate(SCENES[scene][0], **SCENES[scene][1])
    run = Run.from_nights(nights)
    return nights, run, score(nights, run)


def events(run, kind):
    return [event for event in run.events if event["type"] == kind]


@pytest.mark.parametrize("scene", ["geo", "twenty", "eccentric", "low"])
def test_breakup_is_noticed_timed_counted_and_catalogued(scene):
    _, run, figures = tracked(scene)
    assert figures["clusters"] == len(events(run, "breakup_detected")) == 1
    assert figures["parent_named"]
    assert figures["event_time_error_s"] < 120
    assert figures["cluster_age_hours"] < 3
    assert figures["count_ratio"] == pytest.approx(1, abs=0.15)
    assert figures["fragments_catalogued"] > 0.9
    assert figures["precision"] > 0.99


def test_first_night_gives_the_time_the_count_and_the_shape():
    nights, run, figures = tracked("first night")
    (cloud,) = run.clusters
    assert cloud["catalogued_count"] < 0.6 * cloud["estimated_count"]
    assert figures["event_time_error_s"] < min(600, 4 * cloud["event_time_sigma_s"])
    assert figures["count_ratio"] == pytest.approx(1, abs=0.15)
    assert figures["bhattacharyya"] < 0.3
    held = [row for row in run.assignments if row["status"] == "cluster"]
    of_fragments = [row for row in run.assignments if "-F" in (nights.truth[row["tracklet_id"]].object or "")]
    assert np.mean([row in of_fragments for row in held]) > 0.95
    assert np.mean([row["status"] == "uncorrelated" for row in of_fragments]) < 0.05
    assert {row["cluster_id"] for row in held} == {cloud["cluster_id"]}


def test_first_night_is_described_before_any_fragment_has_a_track():
    _, run, _ = tracked("first night")
    assert run.clusters[0]["catalogued_count"] < 5
    assert sum(row["status"] == "cluster" for row in run.assignments) > 100


@pytest.mark.parametrize("scene", ["geo", "twenty", "eccentric", "low"])
def test_alert_comes_by_the_eighth_tracklet_or_in_half_an_hour(scene):
    nights, run, figures = tracked(scene)
    times = sorted(truth.time for truth in nights.truth.values() if "-F" in (truth.object or ""))
    assert figures["alert_delay_minutes"] <= max(30, (times[7] - times[0]) / 60 + 1)
    assert standing_suspicions(msgspec.convert(run.events, list[AnyEvent])) == []


def test_filter_alone_describes_the_first_night_and_grows_surer():
    nights, _, _ = tracked("first night")
    tracker, records = Tracker(nights.sites), []
    for tracklet in nights.tracklets:
        tracker.add(tracklet)
        records += tracker.changes().clusters
    first, last = records[0], records[-1]
    assert distances(nights, last)["filter"] < 0.15
    assert last.extent_relative_sigma < 0.5 * first.extent_relative_sigma
    assert (
        last.centroid_covariance[MEAN_MOTION][MEAN_MOTION] < 0.5 * first.centroid_covariance[MEAN_MOTION][MEAN_MOTION]
    )


def test_parent_is_retired_and_fragments_tracks_carry_the_cluster_id():
    nights, run, _ = tracked("geo")
    (cloud,) = run.clusters
    for track in run.tracks:
        is_fragment = "-F" in (nights.truth[track["tracklet_ids"][-1]].object or "")
        assert (track["status"] == "broken_up") == (track["track_id"] == cloud["parent_track_id"])
        if track["status"] == "confirmed":
            assert track["cluster_id"] == (cloud["cluster_id"] if is_fragment else None)


def test_extent_holds_the_true_fragments_about_their_centroid():
    nights, run, figures = tracked("geo")
    (cloud,), breakup = run.clusters, nights.breakups[0]
    epoch, centroid, extent = parse_utc(cloud["epoch"]), np.array(cloud["centroid"]), np.array(cloud["extent"])
    true = elements_from_state(np.array([body.state_at(epoch) for body in breakup.fragments]))
    expected = elements_from_state(breakup.state_gcrf)[LONGITUDE] + true[:, MEAN_MOTION] * (epoch - breakup.time)
    true[:, LONGITUDE] += 2 * np.pi * np.round((expected - true[:, LONGITUDE]) / (2 * np.pi))
    squares = squared_distances(true - centroid, extent)
    assert np.mean(squares < 1.5**2) > 0.85
    assert np.quantile(squares, 0.9) > 0.1
    assert squared_distances(true.mean(axis=0, keepdims=True) - centroid, extent) < 0.1
    assert figures["bhattacharyya"] < 0.1


def test_parent_without_a_track_is_null():
    _, run, figures = tracked("unknown parent")
    assert [event["parent_track_id"] for event in events(run, "breakup_detected")] == [None]
    assert [cloud["parent_track_id"] for cloud in run.clusters] == [None]
    assert figures["event_time_error_s"] < 120
    assert figures["count_ratio"] == pytest.approx(1, abs=0.15)
    assert "broken_up" not in {track["status"] for track in run.tracks}


def test_two_clouds_live_at_once():
    _, _, figures = tracked("two")
    assert figures["clusters"] == 2
    for cloud in figures["breakups"]:
        assert cloud["parent_named"]
        assert cloud["count_ratio"] == pytest.approx(1, abs=0.15)


def test_restarts_change_no_event_and_no_cloud():
    nights, run, _ = tracked("two")
    tracker, seen = Tracker(nights.sites), []
    for index, tracklet in enumerate(nights.tracklets):
        seen += tracker.add(tracklet)
        if index % 97 == 0 or any(event.type == "breakup_detected" for event in seen[-3:]):
            tracker = Tracker.from_state(codec.decode(codec.encode(tracker.state()), TrackerState))
    assert msgspec.to_builtins(seen) == run.events
    assert msgspec.to_builtins(tracker.clusters()) == run.clusters


def test_every_update_is_among_the_changes():
    nights, _, _ = tracked("first night")
    tracker, updates = Tracker(nights.sites), 0
    for tracklet in nights.tracklets:
        counts = [event.estimated_count for event in tracker.add(tracklet) if event.type == "cluster_updated"]
        assert [cloud.estimated_count for cloud in tracker.changes().clusters] == counts[-1:]
        updates += len(counts)
    assert updates > 3


def test_cloud_ends_after_its_days_and_keeps_its_record():
    nights, _, _ = tracked("geo")
    run = Run.from_nights(nights, settings=Settings(breakups=BreakupSettings(follow_days=1)))
    (cloud,) = run.clusters
    assert parse_utc(cloud["epoch"]) < nights.breakups[0].time + 25 * HOUR


def test_watch_can_be_switched_off():
    nights, _, _ = tracked("first night")
    assert Run.from_nights(nights, settings=Settings(breakups=BreakupSettings(enabled=False))).clusters == []


@pytest.mark.parametrize(
    "changes",
    [{"objects": 900, "nights": 1}, {"objects": 60, "clutter": 5.0}, {"objects": 300, "cloud": 0.75, "nights": 4}],
    ids=["cold start with co-located satellites", "clutter", "sites back from cloud"],
)
def test_no_alarm_without_a_breakup(changes):
    run = Run.from_nights(simulate("geo-survey", **changes))
    assert len(events(run, "tracklet_uncorrelated")) > 500
    assert run.clusters == events(run, "breakup_detected") == []


@pytest.mark.parametrize("seed", [11, 12], ids=["comes into view", "cold start"])
@pytest.mark.parametrize("kind", ["low debris", "eccentric debris", "train"])
def test_no_alarm_for_a_family(kind, seed):
    run = Run.from_nights(with_family(kind, seed, objects=50, nights=2))
    assert len(events(run, "tracklet_uncorrelated")) > 30
    assert run.clusters == events(run, "breakup_detected") == []


def test_no_alarm_for_a_sites_bad_night():
    nights = without_breakup(9)
    run, (start, _) = Run.from_nights(nights), nights.scenario.span
    late = [event for event in events(run, "tracklet_uncorrelated") if parse_utc(event["time"]) > start + 48 * HOUR]
    assert max(Counter(event["site"] for event in late).values()) > 50
    assert events(run, "breakup_suspected") == events(run, "breakup_detected") == []


def test_no_alarm_from_an_observer_in_orbit():
    run = Run.from_nights(simulate("from-orbit"))
    assert events(run, "breakup_suspected") == events(run, "breakup_detected") == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("breakup")
    write_nights(tracked("first night")[0], path / "nights")
    replay([path / "nights/observations.csv"], path / "nights/sites.csv", path / "out")
    return path / "out"


def plot(*arguments):
    return subprocess.run([sys.executable, "-m", "stream_tracker", "plot", *arguments], capture_output=True, text=True)


def test_plot_draws_the_cloud_of_a_replay(folder, tmp_path):
    cloud = json.loads((folder / "clusters.jsonl").read_text())
    assert plot(folder, "--out", tmp_path / "cloud.svg").returncode == 0
    picture = (tmp_path / "cloud.svg").read_text()
    for words in ("Gabbard diagram", "Extent", "On the sky", f"track {cloud['parent_track_id']}"):
        assert words in picture


@pytest.mark.parametrize(("flags", "cause"), [(["--cluster", "B9"], "choose from B0001"), (["--out", "a.doc"], ".png")])
def test_plot_says_what_it_can_draw(folder, flags, cause):
    result = plot(folder, *flags)
    assert result.returncode == 2
    assert cause in result.stderr
