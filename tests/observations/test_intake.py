import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.directions import angles_of
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.tracklet import Image, Tracklet, UnusableTrackletError
from tests.observations.passes import EPOCH, GROUND, ORBITER, Pass

GEO_KM, MEO_KM, LEO_KM = 35_786, 20_200, 900
INERTIAL = replace(GROUND, angles="inertial")

PASSES = {
    "two images": (GEO_KM, 2, 20),
    "geo": (GEO_KM, 5, 40),
    "geo for an hour": (GEO_KM, 30, HOUR),
    "meo": (MEO_KM, 7, 40),
    "meo for twenty minutes": (MEO_KM, 20, 1200),
    "leo": (LEO_KM, 7, 40),
    "leo in four images": (LEO_KM, 4, 40),
    "leo video": (LEO_KM, 100, 120),
    "geo from orbit": (GEO_KM, 6, 40, ORBITER),
    "geo from orbit for ten minutes": (GEO_KM, 20, 600, ORBITER),
}
EVERY_PASS = pytest.mark.parametrize("shape", PASSES.values(), ids=PASSES)


def noisy(a_pass, count, sigma=1.0):
    return np.random.default_rng(5).normal(0, sigma, (count, len(a_pass.times), 2))


def from_degrees(*places, step=16.0):
    images = (Image(EPOCH + step * index, *np.radians(place)) for index, place in enumerate(places))
    return reduce_tracklet(Tracklet("T", INERTIAL.name, tuple(images)), INERTIAL)


@EVERY_PASS
def test_normal_points_keep_the_curvature_of_an_exact_arc(shape):
    a_pass = Pass(*shape)
    reduced = reduce_tracklet(a_pass.tracklet(), a_pass.site)
    assert reduced.outliers == ()
    assert np.abs(a_pass.point_errors(reduced)).max() < 0.3
    assert np.sum(reduced.points[:, point.SIGMA] ** -2) == pytest.approx(len(a_pass.times) / ARCSEC**2)


@EVERY_PASS
def test_normal_points_have_honest_and_independent_errors(shape):
    a_pass = Pass(*shape)
    reductions = [reduce_tracklet(a_pass.tracklet(noise), a_pass.site) for noise in noisy(a_pass, 300)]
    errors = [a_pass.point_errors(each) for each in reductions]
    assert np.mean(np.concatenate(errors) ** 2) == pytest.approx(1, abs=0.12)
    assert np.mean([np.mean(each[0] * each[1]) for each in errors]) == pytest.approx(0, abs=0.15)
    assert sum(len(each.outliers) for each in reductions) <= 0.003 * 300 * len(a_pass.times)


@pytest.mark.parametrize("name", [name for name in PASSES if name != "leo in four images"])
def test_attributable_has_honest_sigmas(name):
    """Four images cannot follow a low pass exactly: only their normal points are free of bias."""
    a_pass, errors = Pass(*PASSES[name]), []
    for noise in noisy(a_pass, 300):
        found = reduce_tracklet(a_pass.tracklet(noise), a_pass.site).attributable
        sights = a_pass.sights(found.epoch + np.array([-0.25, 0, 0.25]))
        before, now, after = (
            sights / np.linalg.norm(sights, axis=1, keepdims=True) @ np.transpose([found.east, found.north])
        )
        errors.append([now / found.sigma_rad, (2 * (after - before) - found.rate_rad_s) / found.sigma_rate_rad_s])
    assert np.sqrt(np.mean(np.square(errors), axis=(0, 2))) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize("name", ["geo for an hour", "meo for twenty minutes", "leo video"])
def test_a_long_arc_measures_its_acceleration(name):
    a_pass = Pass(*PASSES[name])
    found = reduce_tracklet(a_pass.tracklet(), a_pass.site).attributable
    sights = a_pass.sights(found.epoch + np.array([-0.5, 0, 0.5]))
    bend = [4, -8, 4] @ (sights / np.linalg.norm(sights, axis=1, keepdims=True))
    expected = np.array([found.east, found.north]) @ bend
    assert np.linalg.norm(expected) > 10 * found.sigma_acceleration_rad_s2 > 0
    assert found.acceleration_rad_s2 == pytest.approx(expected, abs=found.sigma_acceleration_rad_s2)


