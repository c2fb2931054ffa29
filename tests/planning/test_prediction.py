import math

import numpy as np
import pytest
from matplotlib.path import Path

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.admissible_regions.propagated import propagate_region, sample_region
from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.fields import cover
from stream_tracker.planning.pointings import CHI_SQUARE_99, point_at
from stream_tracker.planning.prediction import predict_orbit, predict_region, propagated_samples, region_samples
from stream_tracker.planning.sky_geometry import direction_at, directions_of, offsets_from
from stream_tracker.planning.view import View
from tests.planning.scenes import DUSK, TEIDE, orbit_of, overhead, reduced

LIMITS = OrbitLimits()


def toward(entry):
    return direction_at(entry.ra_deg, entry.dec_deg)


def seen(view, elements):
    return view.directions(state_from_elements(elements)[None])[0]


def propagated_one_by_one(orbits, epoch, time):
    return np.array([propagate_bundle(orbit[None], epoch, [time])[0, 0] for orbit in orbits])


def share_in_fields(fields, field_deg, directions):
    inside = [
        np.abs(offsets_from(toward(one), directions)).max(axis=1) <= math.radians(field_deg) / 2 for one in fields
    ]
    return np.any(inside, axis=0).mean()


def test_curved_region_holds_the_monte_carlo_that_the_linear_ellipse_loses():
    orbit = orbit_of(overhead(inclination_deg=12), (3e-7, 2e-5, 2e-5, 2e-5, 2e-5, 1e-5, 0.002, 0.002))
    view, rng = View(TEIDE, [DUSK + 3 * DAY]), np.random.default_rng(1)
    drawn = orbit.mean + rng.normal(size=(1000, 8)) * np.sqrt(np.diag(orbit.covariance))
    [linear], [curved] = point_at(orbit, view), predict_orbit(orbit, view)
    directions = seen(view, propagated_one_by_one(drawn, DUSK, view.times[0]))
    offsets = offsets_from(toward(curved), directions)

    def share_in_ellipse(pointing):
        weights = np.linalg.inv(pointing.covariance_arcsec2) / ARCSEC**2
        return np.mean(np.einsum("ni,ij,nj->n", offsets, weights, offsets) < CHI_SQUARE_99)

    outline = offsets_from(toward(curved), directions_of(*np.radians(curved.outline_99).T))
    assert (curved.ra_deg, curved.dec_deg, curved.order) == (linear.ra_deg, linear.dec_deg, 4)
    assert share_in_ellipse(linear) < 0.7
    assert Path(outline).contains_points(offsets).mean() >= 0.97
    assert share_in_fields(curved.fields, 2.0, directions) >= 0.97
    assert np.linalg.eigvalsh(curved.covariance_arcsec2) == pytest.approx(
        np.linalg.eigvalsh(offsets.T @ offsets / len(offsets) / ARCSEC**2), rel=0.3
    )


def test_small_errors_give_the_linear_ellipse_and_one_field():
    orbit, view = orbit_of(overhead()), View(TEIDE, [DUSK + DAY])
    [linear], [full] = point_at(orbit, view), predict_orbit(orbit, view)
    assert np.array(full.covariance_arcsec2) == pytest.approx(np.array(linear.covariance_arcsec2), rel=1e-3, abs=1e-3)
    assert len(full.fields) == 1


def test_decayed_orbit_and_far_time_are_refused():
    with pytest.raises(PlanningError, match="decayed"):
        predict_orbit(orbit_of(overhead(6540, 0.001, 50)), View(TEIDE, [DUSK + 10 * DAY]))
    with pytest.raises(PlanningError, match="within 366 days"):
        predict_orbit(orbit_of(overhead()), View(TEIDE, [DUSK + 400 * DAY]))


@pytest.mark.parametrize("hours", [1, 24])
def test_split_maps_follow_the_samples_flown_one_by_one(hours):
    attributable = reduced(overhead(26000, 0.6, 40, 0, 3.0), DUSK, np.random.default_rng(2)).attributable
    samples, tolerance = region_samples(attributable, LIMITS, 3000), 2e-3
    atlas = propagate_region(attributable, samples, attributable.epoch + hours * HOUR, tolerance)
    misses = (atlas(samples.points) - propagated_samples(samples.elements, hours * HOUR) + math.pi) % math.tau - math.pi
    assert len(atlas.patches) > 4
    assert np.mean(np.abs(misses).max(axis=1) < tolerance) > 0.99


@pytest.mark.parametrize(
    ("elements", "minutes", "most"), [(overhead(), 30, 3), (overhead(26000, 0.6, 40, 0, 3.0), 90, 80)]
)
def test_fields_hold_a_fresh_draw_of_the_region_and_the_object(elements, minutes, most):
    attributable = reduced(elements, DUSK, np.random.default_rng(3)).attributable
    view = View(TEIDE, [DUSK + 60 * minutes])
    [prediction] = predict_region(attributable, LIMITS, view)
    fresh = sample_region(attributable, admissible_region(attributable, LIMITS), LIMITS, 1000, seed=9).elements
    propagated = propagated_one_by_one(np.pad(fresh, ((0, 0), (0, 2))), attributable.epoch, view.times[0])
    truth = propagated_one_by_one([orbit_of(elements).mean], DUSK, view.times[0])
    assert len(prediction.fields) <= most
    assert share_in_fields(prediction.fields, 2.0, seen(view, propagated)) >= 0.97
    assert share_in_fields(prediction.fields, 2.0, seen(view, truth)) == 1


def test_cloud_across_zero_right_ascension_takes_one_field():
    view = View(TEIDE, [DUSK])
    ring = np.tile(overhead(), (7200, 1))
    ring[:, 5] = np.linspace(0, math.tau, len(ring))
    near_zero = ring[seen(view, ring)[:, 0].argsort()[::-1]]
    near_zero = near_zero[np.abs(seen(view, near_zero)[:, 1]) < 0.01][:20]
    [field] = cover(view, near_zero, 2.0)
    assert min(field.ra_deg, 360 - field.ra_deg) < 0.3
