"""An index of circles. A bucket is a block of them in like planes, with a box around it; boxes are tested in lanes."""

import math
from typing import NamedTuple

from stream_tracker.astro.propagation.secular import turned
from stream_tracker.astro.vectors import planar_norm
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, load_lanes

# A box has the least and the greatest of tilt x, tilt y, mean motion and time, then the count in its bucket.
_SLOWEST, _FASTEST, _EARLIEST, _LATEST, FILLED, BUCKET_BOX_SIZE = range(4, 10)
CELLS = 8191

_CELL_WIDTH = 0.04  # of the orbit's normal

Extent = tuple[float, float, float, float]


class PlaneIndex(NamedTuple):
    blocks: Array
    boxes: Array
    newest: Indices  # for each cell, its newest bucket plus one; then the count of buckets


@kernel
def insert_in_bucket(record: Array, centre: Extent, reach: Extent, plane_index: PlaneIndex) -> None:
    """Cells only keep the boxes small, so two may share an entry."""
    scale = 2.0 / (1.0 + centre[0] ** 2 + centre[1] ** 2) / _CELL_WIDTH
    cell = round(centre[0] * scale) + 53 * round(centre[1] * scale) + 2809 * round(1.5 * math.log(centre[2]))
    cell, boxes, newest = (2 * cell + (scale * _CELL_WIDTH > 1.0)) % CELLS, plane_index.boxes, plane_index.newest
    bucket = newest[cell] - 1
    if bucket < 0 or boxes[bucket // WIDTH, FILLED, bucket % WIDTH] == WIDTH:
        bucket = newest[CELLS]
        newest[cell] = newest[CELLS] = bucket + 1
        for field in range(BUCKET_BOX_SIZE):
            boxes[bucket // WIDTH, field, bucket % WIDTH] = 0.0 if field == FILLED else math.inf * (1 - 2 * (field % 2))
    box, at = boxes[bucket // WIDTH], bucket % WIDTH
    for field in range(record.shape[0]):
        plane_index.blocks[bucket, field, int(box[FILLED, at])] = record[field]
    box[FILLED, at] += 1.0
    for axis in range(len(centre)):
        box[2 * axis, at] = min(box[2 * axis, at], centre[axis] - reach[axis])
        box[2 * axis + 1, at] = max(box[2 * axis + 1, at], centre[axis] + reach[axis])


@kernel
def within_reach(
    plane_index: PlaneIndex, block: int, centre: Extent, reach: Extent, node_rate: float, doubt: float
) -> int:
    """Which of eight buckets may hold a match. The plane turns at `node_rate`, with `doubt` of tilt for each radian."""
    box = plane_index.boxes[block]
    early, late = load_lanes(box, _EARLIEST, 0) - centre[3], load_lanes(box, _LATEST, 0) - centre[3]
    lanes = (1 << min(plane_index.newest[CELLS] - block * WIDTH, WIDTH)) - 1
    lanes &= (load_lanes(box, _SLOWEST, 0) < centre[2] + reach[2]) & (
        load_lanes(box, _FASTEST, 0) > centre[2] - reach[2]
    )
    if not lanes:
        return 0
    tilt = turned(centre[0], centre[1], 0.5 * node_rate * (early + late))
    swing = 0.5 * planar_norm(centre[0], centre[1]) * (late - early) + doubt * max(abs(early), abs(late))
    for axis in range(2):
        slack = reach[axis] + abs(node_rate) * swing
        lanes &= load_lanes(box, 2 * axis, 0) < tilt[axis] + slack
        lanes &= load_lanes(box, 2 * axis + 1, 0) > tilt[axis] - slack
    return lanes
