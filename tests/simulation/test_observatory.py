import math
from collections import Counter
from functools import cache

import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from benchmarks.scoring import tracklets_of
from stream_tracker.astro.constants import ARCSEC, AU, DAY, EARTH_RADIUS, HOUR, LIGHT_SPEED
from stream_tracker.astro.elements import elements_from_state, keplerian_from_elements
from stream_tracker.astro.frames import gcrf_to_itrf
from stream_tracker.astro.local_frame import local_axes
from stream_tracker.astro.time import J2000_JD
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.simulation import SCENARIOS, Breakup, simulate
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.named import ANDES, PALMA
from stream_tracker.simulation.population import regime_of
from tests.authority import brahe, epoch_of, site_by_brahe


@cache
def small(name, **changes):
    return simulate(name, **{"objects": 40, "nights": 3} | changes)


def observer_of(nights, tracklet, image):
    site = next(site for site in nights.sites if site.name == tracklet.site)
    return site, np.array(image.observer_gcrf_km or site_by_brahe(site, image.time)[:3])


def residuals(nights):
    """Reported minus true for every image: east and north in arcsec and range in km, by brahe's sites."""
    rows = []
    for tracklet in nights.tracklets:
        states = nights.bodies[nights.truth[tracklet.tracklet_id].object].states_at([i.time for i in tracklet.images])
        for image, state in zip(tracklet.images, states, strict=True):
            site, observer = observer_of(nights, tracklet, image)
            sight = state[:3] - observer - state[3:] * np.linalg.norm(state[:3] - observer) / LIGHT_SPEED
            seen = erfa.s2c(image.ra_rad, image.dec_rad)
            if site.angles == "astrometric":
                seen = erfa.ab(seen, erfa.epv00(J2000_JD, image.time / DAY)[1]["v"] * AU / DAY / LIGHT_SPEED, 1.0, 1.0)
            offsets = np.array(erfa.tpxev(seen, sight / np.linalg.norm(sight))) / ARCSEC
            rows.append([*offsets, (image.range_km or math.nan) - np.linalg.norm(sight)])
    return np.array(rows)


