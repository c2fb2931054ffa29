"""The uncorrelated tracklets, with their mixtures in the form that the search compares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stream_tracker.admissible_regions.admissible import fill_background
from stream_tracker.admissible_regions.mixture import COMPONENT_SIZE, WEIGHT, Region
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH
from stream_tracker.linking.pairs.circular import CIRCLE_SIZE, add_circles, circular_starts, index_circles
from stream_tracker.linking.pairs.components import (
    BLOCK_COUNT,
    BOX_SIZE,
    FIRST_BLOCK,
    MAPPED_SIZE,
    MIXTURE_SIZE,
    add_mixture,
)
from stream_tracker.linking.pairs.eccentric import Mixtures, eccentric_starts
from stream_tracker.linking.pairs.plane_index import BUCKET_BOX_SIZE, CELLS, PlaneIndex
from stream_tracker.linking.pairs.starts import OWNER
from stream_tracker.observations.calibration import UNCALIBRATED, Calibration
from stream_tracker.observations.table import TrackletTable, with_room
from stream_tracker.observations.tracklet import ReducedTracklet

CIRCLES, UNINDEXED, MIXTURES, BLOCKS = range(4)
# In a full sky only so many of the newest tracklets in a like plane start eccentric pairs; older ones join those.
MOST_COMPARED = 1000

# Below this weight of eccentric components a tracklet starts pairs from its circular ones only. It can still join
# an eccentric hypothesis, and a fit from a circular start is free to become eccentric.
_MIN_ECCENTRIC_WEIGHT = 0.01
_NO_COMPONENTS = np.empty((0, COMPONENT_SIZE))


class PairIndex(NamedTuple):
    """The arrays have room to spare beyond their `counts`, and keep removed tracklets until the table is compacted."""

    counts: Indices
    circles: Array
    plane_index: PlaneIndex
    unindexed: (
        Indices  # single images, and tracklets that allow no circular orbit: no comparison of circles finds these
    )
    mixtures: Mixtures


def _flattened(pair_index: PairIndex) -> tuple[Any, ...]:
    """A kernel is entered ten times sooner with a plain tuple than with named ones."""
    return pair_index.counts, pair_index.circles, *pair_index.plane_index, pair_index.unindexed, *pair_index.mixtures


@kernel
def pair_index_of(arrays: tuple[Any, ...]) -> PairIndex:
    """From `Pool.arrays`."""
    return PairIndex(arrays[0], arrays[1], PlaneIndex(*arrays[2:5]), arrays[5], Mixtures(*arrays[6:]))


@kernel
def circular_starts_in(pair_index: PairIndex, rows: Array, index: int, max_gap: float) -> Array:
    return circular_starts(
        rows, index, pair_index.circles[: pair_index.counts[CIRCLES]], pair_index.plane_index, max_gap
    )


@kernel
def eccentric_starts_in(pair_index: PairIndex, rows: Array, index: int, max_gap: float, most: int) -> Array:
    lines, blocks, boxes, mapped = pair_index.mixtures
    return eccentric_starts(
        rows, index, Mixtures(lines[: pair_index.counts[MIXTURES]], blocks, boxes, mapped), max_gap, most
    )


@kernel
def _index(pair_index: PairIndex, first_circle: int, first_mixture: int) -> None:
    index_circles(pair_index.circles, first_circle, pair_index.counts[CIRCLES], pair_index.plane_index)
    for line in range(first_mixture, pair_index.counts[MIXTURES]):
        for field in range(MIXTURE_SIZE):
            pair_index.mixtures.blocks[line // WIDTH, field, line % WIDTH] = pair_index.mixtures.lines[line, field]


@kernel
def _add(
    sky: Array, rows: Array, index: int, limits: Vector, circular: Array, eccentric: Array, arrays: tuple[Any, ...]
) -> bool:
    """False, with nothing added, if there is no room."""
    pair_index = pair_index_of(arrays)
    counts, mixtures, weight = pair_index.counts, pair_index.mixtures, 0.0
    first_circle, first_mixture = counts[CIRCLES], counts[MIXTURES]
    fits = first_circle + circular.shape[0] < len(pair_index.circles) and counts[UNINDEXED] < len(pair_index.unindexed)
    fits &= pair_index.plane_index.newest[CELLS] + circular.shape[0] < len(pair_index.plane_index.blocks)
    if not (
        fits and first_mixture < len(mixtures.lines) and counts[BLOCKS] + len(eccentric) // WIDTH < len(mixtures.boxes)
    ):
        return False
    fill_background(sky, rows, index, limits)
    counts[CIRCLES] = add_circles(rows, index, circular, pair_index.circles, first_circle)
    if counts[CIRCLES] == first_circle:
        pair_index.unindexed[counts[UNINDEXED]] = index
        counts[UNINDEXED] += 1
    for component in range(eccentric.shape[0]):
        weight += eccentric[component, WEIGHT]
    if weight > _MIN_ECCENTRIC_WEIGHT:
        mixture_line = mixtures.lines[first_mixture]
        counts[BLOCKS] = add_mixture(
            rows, index, eccentric, mixtures.mapped, mixtures.boxes, counts[BLOCKS], mixture_line
        )
        counts[MIXTURES] += 1
    _index(pair_index, first_circle, first_mixture)
    return True


@kernel
def _starts(rows: Array, index: int, pair_index: PairIndex, max_gap: float) -> tuple[Array, Array]:
    eccentric = eccentric_starts_in(pair_index, rows, index, max_gap, MOST_COMPARED)
    return circular_starts_in(pair_index, rows, index, max_gap), eccentric


def _empty_pair_index() -> PairIndex:
    plane_index = (
        np.zeros((0, CIRCLE_SIZE, WIDTH)),
        np.zeros((0, BUCKET_BOX_SIZE, WIDTH)),
        np.zeros(CELLS + 1, np.int64),
    )
    boxes, mapped = np.zeros((0, BOX_SIZE, WIDTH), np.float32), np.zeros((0, MAPPED_SIZE, WIDTH), np.float32)
    mixtures = Mixtures(np.zeros((0, MIXTURE_SIZE)), np.zeros((0, MIXTURE_SIZE, WIDTH)), boxes, mapped)
    return PairIndex(
        np.zeros(4, np.int64), np.zeros((0, CIRCLE_SIZE)), PlaneIndex(*plane_index), np.zeros(0, np.int64), mixtures
    )


def _with_room(pair_index: PairIndex, circles: int, mapped: int) -> PairIndex:
    counts, (plane_index, bucket_boxes, newest), mixtures = (
        pair_index.counts.tolist(),
        pair_index.plane_index,
        pair_index.mixtures,
    )
    plane_index, lines = (
        with_room(plane_index, newest[CELLS] + circles + 1),
        with_room(mixtures.lines, counts[MIXTURES] + 1),
    )
    boxes = with_room(mixtures.boxes, counts[BLOCKS] + mapped // WIDTH + 1)
    return PairIndex(
        pair_index.counts,
        with_room(pair_index.circles, counts[CIRCLES] + circles + 1),
        PlaneIndex(plane_index, with_room(bucket_boxes, len(plane_index) // WIDTH + 1), newest),
        with_room(pair_index.unindexed, counts[UNINDEXED] + 1),
        Mixtures(
            lines, with_room(mixtures.blocks, len(lines) // WIDTH + 1), boxes, with_room(mixtures.mapped, len(boxes))
        ),
    )


def _compact(pair_index: PairIndex, renumbered: Indices) -> None:
    """`renumbered` has each row's new index, or -1."""
    counts, (all_mixtures, _, boxes, mapped) = pair_index.counts, pair_index.mixtures
    circles, mixtures = pair_index.circles[: counts[CIRCLES]], all_mixtures[: counts[MIXTURES]]
    for lines in (circles, mixtures):
        lines[:, OWNER] = renumbered[lines[:, OWNER].astype(int)]
    blocks = np.flatnonzero(np.repeat(mixtures[:, OWNER] >= 0, mixtures[:, BLOCK_COUNT].astype(int)))
    circles, mixtures = circles[circles[:, OWNER] >= 0], mixtures[mixtures[:, OWNER] >= 0]
    mixtures[:, FIRST_BLOCK] = np.cumsum(mixtures[:, BLOCK_COUNT]) - mixtures[:, BLOCK_COUNT]
    unindexed = renumbered[pair_index.unindexed[: counts[UNINDEXED]]]
    unindexed = unindexed[unindexed >= 0]
    pair_index.circles[: len(circles)], pair_index.unindexed[: len(unindexed)], all_mixtures[: len(mixtures)] = (
        circles,
        unindexed,
        mixtures,
    )
    boxes[: len(blocks)], mapped[: len(blocks)] = boxes[blocks], mapped[blocks]
    counts[:], pair_index.plane_index.newest[:] = (len(circles), len(unindexed), len(mixtures), len(blocks)), 0
    _index(pair_index, 0, 0)


