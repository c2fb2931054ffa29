import math

import numpy as np
import pytest

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.linking.linker import Linker
from stream_tracker.linking.pairs.optimisation import mixture_starts, pool_of
from stream_tracker.linking.pairs.starts import PARTNER, PROMISE
from stream_tracker.messages.codec import encode
from stream_tracker.messages.exchange import Calibrated, Claimed, Uncorrelated
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.simulation import simulate
from tests.tracks import NIGHTS, SITE, overhead, reduced


def pooled(seen):
    linker = Linker()
    linker.apply(Calibrated(SITE.name, Calibration()))
    for each in seen:
        linker.apply(Uncorrelated(each, admissible_region(each.attributable, OrbitLimits())))
    return linker


@pytest.mark.parametrize("gap", [43_082, 86_164, 3 * DAY], ids=["half a turn", "a whole turn", "three days"])
@pytest.mark.parametrize("inclination", [0.0, 5.0])
def test_collinear_positions_link_on_the_right_count_of_revolutions(gap, inclination):
    orbit = overhead(e=0.0, inclination_deg=inclination)
    best = pooled(reduced(orbit, [0, gap])).search("a1").hypotheses[0]
    assert best.tracklet_ids == ("a0", "a1")
    assert best.orbit.mean[0] == pytest.approx(orbit.mean[0], rel=0.01)


@pytest.mark.parametrize(
    "orbit",
    [overhead(26560, 0.7, 63), overhead(24400, 0.72, 7), overhead(41000, 0.15, 10), overhead(26560, 0.005, 55)],
    ids=["molniya", "transfer", "eccentric near GEO", "navigation"],
)
def test_every_kind_of_orbit_grows_to_a_hypothesis_of_four(orbit):
    period = 6.283185 / orbit.mean[0]
    best = pooled(reduced(orbit, [period * turns for turns in (-0.1, 0.1, 2.05, 3.9)])).search("a3").hypotheses[0]
    assert best.tracklet_ids == ("a0", "a1", "a2", "a3")
    assert best.probability > 0.99


def test_objects_in_different_planes_do_not_link():
    seen = reduced(overhead(inclination_deg=3), [0]) + reduced(overhead(inclination_deg=9), [3 * HOUR], prefix="b")
    assert pooled(seen).search("b0").hypotheses == ()


def test_two_tracklets_in_the_same_images_are_two_objects():
    seen = reduced(overhead(), [0]) + reduced(overhead(), [0], prefix="b", seed=1)
    assert pooled(seen).search("b0").hypotheses == ()


def test_twins_share_the_probability_of_a_link():
    twins = [reduced(overhead(east_deg=east), [0], prefix=name)[0] for east, name in ((0, "a"), (0.001, "b"))]
    best = pooled([*twins, *reduced(overhead(), [4 * HOUR], prefix="c")]).search("c0").hypotheses[0]
    assert 0.4 < best.probability < 0.6


def test_a_claimed_tracklet_is_no_longer_offered():
    linker = pooled(reduced(overhead(), NIGHTS[:3]))
    linker.apply(Claimed(("a0", "never seen")))
    assert linker.search("a2").hypotheses[0].tracklet_ids == ("a1", "a2")
    assert linker.search("a0").hypotheses == ()


def test_a_full_pool_offers_the_starts_that_each_pair_would_alone():
    nights = simulate("mixed", objects=40, nights=2, seed=4)
    sites = {site.name: site for site in nights.sites}
    seen = [reduce_tracklet(each, sites[each.site]) for each in nights.tracklets]
    pool = pool_of(seen, Settings(), {})
    for each in seen[::2]:  # enough to compact it
        pool.remove(each.tracklet_id)
    assert len(pool.table.tracklets) < len(seen)
    compared = 0
    for one in seen[1::16]:
        starts = np.concatenate(pool.starts(pool.table.row_of[one.tracklet_id], math.inf))
        for other in seen[1::2]:
            among = starts[starts[:, PARTNER] == pool.table.row_of[other.tracklet_id], PROMISE]
            alone = mixture_starts(pool_of([one, other], Settings(), {}))[:, PROMISE] if other is not one else []
            assert sorted(among) == pytest.approx(sorted(alone), rel=1e-6)
            compared += len(among)
    assert compared > 20


def test_a_linker_that_was_told_of_a_sites_noise_answers_like_one_that_always_knew():
    nights = simulate("mixed", objects=30, nights=2, seed=4)
    sites = {site.name: site for site in nights.sites}
    seen = [reduce_tracklet(each, sites[each.site]) for each in nights.tracklets]
    linker = pooled(seen)
    before = [encode(linker.search(each.tracklet_id)) for each in seen]
    for site in sites:
        linker.apply(Calibrated(site, Calibration(noise_scale=2.0, drift_rad=1e-5)))
    fresh = Linker.from_state(linker.state())
    after = [encode(linker.search(each.tracklet_id)) for each in seen]
    assert before != after == [encode(fresh.search(each.tracklet_id)) for each in seen]
