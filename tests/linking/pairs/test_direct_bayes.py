import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.astro.time import parse_utc
from stream_tracker.linking.pairs.direct_bayes import CatalogPrior, direct_bayes
from stream_tracker.messages.records import SiteRecord
from stream_tracker.messages.settings import LinkingSettings, Settings
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.planning.explain.pair_evidence import weigh_pair
from stream_tracker.tracker.tracker import Tracker
from tests.planning.fujimoto import SITES, nine_objects
from tests.planning.scenes import DUSK, TEIDE, overhead, reduced

LIMITS = OrbitLimits()


def pair(elements, gap, other=None, seed=1):
    rng = np.random.default_rng(seed)
    return reduced(elements, DUSK, rng, name="A"), reduced(
        elements if other is None else other, DUSK + gap, rng, name="B"
    )


def weighed(tracklets, site=TEIDE):
    return weigh_pair(*tracklets, {site.name: SiteRecord(site)}, Settings())


@pytest.mark.parametrize("gap", [2 * HOUR, 43_082, 86_164, 3 * DAY, -5 * HOUR])
def test_both_methods_find_the_true_count_of_revolutions(gap):
    evidence = weighed(pair(overhead(), gap))
    best = evidence.solutions[0]
    assert best.revolutions == pytest.approx(abs(gap) / 86_164, abs=0.02)
    assert best.passes_check
    assert best.bayes_probability > 0.01
    assert best.optimisation_probability > 0.5


@settings(max_examples=12)
@given(st.floats(16_000, 45_000), st.floats(0, 0.55), st.floats(0, 110), st.floats(0.5, 40), st.integers(0, 99))
def test_regions_of_one_object_meet_at_its_own_count(a_km, e, inclination_deg, hours, seed):
    elements = overhead(a_km, e, inclination_deg, 0)
    solutions = direct_bayes(*(one.attributable for one in pair(elements, hours * HOUR, seed=seed)), LIMITS)
    revolutions = elements[MEAN_MOTION] * hours * HOUR / math.tau
    assert min(abs(solution.revolutions - revolutions) for solution in solutions) < 0.3
    assert sum(solution.probability for solution in solutions) == pytest.approx(1)


def test_regions_in_other_planes_do_not_meet():
    tracklets = pair(overhead(), 3 * HOUR, overhead(inclination_deg=12))
    assert direct_bayes(*(one.attributable for one in tracklets), LIMITS) == []


def test_least_squares_refuses_a_neighbour_whose_region_overlaps():
    evidence = weighed(pair(overhead(), 2 * HOUR, overhead(inclination_deg=3.3)))
    assert evidence.overlap is not None
    assert evidence.bayes_probability == evidence.optimisation_probability == 0


def test_catalogue_prior_favours_the_count_where_objects_are_known():
    seen = [one.attributable for one in pair(overhead(), 86_164)]
    known = CatalogPrior(np.array([overhead(inclination_deg=tilt) for tilt in np.linspace(0, 15, 50)]))
    without, with_prior = (
        sum(one.probability for one in direct_bayes(*seen, LIMITS, prior) if abs(one.revolutions - 1) < 0.1)
        for prior in (None, known)
    )
    assert with_prior > 2 * without > 0


def test_worthy_case_3_links_within_its_rounding():
    site = Site("GT-SORT", 33.749, -84.388, 310.0, 200.0)  # angles are printed to 0.1 deg, rates to 0.001 deg/s
    printed = [("02:14:52.590", 82.0, 34.8, 0.007, 0.008), ("04:30:59.979", -156.9, 51.4, 0.012, -0.006)]
    tracklets = []
    for clock, ra, dec, ra_rate, dec_rate in printed:
        time = parse_utc(f"2016-03-30T{clock}")
        images = (Image(time + t, math.radians(ra + ra_rate * t), math.radians(dec + dec_rate * t)) for t in (-60, 60))
        tracklets.append(reduce_tracklet(Tracklet(clock, site.name, tuple(images)), site))
    evidence = weighed(tracklets, site)
    assert evidence.bayes_probability > 0.9
    assert evidence.solutions[0].inclination_deg == pytest.approx(55.7, abs=0.5)
    assert evidence.solutions[0].node_deg == pytest.approx(63.5, abs=0.5)


@pytest.mark.parametrize(("pair_test", "days"), [("direct_bayes", 5), ("optimisation", 5)])
def test_fujimotos_nine_objects_link_without_error(pair_test, days):
    tracker, objects = Tracker(SITES, Settings(linking=LinkingSettings(pair_test=pair_test))), {}
    for name, tracklet in nine_objects(days):
        objects.setdefault(name, set()).add(tracklet.tracklet_id)
        tracker.add(tracklet)
    assert len(objects) == 9
    assert {frozenset(track.tracklet_ids) for track in tracker.tracks()} == set(map(frozenset, objects.values()))
