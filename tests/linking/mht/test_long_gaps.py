import numpy as np
import pytest

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import AREA_TO_MASS
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.estimation.least_squares.batch import converge
from stream_tracker.estimation.state_transition_tensors import predict_by_tensors
from stream_tracker.linking.linker import Linker
from stream_tracker.messages.exchange import SettingsGiven, Uncorrelated
from stream_tracker.messages.settings import CatalogSettings, LinkingSettings, Settings
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.planning.prediction import unit_errors
from tests.tracks import SITE, confirmed, overhead, reduced, tracked, tracklets

WEEKS = [0, HOUR, 12 * DAY, 27 * DAY + 2 * HOUR, 28 * DAY]


@pytest.mark.parametrize("orbit", [overhead(), overhead(a=42300.0, e=0.01, inclination_deg=12)])
def test_tracklets_weeks_apart_start_one_track(orbit):
    [track] = confirmed(tracked(tracklets(orbit, WEEKS))[0])
    assert len(track.tracklet_ids) == len(WEEKS)


def test_a_gap_that_the_user_has_limited_is_not_crossed():
    settings = Settings(linking=LinkingSettings(max_gap_days=5))
    assert confirmed(tracked(tracklets(overhead(), WEEKS), settings=settings)[0]) == []


def test_a_crowded_pool_shortens_the_gap_and_the_memory_but_never_lengthens_them():
    gaps = [LinkingSettings().gap_days_among(pooled) for pooled in (0, 1000, 2000, 50_000)]
    assert gaps == [40, 40, 10, 5]
    assert CatalogSettings().memory_days_among(50_000) == 15
    assert CatalogSettings(memory_days=2).memory_days_among(50_000) == 2


@pytest.mark.parametrize(("choice", "is_linked"), [("taylor_map", True), ("admissible_region", False)])
def test_the_taylor_map_of_a_long_arc_starts_a_hypothesis_with_no_region(choice, is_linked):
    linker = Linker()
    linker.apply(SettingsGiven(Settings(linking=LinkingSettings(long_arcs=choice))))
    for tracklet in reduced(overhead(a=26560.0, e=0.3), [0, HOUR], images=15, step=120.0):
        linker.apply(Uncorrelated(tracklet, None))
    assert [one.tracklet_ids for one in linker.search("a1").hypotheses] == [("a0", "a1")] * is_linked


def test_tensors_agree_with_monte_carlo_across_a_month():
    orbit, sigmas = overhead(a=8000.0, e=0.02, inclination_deg=60), [2e-9, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 0.01, 0.01]
    orbit, time = orbit.with_estimate(orbit.epoch, orbit.mean, np.diag(sigmas) ** 2), orbit.epoch + 30 * DAY
    starts = orbit.mean + unit_errors(32, 8) * sigmas
    ends = np.array(
        [propagate_bundle(one[None], orbit.epoch, np.array([time]), orbit.dynamics)[0, 0] for one in starts]
    )
    ours = predict_by_tensors(orbit, time)
    assert np.abs((ours.mean[:6] - ends.mean(axis=0)) / ends.std(axis=0)).max() < 0.2
    assert np.sqrt(ours.covariance.diagonal()[:6]) == pytest.approx(ends.std(axis=0), rel=0.1)


@pytest.mark.parametrize("inclination", [5, 8, 12, 20, 28])
def test_an_eccentric_orbit_is_fitted_across_weeks(inclination):
    orbit = overhead(19900, 0.655, inclination)
    period = 6.283185 / orbit.mean[0]
    stream = tracklets(orbit, [period * turns for turns in (0.05, 8.9, 74.1, 80.0)])
    table = TrackletTable.of(reduce_tracklet(each, SITE) for each in stream)
    start = orbit.with_estimate(
        orbit.epoch, orbit.mean + np.array([0, 3e-4, -3e-4, 1e-4, 0, 0, 0, 0]), orbit.covariance
    )
    _, solution = converge(table, np.arange(4), start, None)
    assert solution.chi_square < 45
    assert abs(solution.mean[AREA_TO_MASS] - orbit.mean[AREA_TO_MASS]) < 0.1
