"""Records held as [block, field, lane], whose first field is the row of the tracklet that owns them."""

import numpy as np

from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.lanes import WIDTH

OWNER = 0


@kernel
def first_owned(blocks: Array, count: int, row: int) -> int:
    """The first of so many records whose owner is this row or a later one."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if blocks[middle // WIDTH, OWNER, middle % WIDTH] < row else (low, middle)
    return low


def as_lines(blocks: Array, count: int) -> Array:
    """A copy, as [record, field]."""
    return blocks[: (count + WIDTH - 1) // WIDTH].swapaxes(1, 2).copy().reshape(-1, blocks.shape[1])[:count]


def put_lines(lines: Array, blocks: Array) -> None:
    padded = np.concatenate([lines, np.zeros((-len(lines) % WIDTH, blocks.shape[1]))])
    blocks[: len(padded) // WIDTH] = padded.reshape(-1, WIDTH, blocks.shape[1]).swapaxes(1, 2)
