"""Starts for the pair test: lines of an orbit vector, a partner's row, a population class and a promise."""

import numpy as np

from stream_tracker.admissible_regions.population import AREA_TO_MASS_MEAN, BALLISTIC_MEAN
from stream_tracker.astro.elements import AREA_TO_MASS, BALLISTIC, ORBIT_SIZE, Elements, store_elements
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import lowest_lane

PARTNER, KIND, PROMISE = ORBIT_SIZE, ORBIT_SIZE + 1, ORBIT_SIZE + 2
START_SIZE = ORBIT_SIZE + 3
OWNER = 0  # of the circles and mixtures that starts come from: the row of their tracklet

_LEAST_PROMISE = 1e-7  # of the best start


@kernel
def first_owned(lines: Array, row: int) -> int:
    """The first of some circles or mixtures whose owner is this row or a later one."""
    low, high = 0, lines.shape[0]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lines[middle, OWNER] < row else (low, middle)
    return low


@kernel
def write_start(start: Array, elements: Elements, partner: int, kind: int, promise: float) -> None:
    store_elements(start, elements)
    start[AREA_TO_MASS], start[BALLISTIC] = AREA_TO_MASS_MEAN, BALLISTIC_MEAN
    start[PARTNER], start[KIND], start[PROMISE] = partner, kind, promise


@kernel
def with_room_for(starts: Array, line: int) -> Array:
    if line < starts.shape[0]:
        return starts
    larger = np.empty((2 * line, START_SIZE))
    for earlier in range(starts.shape[0]):
        for entry in range(START_SIZE):
            larger[earlier, entry] = starts[earlier, entry]
    return larger


@kernel
def _is_better(starts: Array, one: int, other: int) -> bool:
    """A tie is broken by the partner, since a restored pool may give its starts in another order."""
    if starts[one, PROMISE] == starts[other, PROMISE]:
        return starts[one, PARTNER] < starts[other, PARTNER]
    return starts[one, PROMISE] > starts[other, PROMISE]


@kernel
def most_promising(starts: Array, most: int) -> Indices:
    """Their lines, best first."""
    best, count = np.empty(most + 1, np.int64), 0
    for line in range(starts.shape[0]):
        place = count
        while place > 0 and _is_better(starts, line, best[place - 1]):
            best[place], place = best[place - 1], place - 1
        best[place], count = line, min(count + 1, most)
    while count > 1 and starts[best[count - 1], PROMISE] < _LEAST_PROMISE * starts[best[0], PROMISE]:
        count -= 1
    return best[:count]


@kernel
def partners(starts: Array, more: Array, rows: int) -> Indices:
    """Of two sets of starts, each once and in order, in a table of so many rows."""
    bits, found, count = np.zeros(rows // 64 + 1, np.int64), np.empty(starts.shape[0] + more.shape[0], np.int64), 0
    for line in range(found.shape[0]):
        row = int(starts[line, PARTNER] if line < starts.shape[0] else more[line - starts.shape[0], PARTNER])
        bits[row >> 6] |= 1 << (row & 63)
    for word in range(bits.shape[0]):
        while bits[word]:
            found[count] = 64 * word + lowest_lane(bits[word])
            bits[word] &= bits[word] - 1
            count += 1
    return found[:count]
