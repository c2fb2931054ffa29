"""Forms tracklets where a format has no ids: by site, label and gap in time."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from stream_tracker.astro.time import format_utc
from stream_tracker.formats.file_names import safe_file_name
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_IMAGES, Image, Tracklet

Row = tuple[int, Image]


def form_tracklets(site: str, label: str | None, rows: list[Row], gap_s: float) -> Iterator[tuple[int, Tracklet]]:
    """Each tracklet of one site and label, with its first line. A row that stands twice makes a repeat."""
    copies = Counter(image for _, image in rows)
    first_lines = {image: line for line, image in reversed(rows)}
    last_lines = {image: line for line, image in rows}
    for images in _runs(sorted(copies, key=lambda image: (image.time, image.ra_rad, image.dec_rad)), gap_s):
        name = _stable_id(site, label, images[0])
        yield min(first_lines[image] for image in images), Tracklet(name, site, tuple(images), label)
        while images := [image for image in images if copies[image] > 1]:
            copies.subtract(images)
            yield min(last_lines[image] for image in images), Tracklet(name, site, tuple(images), label)


def _runs(images: list[Image], gap_s: float) -> Iterator[list[Image]]:
    run = images[:1]
    for earlier, later in pairwise(images):
        if later.time - earlier.time > gap_s or later.time - run[0].time > MAX_DURATION_S or len(run) == MAX_IMAGES:
            yield run
            run = []
        run.append(later)
    yield run


def _stable_id(site: str, label: str | None, first: Image) -> str:
    """The same for the same observation, whatever file it is in and whatever else is there."""
    place = f"{site} {label} {math.degrees(first.ra_rad):.5f} {math.degrees(first.dec_rad):.5f} {first.time:.3f}"
    time = format_utc(first.time, 0).replace("-", "").replace(":", "")
    return f"{safe_file_name(site)[:40]}-{time}-{hashlib.sha256(place.encode()).hexdigest()[:8]}"
