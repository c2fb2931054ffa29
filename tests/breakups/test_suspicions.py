"""A suspected breakup: how it is told, where it has telescopes point, and how it ends."""

import functools
import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stream_tracker.astro.time import parse_utc
from stream_tracker.messages import codec
from stream_tracker.planning.sky_geometry import direction_at, offsets_from
from stream_tracker.planning.view import View
from stream_tracker.replay.run import replay
from stream_tracker.simulation import Breakup, simulate, write_nights
from stream_tracker.tracker.tracker import Tracker, TrackerState

NIGHTS = {"objects": 30, "nights": 5.5}


@functools.cache
def suspected():
    """The nights, how many tracklets it took to raise the suspicion, its event, and the tracker's state then."""
    nights = simulate("breakup", breakups=(Breakup(fragments=60, when=0.41),), **NIGHTS)
    tracker = Tracker(nights.sites)
    for count, tracklet in enumerate(nights.tracklets, 1):
        for event in told(tracker, [tracklet]):
            return nights, count, event, codec.encode(tracker.state())
    pytest.fail("no breakup was suspected")


def told(tracker, tracklets):
    return [event for tracklet in tracklets for event in tracker.add(tracklet) if event.type.startswith("breakup")]


def told_next(tracklets):
    return told(Tracker.from_state(codec.decode(suspected()[-1], TrackerState)), tracklets)


def is_fragment(nights, tracklet_id):
    return "-F" in (nights.truth[tracklet_id].object or "")


def test_suspicion_names_fragments_and_the_alert_bears_it_out():
    nights, count, suspicion, _ = suspected()
    assert suspicion.type == "breakup_suspected"
    assert np.mean([is_fragment(nights, name) for name in suspicion.tracklet_ids]) > 0.6
    assert abs(parse_utc(suspicion.event_time) - nights.breakups[0].time) < 4 * suspicion.event_time_sigma_s
    (alert,) = told_next(nights.tracklets[count : count + 100])
    assert (alert.type, alert.suspicion_id) == ("breakup_detected", suspicion.suspicion_id)


def test_suspicion_is_withdrawn_when_no_more_fragments_come():
    nights, count, suspicion, _ = suspected()
    (end,) = told_next(each for each in nights.tracklets[count:] if not is_fragment(nights, each.tracklet_id))
    assert (end.type, end.suspicion_id, end.reason) == (
        "breakup_withdrawn",
        suspicion.suspicion_id,
        "no_more_fragments",
    )


def test_suspicion_is_withdrawn_when_the_parent_is_seen_whole():
    _, _, suspicion, _ = suspected()
    whole, since = simulate("breakup", breakups=(), **NIGHTS), parse_utc(suspicion.time)
    later = [each for each in whole.tracklets if each.images[0].time > since]
    (end,) = told_next(type(each)(f"whole-{each.tracklet_id}", each.site, each.images) for each in later)
    assert (end.type, end.reason) == ("breakup_withdrawn", "parent_seen")


def write_until_suspected(path):
    nights, count, _, _ = suspected()
    seen = nights.tracklets[:count]
    truth = {each.tracklet_id: nights.truth[each.tracklet_id] for each in seen}
    write_nights(replace(nights, tracklets=seen, received=seen, truth=truth), path / "nights")
    replay([path / "nights/observations.csv"], path / "nights/sites.csv", path / "out")
    return path / "out"


def test_follow_up_points_at_the_fragments_of_a_suspected_breakup(tmp_path):
    nights, count, suspicion, _ = suspected()
    site = next(site for site in nights.sites if site.name == nights.tracklets[count - 1].site)
    command = ["follow-up", write_until_suspected(tmp_path), "--site", site.name, "--from", suspicion.time, "--json"]
    plan = subprocess.run([sys.executable, "-m", "stream_tracker", *command], capture_output=True, check=True)
    looks = [look for look in json.loads(plan.stdout)["looks"] if look["target"] == suspicion.suspicion_id]
    assert looks[0]["rank"] == 1
    view = View(site, [parse_utc(look["time"]) for look in looks])
    truth = view.directions(np.stack([each.states_at(view.times) for each in nights.breakups[0].fragments], axis=1))
    centres = np.array([[direction_at(look["ra_deg"], look["dec_deg"])] for look in looks])
    assert (np.abs(offsets_from(centres, truth)).max(axis=-1) < math.radians(1)).any(axis=0).mean() > 1 / 3
