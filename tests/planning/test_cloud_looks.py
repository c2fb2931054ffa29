import math

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.planning.follow_up import plan_looks
from stream_tracker.planning.sky_geometry import direction_at, offsets_from
from stream_tracker.planning.targets import cloud_target
from stream_tracker.planning.view import View
from stream_tracker.simulation import Breakup, simulate
from stream_tracker.tracker.tracker import Tracker


def test_the_looks_at_a_young_cloud_catch_a_third_of_its_fragments():
    nights = simulate("breakup-first-night", objects=20, breakups=(Breakup(fragments=120),))
    tracker, fragments = Tracker(nights.sites), nights.breakups[0].fragments
    for tracklet in nights.tracklets:
        tracker.add(tracklet)
    (cloud,), caught = tracker.clusters(), []
    times = parse_utc(cloud.epoch) + np.arange(0, DAY, 1800.0)
    for site in nights.sites:
        view = View(site, times[View(site, times).dark])
        if looks := plan_looks([cloud_target(cloud, view, tracker.settings)], view, 2.0, 50):
            then = View(site, [parse_utc(look.time) for look in looks])
            truth = then.directions(np.stack([fragment.states_at(then.times) for fragment in fragments], axis=1))
            centres = np.array([[direction_at(look.ra_deg, look.dec_deg)] for look in looks])
            caught.append((np.abs(offsets_from(centres, truth)).max(axis=-1) < math.radians(1)).any(axis=0).mean())
    assert min(caught) > 1 / 3