def test_curvature_below_the_noise_is_not_claimed():
    found = reduce_tracklet(Pass(GEO_KM, 3, 144).tracklet(), GROUND).attributable
    assert math.hypot(*found.acceleration_rad_s2) <= found.sigma_acceleration_rad_s2


@pytest.mark.parametrize("name", ["geo", "meo", "geo for an hour", "leo video"])
def test_an_outlier_is_dropped_wherever_it_stands(name):
    a_pass, right = Pass(*PASSES[name]), 0
    for index, noise in enumerate(noisy(a_pass, 100)):
        noise[index % len(noise)] += (50, -30)
        right += reduce_tracklet(a_pass.tracklet(noise), a_pass.site).outliers == (index % len(noise),)
    assert right >= 96


@pytest.mark.parametrize("images", [3, 4, 5, 7])
@pytest.mark.parametrize("size_arcsec", [20, 90])
def test_a_tracklet_with_an_outlier_stays_honest(images, size_arcsec):
    a_pass, errors = Pass(GEO_KM, images, 40), []
    for index, noise in enumerate(noisy(a_pass, 200)):
        noise[index % images, 0] += size_arcsec
        errors.append(np.sum(a_pass.point_errors(reduce_tracklet(a_pass.tracklet(noise), GROUND)) ** 2))
    far_beyond_four_degrees_of_freedom = 30
    assert np.mean(np.array(errors) > far_beyond_four_degrees_of_freedom) < 0.05


def test_outliers_that_hide_each_other_are_all_dropped():
    a_pass = Pass(GEO_KM, 20, 200)
    noise = noisy(a_pass, 1)[0]
    noise[[3, 4, 15]] += [[60, 0], [55, 10], [0, -70]]
    assert reduce_tracklet(a_pass.tracklet(noise), GROUND).outliers == (3, 4, 15)


def test_understated_noise_shows_in_the_scatter_and_costs_few_images():
    a_pass = Pass(GEO_KM, 10, 90)
    reductions = [reduce_tracklet(a_pass.tracklet(noise), GROUND) for noise in noisy(a_pass, 200, sigma=3.0)]
    scatter = sum(each.scatter for each in reductions) / sum(each.scatter_freedom for each in reductions)
    assert math.sqrt(scatter) == pytest.approx(3, rel=0.1)
    assert np.mean([len(each.outliers) for each in reductions]) < 0.3


def test_an_images_own_sigma_outranks_the_sites():
    found = reduce_tracklet(Pass(GEO_KM, 4, 30).tracklet(sigma_rad=6 * ARCSEC), GROUND).attributable
    assert found.sigma_rad == pytest.approx(3 * ARCSEC)


@pytest.mark.parametrize("name", ["geo", "meo for twenty minutes", "leo", "leo video"])
@pytest.mark.parametrize("every", [1, 3], ids=["on every image", "on some images"])
def test_ranges_are_kept_with_honest_sigmas(name, every):
    a_pass, random, errors = Pass(*PASSES[name]), np.random.default_rng(6), []
    for noise in noisy(a_pass, 150):
        measured = random.normal(a_pass.exact[2], 0.01)
        ranges = [None if index % every else value for index, value in enumerate(measured)]
        points = reduce_tracklet(a_pass.tracklet(noise, ranges, sigma_range_km=0.01), GROUND).points
        points = points[points[:, point.RANGE] > 0]
        assert len(points) >= 2
        true = np.linalg.norm(a_pass.sights(points[:, point.TIME]), axis=1)
        errors += list((points[:, point.RANGE] - true) / points[:, point.SIGMA_RANGE])
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("shape", [(2, 20), (6, 40), (20, 600)])
def test_an_observer_in_orbit_gets_its_state_from_its_positions(shape):
    a_pass, ten_meters, one_meter_a_second = Pass(GEO_KM, *shape, ORBITER), 0.01, 0.001
    found = reduce_tracklet(a_pass.tracklet(), ORBITER).attributable
    before, now, after = a_pass.observers(found.epoch + np.array([-0.5, 0, 0.5]))
    assert found.observer_velocity_km_s == pytest.approx(after - before, abs=one_meter_a_second)
    assert found.observer_gcrf_km == pytest.approx(now, abs=ten_meters if shape[0] > 2 else 0.5)


