"""Know a tracklet by its images, when it comes again under another id or in another format."""

import math
from bisect import bisect_left
from operator import attrgetter

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import Image, Tracklet

# What the rounding of a format can do. Two objects this close are one spot in an image.
_SAME_TIME_S, _SAME_PLACE_RAD = 0.05, 0.2 * ARCSEC
_CELLS_PER_RAD = 1 / (120 * ARCSEC)
_time = attrgetter("time")


def _cell(image: Image) -> int:
    return int(image.ra_rad % math.tau * _CELLS_PER_RAD) << 16 | int((image.dec_rad + 2.0) * _CELLS_PER_RAD)


def is_same_place(one: Image, other: Image) -> bool:
    east = math.remainder(one.ra_rad - other.ra_rad, math.tau) * math.cos(one.dec_rad)
    return math.hypot(east, one.dec_rad - other.dec_rad) < _SAME_PLACE_RAD


def repeats_images(tracklet: Tracklet, first: Tracklet) -> bool:
    """Whether most of its images are among those of the first."""
    if tracklet.site != first.site:
        return False
    shared = 0
    for image in tracklet.images:
        place = bisect_left(first.images, image.time - _SAME_TIME_S, key=_time)
        for other in first.images[place : place + 2]:
            if other.time < image.time + _SAME_TIME_S and is_same_place(image, other):
                shared += 1
                break
    return 2 * shared > len(tracklet.images)


class ImageIndex:
    """The remembered tracklets, by where on the sky they begin and end. Its answers depend on the table alone."""

    def __init__(self, table: TrackletTable) -> None:
        self._table = table
        self._cells: dict[int, tuple[str, ...]] = {}
        self._added = self._room = 0

    def first_with_images_of(self, tracklet: Tracklet) -> str | None:
        """If there is none, the tracklet is taken to enter the table next."""
        table, cells = self._table, self._cells
        if self._added >= self._room:  # forgotten tracklets are shed by starting anew
            cells.clear()
            self._added, self._room = 0, 3 * len(table) + 1000
            for each in table:
                self._add(each.tracklet)
        near = {name for cell in map(_cell, tracklet.images) if cell in cells for name in cells[cell]}
        if same := [name for name in near if name in table and repeats_images(tracklet, table[name].tracklet)]:
            return min(same)
        self._add(tracklet)
        return None

    def invalidate(self) -> None:
        """After tracklets have entered the table in any other way."""
        self._room = 0

    def _add(self, tracklet: Tracklet) -> None:
        self._added += 1
        for cell in (_cell(tracklet.images[0]), _cell(tracklet.images[-1])):
            self._cells[cell] = (*self._cells.get(cell, ()), tracklet.tracklet_id)
