"""Tracklets with known members, the bare detections that they give, and a score of what is formed from those."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc
from stream_tracker.observations.tracklet import Image, Tracklet

START = 7.637262e8


class Score(NamedTuple):
    formed_again: float  # with three quarters of its images in one tracklet, nine tenths of which are its own
    mostly_false: float  # among those of three or more images
    false_pairs: int


def moving(name, ra_deg, dec_deg, east_arcsec_s, north_arcsec_s, times, noise=None, site="A") -> Tracklet:
    """Uniform in right ascension and declination, with 1 arcsec of `noise` if that generator is given."""
    images, across = [], math.cos(math.radians(dec_deg))
    for time in times:
        east, north = (rate * time + (noise.gauss(0, 1) if noise else 0) for rate in (east_arcsec_s, north_arcsec_s))
        ra, dec = math.radians(ra_deg) + east * ARCSEC / across, math.radians(dec_deg) + north * ARCSEC
        images.append(Image(START + time, ra % math.tau, dec))
    return Tracklet(name, site, tuple(images))


def crowded_field(objects: int, images: int, seed: int) -> list[Tracklet]:
    """Objects near the geostationary belt in a field of 2 by 2 degrees, across zero right ascension. A tenth of
    their images are missed."""
    chance = random.Random(seed)
    return [
        moving(
            f"T{number}",
            *(chance.uniform(-1, 1), chance.uniform(-6, -4), chance.gauss(15, 1), chance.gauss(0, 2)),
            [10.0 * image for image in range(images) if chance.random() > 0.1],
            chance,
        )
        for number in range(objects)
    ]


def fast_field(objects: int, top_arcsec_s: float, seed: int) -> list[Tracklet]:
    """Five images of objects in 2 by 2 degrees, with any rate up to `top_arcsec_s` on each axis."""
    chance = random.Random(seed)
    rates = [[chance.uniform(-top_arcsec_s, top_arcsec_s) for _ in "en"] for _ in range(objects)]
    times = range(0, 50, 10)
    return [moving(str(rate), chance.uniform(149, 151), chance.uniform(-1, 1), *rate, times, chance) for rate in rates]


def false_detections(truth: list[Tracklet], spread_deg: float, seed: int) -> list[tuple[str, Image]]:
    """One for every three true ones, each in the image of a true one and within `spread_deg` of it on each axis."""
    chance, true = random.Random(seed), [(each.site, image) for each in truth for image in each.images]
    false = []
    for site, image in chance.sample(true, len(true) // 3):
        east, north = (math.radians(chance.uniform(-spread_deg, spread_deg)) for _ in "en")
        dec = max(min(image.dec_rad + north, math.pi / 2), -math.pi / 2)
        ra = (image.ra_rad + east / math.cos(dec)) % math.tau
        false.append((site, Image(image.time, ra, dec, observer_gcrf_km=image.observer_gcrf_km)))
    return false


def by_image(truth: list[Tracklet], false: Iterable[tuple[str, Image]] = ()) -> list[list[Image]]:
    """Of one site, in order of time."""
    images = defaultdict(list)
    for image in [*(image for each in truth for image in each.images), *(image for _, image in false)]:
        images[image.time].append(image)
    return [images[time] for time in sorted(images)]


def write_bare(truth: list[Tracklet], false: Iterable[tuple[str, Image]], path: Path) -> Path:
    rows = [*((each.site, image) for each in truth for image in each.images), *false]
    lines = ["site,time,ra_deg,dec_deg,obs_x_km,obs_y_km,obs_z_km"]
    for site, image in sorted(rows, key=lambda row: (row[1].time, row[1].dec_rad)):
        angles = f"{math.degrees(image.ra_rad)!r},{math.degrees(image.dec_rad)!r}"
        lines.append(
            f"{site},{format_utc(image.time)},{angles}," + ",".join(map(str, image.observer_gcrf_km or [""] * 3))
        )
    path.write_text("\n".join(lines) + "\n")
    return path


def key(image: Image) -> tuple[float, float, float]:
    return round(image.time, 4), round(image.ra_rad, 9), round(image.dec_rad, 9)


def score(truth: list[Tracklet], formed: list[Tracklet]) -> Score:
    owners = {key(image): each for each in truth for image in each.images}
    again, false = set(), Counter()
    for tracklet in formed:
        size, members = len(tracklet.images), Counter(owners.get(key(image)) for image in tracklet.images)
        false[min(size, 3)] += 2 * members.pop(None, 0) > size
        for owner, count in members.items():
            if count >= 0.75 * len(owner.images) and count >= 0.9 * size:
                again.add(owner.tracklet_id)
    return Score(len(again) / len(truth), false[3] / max(sum(len(each.images) >= 3 for each in formed), 1), false[2])
