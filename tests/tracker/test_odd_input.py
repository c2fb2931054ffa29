"""Valid but odd tracklets never stop the tracker, and never spoil its books or its stored state."""

import contextlib
import os
from collections import Counter

import msgspec
import numpy as np
import pytest

from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.records import Changes
from stream_tracker.messages.settings import CatalogSettings, Settings
from stream_tracker.observations.tracklet import UnusableTrackletError
from stream_tracker.simulation import simulate
from stream_tracker.tracker.tracker import Tracker, TrackerState

replace = msgspec.structs.replace


def spoilt(tracklet, rng):
    first, images = tracklet.images[0], tracklet.images
    late, stretch, size = (
        rng.normal(0, 10.0 ** rng.uniform(-1, 6)),
        10.0 ** rng.uniform(-3, 2.5),
        10.0 ** rng.uniform(-8, -1),
    )
    options = [
        images[:1],
        images[:2],
        images,
        [replace(image, time=image.time + late) for image in images],
        [replace(image, time=first.time + (image.time - first.time) * stretch) for image in images],
        [replace(image, ra_rad=first.ra_rad, dec_rad=first.dec_rad) for image in images],
        [replace(image, dec_rad=np.pi / 2) for image in images],
        [replace(image, sigma_rad=size) for image in images],
        [replace(image, dec_rad=image.dec_rad + float(rng.normal(0, size))) for image in images],
        [replace(image, range_km=1e6 * size) for image in images],
        [replace(image, ra_rad=float(rng.uniform(0, 6)), dec_rad=float(rng.uniform(-1, 1))) for image in images],
    ]
    return replace(tracklet, tracklet_id=tracklet.tracklet_id + "x", images=tuple(options[rng.integers(len(options))]))


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SEEDS", 3))))
def test_odd_tracklets_in_any_order_keep_the_books_straight(seed):
    rng = np.random.default_rng(seed)
    scenario = ("hard", "mixed", "from-orbit")[seed % 3]
    nights = simulate(scenario, objects=30, seed=seed, burns=0.4, prior=0.5 * (seed % 2), prior_error_km=60.0)
    stream = nights.tracklets + [spoilt(each, rng) for each in nights.tracklets if rng.random() < 0.6]
    delay = 10.0 ** rng.uniform(0, 5.3)
    stream.sort(key=lambda each: each.images[0].time + rng.exponential(delay))
    settings = Settings(catalog=CatalogSettings(memory_days=float(rng.choice([1, 15])), lost_after_days=1.0))
    tracker, taken, assignments = Tracker(nights.sites, settings, nights.prior), set(), {}
    for count, each in enumerate(stream):
        with contextlib.suppress(UnusableTrackletError):
            if same_as := getattr(tracker.add(each)[0], "same_as", None):
                assert same_as.rstrip("x") == each.tracklet_id.rstrip("x")
            else:
                taken.add(each.tracklet_id)
        changes = decode(encode(tracker.changes()), Changes)
        assignments |= {assignment.tracklet_id: assignment for assignment in changes.assignments}
        if count % 200 == 199:
            tracker = Tracker.from_state(decode(encode(tracker.state()), TrackerState))
    tracks = tracker.tracks()
    owners = {name: track.track_id for track in tracks if track.status != "tentative" for name in track.tracklet_ids}
    assert set(assignments) == taken
    assert max(Counter(name for track in tracks for name in track.tracklet_ids).values()) == 1
    assert owners == {name: each.track_id for name, each in assignments.items() if each.status == "confirmed"}
