"""Know a tracklet by its images, when it comes again under another id or in another format."""

import math
from bisect import bisect_left
from operator import attrgetter

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.vectors import moved, norm, planar_norm, vector_in
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, load_lanes, lowest_lane
from stream_tracker.observations import rows as column
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import Image, ReducedTracklet, Tracklet

# What the rounding of a format can do. Two objects this close are one spot in an image.
_SAME_TIME_S, _SAME_PLACE_RAD = 0.05, 0.2 * ARCSEC
_NEAR_RAD, _NEAR_SIGMAS = 60 * ARCSEC, 8.0  # between fitted directions; a site's `angles` may have been changed
_GROUP = 16  # rows
_time = attrgetter("time")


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


@kernel
def _rows_at_same_place(
    rows: Array, count: int, indexed: int, times: Array, seen: tuple[float, ...], found: Indices
) -> int:
    """Fill in the rows that may be the same arc on the sky, and give their count.

    `times` [block, first or last, lane] bounds the times of each group of rows, and is first extended to all rows.
    """
    for index in range(indexed, count):
        block, at, is_first = index // _GROUP // WIDTH, index // _GROUP % WIDTH, index % _GROUP == 0
        times[block, 0, at] = min(rows[index, column.START], math.inf if is_first else times[block, 0, at])
        times[block, 1, at] = max(rows[index, column.END], -math.inf if is_first else times[block, 1, at])
    (start, end, epoch, x, y, z, rate, sigma), kept = seen, 0
    for block in range((count + _GROUP * WIDTH - 1) // (_GROUP * WIDTH)):
        groups: int = (load_lanes(times, block, 0, 0) < end) & (load_lanes(times, block, 1, 0) > start)
        while groups:
            first, groups = (block * WIDTH + lowest_lane(groups)) * _GROUP, groups & groups - 1
            for index in range(first, min(first + _GROUP, count)):
                if rows[index, column.START] < end and rows[index, column.END] > start:
                    rates = rate + planar_norm(rows[index, column.RATE_EAST], rows[index, column.RATE_NORTH])
                    reach = _NEAR_RAD + 2.0 * rates * (abs(rows[index, column.EPOCH] - epoch) + _SAME_TIME_S)
                    reach += _NEAR_SIGMAS * (sigma + rows[index, column.SIGMA])
                    found[kept] = index
                    apart = norm(moved(vector_in(rows, index, column.DIRECTION), (x, y, z), -1.0))
                    kept += apart < reach and rows[index, column.PRESENT] > 0.0
    return kept


class ImageIndex:
    """The remembered tracklets, by time. Its answers depend on the table alone."""

    def __init__(self, table: TrackletTable) -> None:
        self._table, self._compactions, self._indexed = table, table.compactions, 0
        self._times, self._found = np.zeros((0, 2, WIDTH)), np.empty(0, np.int64)

    def first_with_images_of(self, reduced: ReducedTracklet) -> str | None:
        table, tracklet, seen = self._table, reduced.tracklet, reduced.attributable
        if (count := len(table.ids)) > len(self._found) or table.compactions != self._compactions:
            self._times, self._found = np.zeros((count // _GROUP + 1, 2, WIDTH)), np.empty(2 * count, np.int64)
            self._compactions, self._indexed = table.compactions, 0
        start, end = tracklet.images[0].time - _SAME_TIME_S, tracklet.images[-1].time + _SAME_TIME_S
        arc = start, end, seen.epoch, *seen.direction, math.hypot(*seen.rate_rad_s), seen.sigma_rad
        near = _rows_at_same_place(table.rows, count, self._indexed, self._times, arc, self._found)
        self._indexed = count
        if not near:
            return None
        others = (table.at(index).tracklet for index in self._found[:near].tolist())
        return min((other.tracklet_id for other in others if repeats_images(tracklet, other)), default=None)
