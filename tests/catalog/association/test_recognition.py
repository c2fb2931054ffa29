"""Names from TLEs. The truth here is SGP4's, and the tracker's own forces are not used to make it."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR, MU
from stream_tracker.astro.frames import teme_to_gcrf
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.pointing import reported_angles
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.tracker.tracker import Tracker, TrackerState
from tests.tracks import NIGHTS, START, confirmed, of_type

GARDEN = Site("GARDEN", 52.0, 0.0, 50.0, 60.0)


def elements(height_km, age_days=5.0, inclination_deg=63.0, node=0.0, anomaly=0.0):
    n = math.sqrt(MU / (6378.0 + height_km) ** 3)
    return Sgp4Elements(START - age_days * DAY, n, 0.001, math.radians(inclination_deg), node, 0.0, anomaly, 1e-4)


def state(orbit, time):
    return np.kron(np.eye(2), teme_to_gcrf(time)) @ orbit.state_teme(time)


def passes(orbit, days, site=GARDEN):
    """The highest moment of each of those days."""
    for day in days:
        times = START + day * DAY + np.arange(0, DAY, 120.0)
        yield min(times, key=lambda time: np.linalg.norm(state(orbit, time)[:3] - site.state_gcrf(time)[:3]))


def seen(orbit, time, name, images=1, site=GARDEN):
    times, rng = time + 15.0 * np.arange(images), np.random.default_rng(int(time) % 1000)
    ra, dec, _ = reported_angles(site, times, np.array([state(orbit, one) for one in times]))
    east, north = rng.normal(0, site.sigma_arcsec * ARCSEC, (2, images))
    angles = zip(times.tolist(), ((ra + east / np.cos(dec)) % math.tau).tolist(), (dec + north).tolist(), strict=True)
    return Tracklet(name, site.name, tuple(Image(*image) for image in angles))


def late_by(orbit, seconds):
    return replace(orbit, mean_anomaly_rad=orbit.mean_anomaly_rad - orbit.mean_motion_rad_s * seconds)


def entry(orbit, number):
    return KnownObject(f"OBJECT {number}", number, mean_elements=orbit)


def names(tracker):
    return {tuple(track.tracklet_ids): track.number for track in confirmed(tracker)}


@pytest.mark.parametrize(("age_days", "seconds", "is_named"), [(15, 20, True), (0.5, 1, True), (0.5, 60, False)])
def test_one_image_is_named_if_it_is_no_later_than_the_age_of_its_tle_allows(age_days, seconds, is_named):
    orbit = elements(600, age_days)
    [time] = passes(orbit, [0])
    tracker = Tracker([GARDEN], known_objects=[entry(orbit, 7)])
    tracker.add(seen(late_by(orbit, seconds), time, "a"))
    assert [(one.number, one.name_provisional) for one in confirmed(tracker)] == [(7, True)] * is_named


def test_the_same_distance_across_the_track_is_another_object():
    orbit = elements(600, 15)
    [time] = passes(orbit, [0])
    beside = replace(orbit, node_rad=orbit.node_rad + 0.02, inclination_rad=orbit.inclination_rad + 0.02)
    tracker = Tracker([GARDEN], known_objects=[entry(orbit, 7)])
    tracker.add(seen(beside, time, "a"))
    assert names(tracker) == {}


def test_a_second_pass_makes_the_name_firm():
    orbit = elements(800)
    tracker = Tracker([GARDEN], known_objects=[entry(orbit, 7)])
    for name, time in zip("ab", passes(orbit, [0, 1]), strict=True):
        tracker.add(seen(late_by(orbit, 2), time, name))
    assert [(one.tracklet_ids, one.name_provisional) for one in confirmed(tracker)] == [(["a", "b"], False)]


@pytest.mark.parametrize(("apart_s", "expected"), [(1, {}), (90, {("a",): 1, ("b",): 2})])
def test_objects_in_formation_keep_their_own_names_or_none(apart_s, expected):
    leader = elements(1100, 2)
    follower, [time] = late_by(leader, apart_s), passes(leader, [0])
    tracker = Tracker([GARDEN], known_objects=[entry(leader, 1), entry(follower, 2)])
    tracker.add(seen(leader, time, "a"))
    tracker.add(seen(follower, time + apart_s + 70, "b"))
    assert names(tracker) == expected


def test_a_name_is_taken_back_when_the_catalogue_explains_nothing_else():
    rng, orbit = np.random.default_rng(3), elements(600, 20)
    decoys = [elements(rng.uniform(500, 700), 1, 10, *rng.uniform(0, 6, 2)) for _ in range(60)]
    tracker = Tracker([GARDEN], known_objects=[entry(one, number) for number, one in enumerate([orbit, *decoys], 1)])
    [time] = passes(orbit, [0])
    tracker.add(seen(late_by(orbit, 25), time, "a"))
    assert names(tracker) == {("a",): 1}
    tracker, events = Tracker.from_state(decode(encode(tracker.state()), TrackerState)), []
    for count in range(150):
        image = Image(time + 100.0 * (count + 1), rng.uniform(0, 6), rng.uniform(0.9, 1.4))
        events += tracker.add(Tracklet(f"other {count}", GARDEN.name, (image,)))
    assert names(tracker) == {}
    assert [event.was_confirmed for event in of_type(events, "track_dissolved")].count(True) == 1


def test_a_catalogue_that_comes_later_names_the_tracks_that_there_are():
    site, orbit = Site("HILL", 30.0, 0.0, 1000.0, 1.0), elements(35786, -3, 2.0, 0.0, 2.6)
    tracker = Tracker([site])
    for count, after in enumerate(NIGHTS[:6]):
        tracker.add(seen(orbit, START + after + HOUR, f"a{count}", 5, site))
    assert list(names(tracker).values()) == [None]
    tracker.add_known_objects([entry(orbit, 7), entry(late_by(orbit, 600), 8)])
    assert list(names(tracker).values()) == [7]


def test_a_low_object_is_found_from_single_images_and_again_after_a_month_with_no_catalogue():
    orbit, days = elements(850), [0, 1, 3, 4, 8, 9, 14, 15, 47]
    tracker = Tracker([GARDEN])
    for day, time in zip(days, passes(orbit, days), strict=True):
        tracker.add(seen(orbit, time, f"day {day}", 3 if day in (3, 14) else 1))
    assert list(names(tracker)) == [tuple(f"day {day}" for day in days)]