def with_telescope(**faults):
    return simulate("geo-small", objects=25, telescopes=(replace(ANDES, **faults),))


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_gives_tracklets_that_intake_takes(name):
    breakups = tuple(replace(each, fragments=10) for each in SCENARIOS[name].breakups)
    nights = small(name, objects=20, breakups=breakups)
    sites = {site.name: site for site in nights.sites}
    assert len(nights.tracklets) >= 15
    for tracklet in nights.tracklets:
        epoch = reduce_tracklet(tracklet, sites[tracklet.site]).epoch
        # The truth stands at the middle image, which of an even number is not the middle of the tracklet.
        times = [image.time for image in tracklet.images]
        assert abs(times[len(times) // 2] - nights.truth[tracklet.tracklet_id].time) < 1.01
        assert abs(epoch - (times[0] + times[-1]) / 2) < 20


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.dates(*(np.datetime64(day).item() for day in ("1990-01-01", "2026-01-01"))))
def test_the_seed_decides_everything(seed, date):
    one, again, other = (
        simulate("hard", objects=10, nights=2, start=str(date), seed=n) for n in (seed, seed, seed + 1)
    )
    assert one.received == again.received != other.received


@pytest.mark.parametrize("name", ["geo-small", "ranges", "from-orbit", "amateur"])
def test_images_are_the_truth_plus_the_stated_noise(name):
    nights = small(name, objects=20, nights=20 if name == "amateur" else 3, clutter=0, outliers=0)
    sigma_of = {site.name: site.sigma_arcsec for site in nights.sites}
    sigmas = np.array([[sigma_of[each.site]] for each in nights.tracklets for _ in each.images])
    errors = residuals(nights)
    assert (errors[:, :2] / sigmas).std(axis=0) == pytest.approx([1, 1], abs=0.12)
    assert (errors[:, :2] / sigmas).mean(axis=0) == pytest.approx([0, 0], abs=0.15)
    if name == "ranges":
        assert np.sqrt(np.mean(errors[:, 2] ** 2)) == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize(
    ("faults", "mean", "spread"),
    [
        ({"offset_arcsec": (3, -2)}, (3, -2), 1),
        ({"clock_error_s": 0.25}, (-0.25 * 15, 0), 1),
        ({"noise_scale": 3}, (0, 0), 3),
    ],
)
def test_a_faulty_site_errs_as_it_was_told_to(faults, mean, spread):
    errors = residuals(with_telescope(**faults))[:, :2]
    assert errors.mean(axis=0) == pytest.approx(mean, abs=0.25 * spread)
    assert errors.std(axis=0) == pytest.approx([spread, spread], rel=0.15)


def test_a_wrong_angles_setting_shifts_images_by_annual_aberration():
    shifts = np.hypot(*residuals(with_telescope(wrong_angles_setting=True, noise_scale=0))[:, :2].T)
    assert 15 < shifts.min() < shifts.max() < 21


def test_outliers_come_at_their_rate():
    distances = np.hypot(*residuals(small("geo-small", objects=25, outliers=0.1))[:, :2].T)
    assert np.mean(distances > 7) == pytest.approx(0.094, abs=0.03)


@pytest.mark.parametrize("name", ["geo-small", "mixed", "from-orbit"])
def test_objects_are_seen_sunlit_in_a_dark_sky(name):
    nights = small(name, start="2024-03-19", clutter=0)
    for tracklet in nights.tracklets:
        image = tracklet.images[0]
        site, observer = observer_of(nights, tracklet, image)
        position = nights.bodies[nights.truth[tracklet.tracklet_id].object].state_at(image.time)[:3]
        sun, sight = brahe.sun_position(epoch_of(image.time)), position - observer
        assert brahe.eclipse_conical(position * 1000, sun) > 0.3
        if site.in_orbit:
            assert np.linalg.norm(observer + np.linspace(0, 1, 200)[:, None] * sight, axis=1).min() > EARTH_RADIUS + 150
        else:
            assert math.degrees(erfa.sepp(observer, sun)) > 90 + 11.5
            assert math.degrees(erfa.sepp(observer, sight)) < 90 - 14.5


def test_a_survey_sees_the_belt_twice_a_night_four_hours_apart():
    nights = small("geo-small", telescopes=(PALMA,), missed=0)
    times = [[each.images[0].time for each in tracklets_of(nights, name)] for name in nights.bodies]
    gaps = Counter(np.round(np.concatenate([np.diff(each) for each in times]) / HOUR))
    assert [hours for hours, _ in gaps.most_common(2)] == [4, 20]


@pytest.mark.parametrize("loss", ["cloud", "missed"])
def test_cloud_and_misses_cost_tracklets(loss):
    counts = [len(small("geo-survey", nights=8, **{"cloud": 0, "missed": 0, loss: p}).tracklets) for p in (0, 0.5)]
    assert counts[1] / counts[0] == pytest.approx(0.5, abs=0.1)


def test_the_belt_has_kept_colocated_inclined_and_drifting_objects():
    nights = simulate("geo-survey", objects=200, nights=0.1)
    times = nights.scenario.span[0] + np.array([0, 86164.1])
    places = np.array([body.states_at(times)[:, :3] for body in nights.bodies.values()])
    longitudes = np.degrees([np.arctan2(*(places[:, k] @ gcrf_to_itrf(times[k]).T).T[1::-1]) for k in (0, 1)])
    drift = np.abs(longitudes[1] - longitudes[0])
    tilt = np.degrees(
        [erfa.sepp(local_axes(b.state_gcrf)[2], gcrf_to_itrf(times[0])[2]) for b in nights.bodies.values()]
    )
    kept = (drift < 0.04) & (tilt < 0.1)
    assert min(kept.sum(), (drift > 1).sum(), (tilt > 5).sum()) > 35
    assert (np.diff(np.sort(longitudes[0, kept])) < 0.15).sum() > 10


def test_objects_lie_in_their_regimes_in_the_shares_asked_for():
    bodies = simulate("mixed", objects=190, nights=0.1).bodies.values()
    assert Counter(regime_of(body.state_gcrf) for body in bodies) == {"geo": 50, "meo": 50, "heo": 70, "leo": 20}


def test_a_burn_changes_the_velocity_as_recorded():
    nights = small("hard")
    assert len(nights.burns) == 5
    for burn in nights.burns:
        before, after = nights.bodies[burn.object].states_at([burn.time, burn.time + 1e-4])
        assert local_axes(before) @ (after - before)[3:] * 1000 == pytest.approx(burn.rtn_m_s, abs=1e-3)


def test_a_late_site_uploads_in_batches_and_repeats_are_exact():
    nights = small("hard", repeats=0.1)
    assert set(nights.received) == set(nights.tracklets)
    assert len(nights.received) / len(nights.tracklets) == pytest.approx(1.1, abs=0.05)
    firsts = list(dict.fromkeys(nights.received))
    times = np.array([each.images[0].time for each in firsts])
    late = np.maximum.accumulate(times) - times > HOUR
    assert {each.site for each, is_late in zip(firsts, late, strict=True) if is_late} == {"NAMIB"}


def test_clutter_shares_its_images_with_real_objects():
    nights = small("hard", clutter=0.5)
    frames = {True: [], False: []}
    for each in nights.tracklets:
        frames[nights.truth[each.tracklet_id].object is None].append((each.site, each.images[0].time))
    assert len(frames[True]) == round(0.5 * len(frames[False]))
    assert set(frames[True]) <= set(frames[False])


def test_the_prior_is_off_by_tens_of_km():
    nights = simulate("known-objects", nights=0.1)
    errors = [each.orbit.state_gcrf - nights.bodies[str(each.number)].state_gcrf for each in nights.prior]
    assert len(errors) == 160
    assert np.sqrt(np.mean(np.square(errors)[:, :3].sum(axis=1))) == pytest.approx(32, rel=0.2)


@pytest.mark.parametrize("regime", ["geo", "meo", "heo", "leo"])
def test_fragments_start_where_and_when_their_parent_ends(regime):
    nights = small("mixed", objects=20, clutter=0, breakups=(Breakup(regime, 20),))
    (breakup,) = nights.breakups
    place = nights.bodies[breakup.parent].state_at(breakup.time)[:3]
    assert all(each.state_gcrf[:3] == pytest.approx(place) for each in breakup.fragments)
    of_fragments = [truth.time for truth in nights.truth.values() if "-F" in truth.object]
    of_parent = [truth.time for truth in nights.truth.values() if truth.object == breakup.parent]
    assert max(of_parent, default=0) < breakup.time < min(of_fragments)
    assert min(np.linalg.norm(truth.state_gcrf[:3]) for truth in nights.truth.values()) > EARTH_RADIUS + 100


def test_an_unseen_parent_has_no_tracklets_and_no_prior_entry():
    nights = small("breakup", objects=5, prior=1, breakups=(Breakup(fragments=5, parent_seen=False),))
    assert tracklets_of(nights, nights.breakups[0].parent) == []
    assert len(nights.prior) == 4


def test_the_first_night_of_a_breakup_is_the_start_of_the_whole():
    whole, cut = (small(name, breakups=(Breakup(fragments=30),)) for name in ("breakup", "breakup-first-night"))
    assert cut.tracklets == whole.tracklets[: len(cut.tracklets)]
    assert len({truth.object for truth in cut.truth.values() if "-F" in (truth.object or "")}) >= 20


def test_a_body_ends_when_it_reenters():
    state = np.array([EARTH_RADIUS + 300, 0, 0, 0, 5.46, 5.46])
    heavy, light = (Body("A", "leo", 7e8, state, 0.01, ballistic) for ballistic in (0.001, 2.0))
    for body in (heavy, light):
        body.end_at_decay(7e8 + 2 * DAY)
    assert heavy.end == math.inf
    assert keplerian_from_elements(elements_from_state(light.state_at(light.end)))[0] < EARTH_RADIUS + 200