class Pool:
    def __init__(self, calibrations: Mapping[str, Calibration] | None = None) -> None:
        self.table = TrackletTable(calibrations, UNCALIBRATED)
        self.regions: dict[str, Region | None] = {}
        self.pair_index = _empty_pair_index()
        self.arrays = _flattened(self.pair_index)

    def add(self, tracklet: ReducedTracklet, region: Region | None, limits: Vector) -> None:
        index = self.table.add(tracklet)
        self.table.show(index)
        self.regions[tracklet.tracklet.tracklet_id] = region
        self._derive(index, region, limits)

    def derive_again(self, limits: Vector) -> None:
        """After the noise of a site has changed."""
        self.pair_index.counts[:] = self.pair_index.plane_index.newest[:] = 0
        for tracklet_id, index in self.table.row_of.items():
            self._derive(index, self.regions[tracklet_id], limits)

    def _derive(self, index: int, region: Region | None, limits: Vector) -> None:
        # An empty array that has been through JSON has lost its width.
        circular = region.circular if region and len(region.circular) else _NO_COMPONENTS
        eccentric = region.eccentric if region and len(region.eccentric) else _NO_COMPONENTS
        epoch = self.table.epochs[index]
        while not _add(sky_table(epoch, epoch), self.table.rows, index, limits, circular, eccentric, self.arrays):
            self.pair_index = _with_room(self.pair_index, len(circular), len(eccentric))
            self.arrays = _flattened(self.pair_index)

    def remove(self, tracklet_id: str) -> None:
        self.table.remove(tracklet_id)
        del self.regions[tracklet_id]
        before = len(self.table.tracklets)
        if (kept := self.table.compact()) is not None:
            renumbered = np.full(before, -1)
            renumbered[kept] = np.arange(len(kept))
            _compact(self.pair_index, renumbered)

    def starts(self, index: int, max_gap: float) -> tuple[Array, Array]:
        """Where a tracklet's circular components, and its eccentric ones, agree with those of others."""
        return _starts(self.table.rows, index, self.pair_index, max_gap)
