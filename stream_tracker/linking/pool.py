"""The uncorrelated tracklets, with their mixtures in the form that the search compares."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.sky import sky_table
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.lanes import WIDTH
from stream_tracker.linking.circles import CIRCLE_SIZE, add_circles, circular_starts, shelve_circles
from stream_tracker.linking.overlaps import Quilts, eccentric_starts
from stream_tracker.linking.patches import BLOCK_COUNT, BOX_SIZE, FIRST_BLOCK, PATCH_SIZE, QUILT_SIZE, add_quilt
from stream_tracker.linking.shelves import CELLS, SHELF_BOX_SIZE, Shelves
from stream_tracker.linking.starts import OWNER
from stream_tracker.observations.site import UNCALIBRATED
from stream_tracker.observations.table import TrackletTable, with_room
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.regions.admissible import fill_background
from stream_tracker.regions.mixture import COMPONENT_SIZE, WEIGHT, Region

CIRCLES, LONERS, QUILTS, BLOCKS = range(4)
# In a full sky only so many of the newest tracklets in a like plane start eccentric pairs; older ones join those.
MOST_COMPARED = 1000

# Below this weight of eccentric components a tracklet starts pairs from its circular ones only. It can still join
# an eccentric hypothesis, and a fit from a circular start is free to become eccentric.
_MIN_ECCENTRIC_WEIGHT = 0.01
_NO_COMPONENTS = np.empty((0, COMPONENT_SIZE))


class Stock(NamedTuple):
    """The arrays have room to spare beyond their `counts`, and keep removed tracklets until the table is compacted."""

    counts: Indices
    circles: Array
    shelves: Shelves
    loners: Indices  # single images, and tracklets that allow no circular orbit: no comparison of circles finds these
    quilts: Quilts


@kernel
def circular_starts_in(stock: Stock, rows: Array, index: int, max_gap: float) -> Array:
    return circular_starts(rows, index, stock.circles[: stock.counts[CIRCLES]], stock.shelves, max_gap)


@kernel
def eccentric_starts_in(stock: Stock, rows: Array, index: int, max_gap: float, most: int) -> Array:
    lines, blocks, boxes, patches = stock.quilts
    return eccentric_starts(rows, index, Quilts(lines[: stock.counts[QUILTS]], blocks, boxes, patches), max_gap, most)


@kernel
def _index(stock: Stock, first_circle: int, first_quilt: int) -> None:
    shelve_circles(stock.circles, first_circle, stock.counts[CIRCLES], stock.shelves)
    for line in range(first_quilt, stock.counts[QUILTS]):
        for field in range(QUILT_SIZE):
            stock.quilts.blocks[line // WIDTH, field, line % WIDTH] = stock.quilts.lines[line, field]


@kernel
def _add(sky: Array, rows: Array, index: int, limits: Vector, circular: Array, eccentric: Array, stock: Stock) -> bool:
    """False, with nothing added, if there is no room."""
    counts, quilts, weight = stock.counts, stock.quilts, 0.0
    first_circle, first_quilt = counts[CIRCLES], counts[QUILTS]
    fits = first_circle + circular.shape[0] < len(stock.circles) and counts[LONERS] < len(stock.loners)
    fits &= stock.shelves.newest[CELLS] + circular.shape[0] < len(stock.shelves.blocks)
    if not (fits and first_quilt < len(quilts.lines) and counts[BLOCKS] + len(eccentric) // WIDTH < len(quilts.boxes)):
        return False
    fill_background(sky, rows, index, limits)
    counts[CIRCLES] = add_circles(rows, index, circular, stock.circles, first_circle)
    if counts[CIRCLES] == first_circle:
        stock.loners[counts[LONERS]] = index
        counts[LONERS] += 1
    for component in range(eccentric.shape[0]):
        weight += eccentric[component, WEIGHT]
    if weight > _MIN_ECCENTRIC_WEIGHT:
        quilt = quilts.lines[first_quilt]
        counts[BLOCKS] = add_quilt(rows, index, eccentric, quilts.patches, quilts.boxes, counts[BLOCKS], quilt)
        counts[QUILTS] += 1
    _index(stock, first_circle, first_quilt)
    return True


@kernel
def _starts(rows: Array, index: int, stock: Stock, max_gap: float) -> tuple[Array, Array]:
    eccentric = eccentric_starts_in(stock, rows, index, max_gap, MOST_COMPARED)
    return circular_starts_in(stock, rows, index, max_gap), eccentric


def _empty_stock() -> Stock:
    shelves = np.zeros((0, CIRCLE_SIZE, WIDTH)), np.zeros((0, SHELF_BOX_SIZE, WIDTH)), np.zeros(CELLS + 1, np.int64)
    boxes, patches = np.zeros((0, BOX_SIZE, WIDTH), np.float32), np.zeros((0, PATCH_SIZE, WIDTH), np.float32)
    quilts = Quilts(np.zeros((0, QUILT_SIZE)), np.zeros((0, QUILT_SIZE, WIDTH)), boxes, patches)
    return Stock(np.zeros(4, np.int64), np.zeros((0, CIRCLE_SIZE)), Shelves(*shelves), np.zeros(0, np.int64), quilts)


def _with_room(stock: Stock, circles: int, patches: int) -> Stock:
    counts, (shelves, shelf_boxes, newest), quilts = stock.counts.tolist(), stock.shelves, stock.quilts
    shelves, lines = with_room(shelves, newest[CELLS] + circles + 1), with_room(quilts.lines, counts[QUILTS] + 1)
    boxes = with_room(quilts.boxes, counts[BLOCKS] + patches // WIDTH + 1)
    return Stock(
        stock.counts,
        with_room(stock.circles, counts[CIRCLES] + circles + 1),
        Shelves(shelves, with_room(shelf_boxes, len(shelves) // WIDTH + 1), newest),
        with_room(stock.loners, counts[LONERS] + 1),
        Quilts(lines, with_room(quilts.blocks, len(lines) // WIDTH + 1), boxes, with_room(quilts.patches, len(boxes))),
    )


def _compact(stock: Stock, renumbered: Indices) -> None:
    """`renumbered` has each row's new index, or -1."""
    counts, (all_quilts, _, boxes, patches) = stock.counts, stock.quilts
    circles, quilts = stock.circles[: counts[CIRCLES]], all_quilts[: counts[QUILTS]]
    for lines in (circles, quilts):
        lines[:, OWNER] = renumbered[lines[:, OWNER].astype(int)]
    blocks = np.flatnonzero(np.repeat(quilts[:, OWNER] >= 0, quilts[:, BLOCK_COUNT].astype(int)))
    circles, quilts = circles[circles[:, OWNER] >= 0], quilts[quilts[:, OWNER] >= 0]
    quilts[:, FIRST_BLOCK] = np.cumsum(quilts[:, BLOCK_COUNT]) - quilts[:, BLOCK_COUNT]
    loners = renumbered[stock.loners[: counts[LONERS]]]
    loners = loners[loners >= 0]
    stock.circles[: len(circles)], stock.loners[: len(loners)], all_quilts[: len(quilts)] = circles, loners, quilts
    boxes[: len(blocks)], patches[: len(blocks)] = boxes[blocks], patches[blocks]
    counts[:], stock.shelves.newest[:] = (len(circles), len(loners), len(quilts), len(blocks)), 0
    _index(stock, 0, 0)


class Pool:
    def __init__(self) -> None:
        self.table = TrackletTable(unknown=UNCALIBRATED)
        self.regions: dict[str, Region | None] = {}
        self.stock = _empty_stock()

    def add(self, tracklet: ReducedTracklet, region: Region | None, limits: Vector) -> None:
        index, epoch = self.table.add(tracklet), tracklet.attributable.epoch
        self.table.show(index)
        self.regions[tracklet.tracklet.tracklet_id] = region
        # An empty array that has been through JSON has lost its width.
        circular = region.circular if region and len(region.circular) else _NO_COMPONENTS
        eccentric = region.eccentric if region and len(region.eccentric) else _NO_COMPONENTS
        while not _add(sky_table(epoch, epoch), self.table.rows, index, limits, circular, eccentric, self.stock):
            self.stock = _with_room(self.stock, len(circular), len(eccentric))

    def remove(self, tracklet_id: str) -> None:
        self.table.remove(tracklet_id)
        del self.regions[tracklet_id]
        before = len(self.table.tracklets)
        if (kept := self.table.compact()) is not None:
            renumbered = np.full(before, -1)
            renumbered[kept] = np.arange(len(kept))
            _compact(self.stock, renumbered)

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
