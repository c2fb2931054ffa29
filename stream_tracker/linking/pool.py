"""The uncorrelated tracklets, with their mixtures in the form that the search compares."""

import numpy as np
from numpy.typing import NDArray

from stream_tracker.astro.sky import sky_table
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, Indices
from stream_tracker.linking import circles, overlaps
from stream_tracker.observations import rows as column
from stream_tracker.observations.site import UNCALIBRATED
from stream_tracker.observations.table import TrackletTable, with_room
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.regions.admissible import fill_background
from stream_tracker.regions.mixture import WEIGHT, Region

# Below this weight of eccentric components a tracklet starts pairs from its circular ones only. It can still join
# an eccentric hypothesis, and a fit from a circular start is free to become eccentric.
_MIN_ECCENTRIC_WEIGHT = 0.01


class Stack:
    """Lines of numbers that are appended in blocks."""

    def __init__(self, width: int) -> None:
        self._lines, self._count = np.empty((0, width)), 0

    @property
    def lines(self) -> Array:
        return self._lines[: self._count]

    def push(self, block: Array) -> slice:
        place = slice(self._count, self._count + len(block))
        self._lines, self._count = with_room(self._lines, place.stop), place.stop
        self._lines[place] = block
        return place

    def replace(self, lines: Array) -> None:
        self._lines, self._count = lines, len(lines)


class Pool:
    def __init__(self) -> None:
        self.table = TrackletTable(unknown=UNCALIBRATED)
        self.regions: dict[str, Region | None] = {}
        self._circles = Stack(circles.CIRCLE_SIZE)
        self._without_circle = Stack(1)
        self._quilts = Stack(overlaps.QUILT_SIZE)
        self._patches = Stack(overlaps.PATCH_SIZE)

    def add(self, tracklet: ReducedTracklet, region: Region | None, limits: Vector) -> None:
        index = self.table.add(tracklet)
        self.regions[tracklet.tracklet_id] = region
        rows = self.table.rows
        fill_background(sky_table(tracklet.epoch, tracklet.epoch), rows, index, limits)
        found = circles.circles_of(rows, index, region.circular.reshape(-1, 6)) if region else None
        if found is None or not len(found):
            self._without_circle.push(np.array([[index]], dtype=float))
        if region is None or found is None:
            return
        self._circles.push(found)
        if len(region.eccentric) and region.eccentric[:, WEIGHT].sum() > _MIN_ECCENTRIC_WEIGHT:
            patches, quilt = overlaps.patches_of(rows, index, region.eccentric)
            quilt[overlaps.FIRST_PATCH] = self._patches.push(patches).start
            self._quilts.push(quilt[None])

    def remove(self, tracklet_id: str) -> None:
        self.table.remove(tracklet_id)
        del self.regions[tracklet_id]
        before = len(self.table.rows)
        if (kept := self.table.compact()) is None:
            return
        renumbered = np.full(before, -1)
        renumbered[kept] = np.arange(len(kept))
        counts = self._quilts.lines[:, overlaps.PATCH_COUNT].astype(int)
        stays = _renumber(self._quilts, renumbered)
        _renumber(self._circles, renumbered)
        _renumber(self._without_circle, renumbered)
        self._patches.replace(self._patches.lines[np.repeat(stays, counts)])
        self._quilts.lines[:, overlaps.FIRST_PATCH] = np.cumsum(counts[stays]) - counts[stays]

    def rebuilt(self, limits: Vector) -> "Pool":
        """What is derived from a tracklet depends on the limits and its site's noise: derive it again."""
        pool = Pool()
        pool.table.calibrations = self.table.calibrations
        for tracklet in self.table:
            pool.add(tracklet, self.regions[tracklet.tracklet_id], limits)
        return pool

    def without_circle(self) -> Indices:
        """Single images, and tracklets that allow no circular orbit. No comparison of circles can find these."""
        indices = self._without_circle.lines[:, 0].astype(np.int64)
        return indices[self.table.rows[indices, column.PRESENT] > 0]

    def circular_starts(self, index: int, max_gap: float) -> list[Array]:
        pool = self._circles.lines
        return [circles.circular_starts(self.table.rows, mine, pool, max_gap) for mine in _owned(pool, index)]

    def eccentric_starts(self, index: int, max_gap: float) -> Array | None:
        """None for a tracklet whose eccentric components have too little weight."""
        quilts, patches = self._quilts.lines, self._patches.lines
        for quilt in _owned(quilts, index):
            first, count = int(quilt[overlaps.FIRST_PATCH]), int(quilt[overlaps.PATCH_COUNT])
            return overlaps.eccentric_starts(
                self.table.rows, quilt, patches[first : first + count], quilts, patches, max_gap
            )
        return None


def _owned(lines: Array, index: int) -> Array:
    """Owners stand in the first column, in ascending order."""
    owners = lines[:, 0]
    return lines[owners.searchsorted(index) : owners.searchsorted(index + 0.5)]


def _renumber(stack: Stack, renumbered: Indices) -> NDArray[np.bool_]:
    owners = renumbered[stack.lines[:, 0].astype(int)]
    stack.replace(stack.lines[owners >= 0])
    stack.lines[:, 0] = owners[owners >= 0]
    return owners >= 0
