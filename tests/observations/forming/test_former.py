import math
import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations.forming.former import MAX_DETECTIONS, Former, FormerState, UnusableImageError
from stream_tracker.observations.tracklet import Image, Tracklet
from tests.observations.forming import scenes
from tests.observations.forming.scenes import START, by_image, moving

STEPS = [0.0, 10.0, 20.0, 30.0, 40.0]


def formed(images, former=None):
    former = former or Former("A", ARCSEC)
    return [tracklet for image in images for tracklet in former.add(image)] + former.flush()


def members(tracklets):
    return {each.images for each in tracklets}


def overhead_pass(times, closest_km=500.0, speed_km_s=7.5):
    """A straight flight past the observer, through the celestial pole."""
    angles = [math.atan2(speed_km_s * time, closest_km) for time in times]
    images = (Image(START + t, math.pi * (a > 0), math.pi / 2 - abs(a)) for t, a in zip(times, angles, strict=True))
    return Tracklet("pass", "A", tuple(images))


def test_still_geostationary_and_fast_objects_in_one_field_are_told_apart():
    noise = random.Random(1)
    rates = [(0, 0), (15, 0), (15, 3), (-40, 20), (300, -100)]
    truth = [moving(str(n), 359.99, n / 20, *rate, STEPS, noise) for n, rate in enumerate(rates)]
    assert members(formed(by_image(truth))) == members(truth)


def test_a_low_pass_over_the_pole_is_followed_as_it_speeds_up_and_slows_down():
    truth = [overhead_pass(range(-100, 101, 2))]
    result = formed(by_image(truth, scenes.false_detections(truth, 1.0, seed=2)))
    assert members(each for each in result if len(each.images) > 1) == members(truth)


def test_neighbours_twelve_arcseconds_apart_keep_their_own_images_when_one_is_missed():
    noise = random.Random(3)
    truth = [
        moving("1", 150, -5, 15, 0, [0, 10, 30, 40, 50], noise),
        moving("2", 150, -5 + 12 / 3600, 15, 0, [0, 10, 20, 30, 50], noise),
    ]
    assert members(formed(by_image(truth))) == members(truth)


def test_an_object_that_is_seen_in_every_other_image_is_formed():
    truth = [moving("1", 150, -5, 15, 0, [0, 20, 40]), moving("2", 150.3, -5, 15, 1, STEPS)]
    assert members(formed(by_image(truth))) == members(truth)


def test_a_crowded_field_is_formed_again():
    truth = scenes.crowded_field(1500, images=6, seed=4)
    score = scenes.score(truth, formed(by_image(truth, scenes.false_detections(truth, 1.0, seed=5))))
    assert score.formed_again > 0.98
    assert score.mostly_false < 0.01


def test_field_crowded_with_fast_objects_is_searched_more_widely():
    truth = scenes.fast_field(300, 300, seed=9)
    assert scenes.score(truth, formed(by_image(truth))).formed_again > 0.98


def test_detections_at_random_form_next_to_nothing():
    chance = random.Random(6)
    images = [
        [Image(START + 10 * n, chance.uniform(1, 1.03), chance.uniform(0, 0.03)) for _ in range(40)] for n in range(25)
    ]
    assert sum(len(each.images) > 1 for each in formed(images)) <= 2


def test_an_object_that_is_stared_at_comes_out_every_half_hour():
    truth, former = [moving("1", 10, 0, 15, 0, range(0, 4000, 10), random.Random(7))], Former("A", ARCSEC)
    early = [tracklet for image in by_image(truth) for tracklet in former.add(image)]
    assert [len(each.images) for each in early + former.flush()] == [181, 181, 38]
    assert early


def test_a_given_gap_parts_tracklets():
    images = by_image([moving("1", 10, 0, 15, 0, [0, 10, 20, 60, 70, 80])])
    assert [len(each.images) for each in formed(images)] == [6]
    assert [len(each.images) for each in formed(images, Former("A", ARCSEC, gap_s=30))] == [3, 3]


def survey(seed):
    chance, truth = random.Random(seed), []
    for field in range(12):
        start = 80 * field + 400 * (field > 7)
        for number in range(chance.randrange(4)):
            times = [start + 10 * step for step in range(chance.randrange(1, 30)) if chance.random() > 0.1] or [start]
            place = 10 * field + chance.random(), chance.random()
            truth.append(moving(f"{field}-{number}", *place, chance.gauss(15, 5), chance.gauss(0, 5), times, chance))
    return by_image(truth, scenes.false_detections(truth, 0.5, seed))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(0, 1))
def test_nothing_vanishes_and_neither_order_nor_a_restart_changes_the_result(seed, share):
    images = survey(seed)
    whole, cut = formed(images), int(share * len(images))
    assert sorted(scenes.key(image) for each in whole for image in each.images) == sorted(
        scenes.key(each) for image in images for each in image
    )
    assert len({each.tracklet_id for each in whole}) == len(whole)

    first = Former("A", ARCSEC)
    before = [each for image in images[:cut] for part in (image[:0:-1], image[:2]) for each in first.add(part)]
    restored = Former.from_state(decode(encode(first.state()), FormerState))
    assert before + formed(images[cut:], restored) == whole
    again = formed(image for image in images if image[0].time >= (first.earliest_time or 0))
    assert again == whole[len(whole) - len(again) :]
    assert len(before) + len(again) >= len(whole)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        ([Image(START - 5, 1, 0)], "5 s older"),
        ([Image(START + 1, 1, 0), Image(START + 2, 1, 0)], "one time"),
        ([Image(START + 1, 1, math.nan)], "declination"),
        ([Image(START + 1, n * 1e-5, 0) for n in range(MAX_DETECTIONS + 1)], "limit is 10,000"),
    ],
)
def test_an_unusable_image_is_refused_and_changes_nothing(image, cause):
    former = Former("A", ARCSEC)
    former.add([Image(START, 1, 0)])
    before = msgspec.to_builtins(former.state())
    with pytest.raises(UnusableImageError, match=cause):
        former.add(image)
    assert msgspec.to_builtins(former.state()) == before