def test_a_single_image_has_a_direction_and_no_rates():
    a_pass = Pass(GEO_KM, 1, 0)
    reduced = reduce_tracklet(a_pass.tracklet(), GROUND)
    assert not reduced.attributable.has_rates
    assert a_pass.point_errors(reduced) == pytest.approx(np.zeros((1, 2)), abs=0.01)


def test_tracklet_across_zero_right_ascension_keeps_its_rate():
    found = from_degrees((359.95, 0), (0.0167, 0), (0.0833, 0)).attributable
    assert np.array(found.rate_rad_s) / ARCSEC == pytest.approx([15, 0], abs=0.01)
    assert math.degrees(angles_of(found.direction)[0]) == pytest.approx(0.0167, abs=1e-4)


def test_tracklet_over_the_pole_moves_uniformly():
    reduced = from_degrees((10, 89.98), (10, 89.995), (190, 89.99))
    assert (reduced.outliers, reduced.scatter) == ((), pytest.approx(0, abs=1e-3))
    assert np.degrees(reduced.attributable.rate_rad_s) * 16 == pytest.approx([0, 0.015], abs=1e-7)


def test_a_wrong_angles_setting_moves_the_tracklet_by_annual_aberration():
    tracklet = Pass(GEO_KM, 5, 40).tracklet()
    right, wrong = reduce_tracklet(tracklet, GROUND), reduce_tracklet(tracklet, INERTIAL)
    shift = np.array([right.attributable.east, right.attributable.north]) @ wrong.attributable.direction
    stated = right.points[:, [point.ABERRATION_EAST, point.ABERRATION_NORTH]].mean(axis=0)
    assert 15 < np.linalg.norm(shift) / ARCSEC < 20.9
    assert -shift == pytest.approx(stated, abs=0.01 * ARCSEC)


@given(st.permutations(range(6)))
def test_the_order_of_images_does_not_matter(order):
    a_pass = Pass(MEO_KM, 6, 40)
    tracklet = a_pass.tracklet(noisy(a_pass, 1)[0])
    shuffled = replace(tracklet, images=tuple(tracklet.images[index] for index in order))
    assert reduce_tracklet(shuffled, GROUND).attributable == reduce_tracklet(tracklet, GROUND).attributable


@given(st.lists(st.tuples(st.floats(0, 6 * HOUR), st.floats(0, 6.28), st.floats(-1.57, 1.57)), min_size=1, max_size=25))
def test_any_images_give_finite_numbers_or_a_refusal(rows):
    tracklet = Tracklet("T", GROUND.name, tuple(Image(EPOCH + time, ra, dec) for time, ra, dec in rows))
    try:
        reduced = reduce_tracklet(tracklet, GROUND)
    except UnusableTrackletError:
        return
    found = reduced.attributable
    assert np.isfinite([*found.direction, *found.rate_rad_s, found.sigma_rad, found.sigma_rate_rad_s]).all()
    assert (reduced.points[:, point.SIGMA] > 0).all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"ra_rad": math.nan}, "right ascension"),
        ({"dec_rad": 1.6}, "declination"),
        ({"time": math.inf}, "between the years"),
        ({"time": EPOCH}, "same time"),
        ({"time": EPOCH + 7 * HOUR}, "span 7.0 h"),
        ({"sigma_rad": 0.0}, "sigma"),
        ({"range_km": -1.0}, "the range"),
        ({"observer_gcrf_km": (7e6, 0, 0)}, "must be in km"),
    ],
)
def test_an_unusable_image_is_refused_with_its_cause(fields, cause):
    images = Image(EPOCH, 1.0, 0.1), replace(Image(EPOCH + 10, 1.001, 0.1), **fields)
    with pytest.raises(UnusableTrackletError, match=cause):
        reduce_tracklet(Tracklet("T", GROUND.name, images), GROUND)


def test_an_observer_in_orbit_must_give_its_position():
    with pytest.raises(UnusableTrackletError, match="obs_x_km"):
        reduce_tracklet(Pass(GEO_KM, 3, 20).tracklet(), ORBITER)
