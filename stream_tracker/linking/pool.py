"""The uncorrelated tracklets, with their mixtures in the form that the search compares."""

from typing import Any, NamedTuple

import numpy as np

from stream_tracker.astro.sky import sky_table
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.lanes import WIDTH
from stream_tracker.linking.blocks import OWNER, as_lines, put_lines
from stream_tracker.linking.circles import CIRCLE_SIZE, add_circles, circular_starts
from stream_tracker.linking.overlaps import Quilts, eccentric_starts
from stream_tracker.linking.patches import BLOCK_COUNT, BOX_SIZE, FIRST_BLOCK, PATCH_SIZE, QUILT_SIZE, add_quilt
from stream_tracker.observations.site import UNCALIBRATED
from stream_tracker.observations.table import TrackletTable, with_room
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.regions.admissible import fill_background
from stream_tracker.regions.mixture import COMPONENT_SIZE, WEIGHT, Region

CIRCLES, LONERS, QUILTS, BLOCKS = range(4)

# Below this weight of eccentric components a tracklet starts pairs from its circular ones only. It can still join
# an eccentric hypothesis, and a fit from a circular start is free to become eccentric.
_MIN_ECCENTRIC_WEIGHT = 0.01
_NO_COMPONENTS = np.empty((0, COMPONENT_SIZE))


class Stock(NamedTuple):
    """The arrays have room to spare beyond their `counts`, and keep removed tracklets until the table is compacted."""

    counts: Indices
    circles: Array
    loners: Indices  # single images, and tracklets that allow no circular orbit: no comparison of circles finds these
    quilts: Array
    boxes: Any
    patches: Any


@kernel
def quilts_of(stock: Stock) -> Quilts:
    return Quilts(stock.counts[QUILTS], stock.quilts, stock.boxes, stock.patches)


@kernel
def _add(sky: Array, rows: Array, index: int, limits: Vector, circular: Array, eccentric: Array, stock: Stock) -> bool:
    """False, with nothing added, if there is no room."""
    counts, weight = stock.counts, 0.0
    fits = counts[CIRCLES] + circular.shape[0] < WIDTH * stock.circles.shape[0] and counts[LONERS] < stock.loners.size
    fits &= counts[QUILTS] < WIDTH * stock.quilts.shape[0]
    if not (fits and counts[BLOCKS] + eccentric.shape[0] // WIDTH < stock.patches.shape[0]):
        return False
    fill_background(sky, rows, index, limits)
    before, counts[CIRCLES] = counts[CIRCLES], add_circles(rows, index, circular, stock.circles, counts[CIRCLES])
    if counts[CIRCLES] == before:
        stock.loners[counts[LONERS]] = index
        counts[LONERS] += 1
    for component in range(eccentric.shape[0]):
        weight += eccentric[component, WEIGHT]
    if weight > _MIN_ECCENTRIC_WEIGHT:
        quilt = stock.quilts[counts[QUILTS] // WIDTH, :, counts[QUILTS] % WIDTH]
        counts[BLOCKS] = add_quilt(rows, index, eccentric, stock.patches, stock.boxes, counts[BLOCKS], quilt)
        counts[QUILTS] += 1
    return True


@kernel
def _starts(rows: Array, index: int, stock: Stock, max_gap: float) -> tuple[Array, Array]:
    circular = circular_starts(rows, index, stock.circles, stock.counts[CIRCLES], max_gap)
    return circular, eccentric_starts(rows, index, quilts_of(stock), max_gap)


class Pool:
    def __init__(self) -> None:
        self.table = TrackletTable(unknown=UNCALIBRATED)
        self.regions: dict[str, Region | None] = {}
        self.stock = Stock(
            np.zeros(4, np.int64),
            np.zeros((2, CIRCLE_SIZE, WIDTH)),
            np.zeros(WIDTH, np.int64),
            np.zeros((1, QUILT_SIZE, WIDTH)),
            np.zeros((32, BOX_SIZE, WIDTH), np.float32),
            np.zeros((32, PATCH_SIZE, WIDTH), np.float32),
        )

    def add(self, tracklet: ReducedTracklet, region: Region | None, limits: Vector) -> None:
        index, epoch = self.table.add(tracklet), tracklet.attributable.epoch
        self.regions[tracklet.tracklet.tracklet_id] = region
        # An empty array that has been through JSON has lost its width.
        circular = region.circular if region and len(region.circular) else _NO_COMPONENTS
        eccentric = region.eccentric if region and len(region.eccentric) else _NO_COMPONENTS
        while not _add(sky_table(epoch, epoch), self.table.rows, index, limits, circular, eccentric, self.stock):
            self._make_room(len(circular), len(eccentric))

    def _make_room(self, circles: int, patches: int) -> None:
        stock, counts = self.stock, self.stock.counts.tolist()
        blocks = counts[BLOCKS] + patches // WIDTH + 1
        self.stock = Stock(
            stock.counts,
            with_room(stock.circles, (counts[CIRCLES] + circles) // WIDTH + 1),
            with_room(stock.loners, counts[LONERS] + 1),
            with_room(stock.quilts, counts[QUILTS] // WIDTH + 1),
            with_room(stock.boxes, blocks),
            with_room(stock.patches, blocks),
        )

    def remove(self, tracklet_id: str) -> None:
        self.table.remove(tracklet_id)
        del self.regions[tracklet_id]
        before = len(self.table.tracklets)
        if (kept := self.table.compact()) is not None:
            renumbered = np.full(before, -1)
            renumbered[kept] = np.arange(len(kept))
            self._compact(renumbered)

    def _compact(self, renumbered: Indices) -> None:
        stock, counts = self.stock, self.stock.counts
        circles, quilts = as_lines(stock.circles, counts[CIRCLES]), as_lines(stock.quilts, counts[QUILTS])
        for lines in (circles, quilts):
            lines[:, OWNER] = renumbered[lines[:, OWNER].astype(int)]
        blocks = np.flatnonzero(np.repeat(quilts[:, OWNER] >= 0, quilts[:, BLOCK_COUNT].astype(int)))
        circles, quilts = circles[circles[:, OWNER] >= 0], quilts[quilts[:, OWNER] >= 0]
        quilts[:, FIRST_BLOCK] = np.cumsum(quilts[:, BLOCK_COUNT]) - quilts[:, BLOCK_COUNT]
        loners = renumbered[stock.loners[: counts[LONERS]]]
        loners = loners[loners >= 0]
        put_lines(circles, stock.circles)
        put_lines(quilts, stock.quilts)
        stock.loners[: len(loners)] = loners
        stock.boxes[: len(blocks)], stock.patches[: len(blocks)] = stock.boxes[blocks], stock.patches[blocks]
        counts[:] = len(circles), len(loners), len(quilts), len(blocks)

    def rebuilt(self, limits: Vector) -> "Pool":
        """What is derived from a tracklet depends on the limits and its site's noise: derive it again."""
        pool = Pool()
        pool.table.calibrations = self.table.calibrations
        for tracklet in self.table:
            pool.add(tracklet, self.regions[tracklet.tracklet_id], limits)
        return pool

    def starts(self, index: int, max_gap: float) -> tuple[Array, Array]:
        """Where a tracklet's circular components, and its eccentric ones, agree with those of others."""
        return _starts(self.table.rows, index, self.stock, max_gap)
