import numpy as np
import pytest

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.estimation.least_squares.batch import observability_time
from stream_tracker.linking.pairs.optimisation import link_pair
from stream_tracker.messages.codec import decode, encode
from stream_tracker.tracker.tracker import Tracker, TrackerState
from tests.planning.scenes import DUSK, TEIDE, observe, overhead, reduced


def tracklets_of(elements, gaps, prefix="A", seed=1, **options):
    rng = np.random.default_rng(seed)
    return [observe(elements, DUSK + gap, rng, f"{prefix}{at}", **options) for at, gap in enumerate(gaps)]


def tracked(tracklets, tracker=None):
    tracker = tracker or Tracker([TEIDE])
    for tracklet in sorted(tracklets, key=lambda one: one.images[0].time):
        tracker.add(tracklet)
    return tracker


def test_observability_bound_is_worthys_499_seconds():
    assert observability_time(6678) == pytest.approx(499, abs=0.5)


def test_short_arcs_are_tentative_with_masses_until_they_are_observable():
    tracklets = tracklets_of(overhead(), [0, 180, 420, 3 * HOUR, 5 * HOUR])
    tracker = tracked(tracklets[:3])
    [early] = tracker.tracks()
    assert (early.status, len(early.tracklet_ids)) == ("tentative", 3)
    assert early.filter == "particle"
    assert 0 < early.belief < early.plausibility == pytest.approx(1 - early.none_of_these)
    [late] = tracked(tracklets[3:], tracker).tracks()
    assert (late.track_id, late.status, late.belief, len(late.tracklet_ids)) == (early.track_id, "confirmed", None, 5)
    assert late.filter == "ukf"


@pytest.mark.parametrize(("elements", "gap"), [(overhead(), 200), (overhead(26560, 0.005, 55), 90)])
def test_single_images_become_a_tentative_track_and_then_a_confirmed_one(elements, gap):
    images = tracklets_of(elements, [0, gap, 2 * gap, 4 * gap, 12 * gap, 30 * gap, 45 * gap, 60 * gap], images=1)
    tracker = tracked(images[:4])
    [early] = tracker.tracks()
    assert (early.status, len(early.tracklet_ids)) == ("tentative", 4)
    assert early.plausibility > 0.01
    [late] = tracked(images[4:], tracker).tracks()
    assert (late.status, len(late.tracklet_ids)) == ("confirmed", 8)


def test_single_images_of_neighbours_in_the_same_frames_stay_apart():
    gaps = [0, 240, 480, 900]
    neighbours = [overhead(east_deg=10 + 0.3 * at, inclination_deg=1 + at) for at in range(4)]
    images = [one for at, orbit in enumerate(neighbours) for one in tracklets_of(orbit, gaps, "ABCD"[at], at, images=1)]
    found = sorted("".join(name[0] for name in track.tracklet_ids) for track in tracked(images).tracks())
    assert found == ["AAAA", "BBBB", "CCCC", "DDDD"]


def test_images_seconds_apart_count_as_one_sighting():
    images = tracklets_of(overhead(), [start + 10 * at for start in (0, 3 * HOUR) for at in range(3)], images=1)
    assert {track.status for track in tracked(images).tracks()} == {"tentative"}


def test_masses_depend_neither_on_ids_nor_on_a_restart():
    gaps = [0, 200, 400, 700]
    [straight] = tracked(tracklets_of(overhead(), gaps, images=1)).tracks()
    renamed = tracklets_of(overhead(), gaps, "other", images=1)
    restarted = Tracker.from_state(decode(encode(tracked(renamed[:3]).state()), TrackerState))
    [resumed] = tracked(renamed[3:], restarted).tracks()
    assert (resumed.belief, resumed.state) == (straight.belief, straight.state)


def test_pair_test_gives_the_true_count_of_revolutions_first_and_refuses_a_stranger():
    rng = np.random.default_rng(2)
    first, second = reduced(overhead(), DUSK, rng, name="A"), reduced(overhead(), DUSK + 2.1 * DAY, rng, name="B")
    best = link_pair(first, second)[0]
    assert best.revolutions == pytest.approx(2.1 * DAY / 86_164, abs=0.01)
    assert best.probability > 0.9
    assert link_pair(first, reduced(overhead(inclination_deg=8), DUSK + 2.1 * DAY, rng, name="C")) == []
