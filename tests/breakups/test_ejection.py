import functools

import msgspec
import numpy as np
import pytest
from scipy import stats

from stream_tracker.astro.elements import elements_from_state, semi_major_axis
from stream_tracker.breakups import ejection
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.fragments import Fragments
from stream_tracker.breakups.sightings import sighting_of
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.simulation import Breakup, simulate

SCENARIOS = {"geo": "breakup", "heo": "breakup-heo", "leo": "breakup-leo"}


@functools.cache
def scene(regime):
    """The true origin, and for the first day's sightings of fragments their rows, objects and true delta-vs."""
    nights = simulate(SCENARIOS[regime], objects=12, nights=2, breakups=(Breakup(regime, 60, when=0.5),))
    breakup, sites = nights.breakups[0], {site.name: site for site in nights.sites}
    seen = [each for each in nights.tracklets if "-F" in (nights.truth[each.tracklet_id].object or "")]
    reduced = [reduce_tracklet(each, sites[each.site]).attributable for each in seen]
    objects = [nights.truth[each.tracklet_id].object for each in seen]
    true = {name: nights.bodies[name].state_at(breakup.time + 1e-3)[3:] - breakup.state_gcrf[3:] for name in objects}
    origin = Origin(
        time=breakup.time,
        state_gcrf=breakup.state_gcrf,
        delta_v_scale_km_s=0.025,
        sigma_time_s=1,
        slack_km=1,
        slack_s=1,
    )
    rows = np.array([sighting_of(each, Calibration()) for each in reduced])
    return origin, rows, objects, np.array([true[name] for name in objects])


@pytest.mark.parametrize("regime", SCENARIOS)
def test_one_tracklet_gives_the_true_kick_within_its_stated_error(regime):
    origin, rows, _, true = scene(regime)
    fits = origin.fit_each(rows)
    errors = fits[:, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE] - true
    covariances = fits[:, ejection.DELTA_V_COVARIANCE :].reshape(-1, 3, 3) + 0.002**2 * np.eye(3)
    squares = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1)
    assert len(rows) > 30
    assert np.mean(squares < stats.chi2(3).ppf(0.99)) > 0.9
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.010


def test_membership_statistic_has_about_one_degree_of_freedom():
    origin, rows, _, _ = scene("geo")
    assert np.median(origin.fit_each(rows)[:, ejection.CHI_SQUARE]) == pytest.approx(stats.chi2(1).median(), abs=0.25)


def test_kick_prior_is_the_students_t_that_it_claims():
    origin, rows, _, _ = scene("geo")
    wide = msgspec.structs.replace(origin, delta_v_scale_km_s=0.1)
    narrow, broad = origin.fit_each(rows), wide.fit_each(rows)
    delta_v = broad[:, ejection.DELTA_V : ejection.DELTA_V_COVARIANCE]
    ratios = [stats.multivariate_t(shape=scale**2 * np.eye(3), df=2).logpdf(delta_v) for scale in (0.025, 0.1)]
    found = narrow[:, ejection.LOG_DENSITY] - broad[:, ejection.LOG_DENSITY]
    assert np.median(np.abs(found - (ratios[0] - ratios[1]))) < 0.2


@pytest.mark.parametrize("regime", SCENARIOS)
def test_sightings_are_grouped_by_their_fragment(regime):
    origin, rows, objects, _ = scene(regime)
    groups = Fragments()
    for index, (row, fit) in enumerate(zip(rows, origin.fit_each(rows), strict=True)):
        if fit[ejection.LOG_DENSITY] > ejection.IMPOSSIBLE:
            groups.take(origin, str(index), row, fit, 1.0)
    pure = [len({objects[int(name)] for name in group.tracklet_ids}) == 1 for group in groups]
    assert len(groups) == pytest.approx(len(set(objects)), rel=0.1)
    assert np.mean(pure) > 0.9


def test_known_site_errors_are_taken_out_of_a_sighting():
    nights = simulate("geo-small", objects=2, nights=1)
    tracklet = nights.tracklets[0]
    site = next(site for site in nights.sites if site.name == tracklet.site)
    wrong = [
        msgspec.structs.replace(image, time=image.time + 2, dec_rad=image.dec_rad + 5e-5) for image in tracklet.images
    ]
    seen = reduce_tracklet(msgspec.structs.replace(tracklet, images=tuple(wrong)), site).attributable
    elements = elements_from_state(nights.bodies[nights.truth[tracklet.tracklet_id].object].state_at(seen.epoch))

    def miss_km(calibration):
        row = np.array(sighting_of(seen, calibration))
        return np.hypot(*ejection.sighting_misses(tuple(elements), semi_major_axis(elements[0]), row)[:2])

    assert miss_km(Calibration()) > 5
    assert miss_km(Calibration(north_rad=5e-5, clock_s=2)) < 0.5
