"""What a scan needs of each tracklet, packed small as [block, field, lane] so that eight are tested at once."""

from typing import NamedTuple

import numpy as np

from stream_tracker.astro.vectors import Vector, moved, norm, scaled, vector_in
from stream_tracker.compiled import Array, Indices, Singles, kernel
from stream_tracker.compiled.simd import WIDTH, load_lanes
from stream_tracker.observations import rows as column

# ROW is the tracklet's row plus one, or zero in an empty lane.
ROW, _TIME, _OBSERVER, _DIRECTION, _BLUR = 0, 1, 3, 6, 9  # the time takes two fields
_OBSERVER_VELOCITY, _RATE, _RATE_BLUR, _SCAN_ENTRY_SIZE = 10, 13, 16, 17

_SIGMAS = 5.0
_UNKNOWN_RATE_RAD_S = 2e-3  # of a single image; the margins of lower orbits cover the rest
_LEAST_BLUR_RAD = 2e-4  # light time, aberration, and an offset not yet found


class ScanEntry(NamedTuple):
    """Of one tracklet, or of eight. The blurs bound its errors."""

    observer: Vector
    direction: Vector
    blur_rad: float
    observer_velocity: Vector
    rate: Vector
    rate_blur_rad_s: float


@kernel
def scan_entry_of(rows: Array, index: int) -> ScanEntry:
    """Of one row of a table: GCRF, in km, s and rad."""
    east, north = vector_in(rows, index, column.EAST), vector_in(rows, index, column.NORTH)
    rate = moved(scaled(east, rows[index, column.RATE_EAST]), north, rows[index, column.RATE_NORTH])
    noise, sigma_rate = _SIGMAS * rows[index, column.NOISE_SCALE], rows[index, column.RATE_NOISE]
    blur = noise * rows[index, column.SIGMA] + _SIGMAS * rows[index, column.TRACKLET_BIAS] + _LEAST_BLUR_RAD
    speed = norm(rate) if sigma_rate > 0.0 else _UNKNOWN_RATE_RAD_S
    blur += abs(rows[index, column.OFFSET_EAST]) + abs(rows[index, column.OFFSET_NORTH])
    return ScanEntry(
        vector_in(rows, index, column.OBSERVER),
        vector_in(rows, index, column.DIRECTION),
        blur + speed * (abs(rows[index, column.CLOCK]) + _SIGMAS * rows[index, column.TIMING]),
        vector_in(rows, index, column.OBSERVER_VELOCITY),
        rate,
        _SIGMAS * sigma_rate if sigma_rate > 0.0 else 1.0,
    )


@kernel
def _put_scan_entry(rows: Array, index: int, scan_blocks: Array, place: int) -> None:
    seen, fields, at = scan_entry_of(rows, index), scan_blocks[place // WIDTH], place % WIDTH
    fields[_TIME, at] = rows[index, column.EPOCH]
    fields[_TIME + 1, at] = rows[index, column.EPOCH] - fields[_TIME, at]
    for axis in range(3):
        fields[_OBSERVER + axis, at], fields[_DIRECTION + axis, at] = seen.observer[axis], seen.direction[axis]
        fields[_OBSERVER_VELOCITY + axis, at], fields[_RATE + axis, at] = seen.observer_velocity[axis], seen.rate[axis]
    fields[_BLUR, at], fields[_RATE_BLUR, at], fields[ROW, at] = seen.blur_rad, seen.rate_blur_rad_s, index + 1


@kernel
def scan_blocks_of(rows: Array, indices: Indices) -> Array:
    """These rows of a table, eight to a block."""
    scan_blocks = np.zeros(((indices.shape[0] + WIDTH - 1) // WIDTH, _SCAN_ENTRY_SIZE, WIDTH), np.float32)
    for place in range(indices.shape[0]):
        _put_scan_entry(rows, indices[place], scan_blocks, place)
    return scan_blocks


@kernel
def _refresh(rows: Array, site: int, scan_blocks: Array) -> None:
    for place in range(scan_blocks.shape[0] * WIDTH):
        index = int(scan_blocks[place // WIDTH, ROW, place % WIDTH]) - 1
        if index >= 0 and rows[index, column.SITE] == site:
            _put_scan_entry(rows, index, scan_blocks, place)


@kernel
def seconds_after(scan_blocks: Array, block: int, epoch: float) -> float:
    """The epochs of a block's tracklets, counted from another."""
    return (load_lanes(scan_blocks, block, _TIME, 0) - epoch) + load_lanes(scan_blocks, block, _TIME + 1, 0)


@kernel
def time_in(scan_blocks: Array, block: int) -> float:
    """The epoch of a tracklet in the middle of a block, even if that has left it."""
    at = WIDTH // 2 if scan_blocks[block, _TIME, WIDTH // 2] else 0
    return np.float64(scan_blocks[block, _TIME, at]) + scan_blocks[block, _TIME + 1, at]


@kernel
def vectors_in(blocks: Array | Singles, block: int, field: int) -> Vector:
    x, y = load_lanes(blocks, block, field, 0), load_lanes(blocks, block, field + 1, 0)
    return x, y, load_lanes(blocks, block, field + 2, 0)


@kernel
def scan_entries_in(scan_blocks: Array, block: int) -> ScanEntry:
    return ScanEntry(
        vectors_in(scan_blocks, block, _OBSERVER),
        vectors_in(scan_blocks, block, _DIRECTION),
        load_lanes(scan_blocks, block, _BLUR, 0),
        vectors_in(scan_blocks, block, _OBSERVER_VELOCITY),
        vectors_in(scan_blocks, block, _RATE),
        load_lanes(scan_blocks, block, _RATE_BLUR, 0),
    )


class ShownRows:
    """The scan blocks of a changing set of a table's rows."""

    def __init__(self, rows: Array, indices: list[int]) -> None:
        self.places = dict(zip(indices, range(len(indices)), strict=True))
        self.scan_blocks = self._room = scan_blocks_of(rows, np.array(indices, dtype=np.int64))
        self._used = len(indices)

    def add(self, rows: Array, index: int) -> None:
        if self._used % WIDTH == 0:
            blocks = self._used // WIDTH + 1
            if blocks > len(self._room):
                self._room = np.concatenate([self._room, np.zeros((blocks, _SCAN_ENTRY_SIZE, WIDTH), np.float32)])
            self.scan_blocks = self._room[:blocks]
        _put_scan_entry(rows, index, self.scan_blocks, self._used)
        self.places[index] = self._used
        self._used += 1

    def refresh(self, rows: Array, site: int) -> None:
        """After the errors in a site's rows have changed."""
        _refresh(rows, site, self.scan_blocks)

    def remove(self, index: int) -> bool:
        """True if so many lanes are empty by now that scans would gain from a fresh set."""
        place = self.places.pop(index)
        self.scan_blocks[place // WIDTH, ROW, place % WIDTH] = 0.0
        return self._used > 1.2 * len(self.places) + 64
