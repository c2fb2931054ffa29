"""Find where the components of two tracklets overlap, and start an orbit there."""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_tracker.admissible_regions.population import ECCENTRIC
from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import MEAN_MOTION, Elements, orbit_axes
from stream_tracker.astro.propagation.secular import precession_rates_sized, turned
from stream_tracker.astro.vectors import dot, moved, planar_norm, vector_in, wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, lane, lanes_of, load_lanes, lowest_lane, store_lanes
from stream_tracker.linking.pairs import components as component
from stream_tracker.linking.pairs.components import REACH, SHARED, closed, covariance_field
from stream_tracker.linking.pairs.starts import OWNER, START_SIZE, first_owned, with_room_for, write_start
from stream_tracker.observations import rows as column
from stream_tracker.observations.same_images import share_images

_GATE = 13.0
_MAX_TURNS = 3
_BANDS, _BAND_WIDTH = 10, 0.45  # in the log of the semi-latus rectum
_LIGHTEST_BAND = 3e-3  # of the heaviest
_MISS = SHARED * SHARED * WIDTH  # in the work array, after the matrix


class Mixtures(NamedTuple):
    lines: Array
    blocks: Array  # the same, as [block, field, lane]
    boxes: Any  # these two in single precision
    mapped: Any


@kernel
def _overlap(mine: Array, theirs: Array, b: int, gap: float, work: Array) -> tuple[Lanes, Lanes]:
    """Of a block of components with lane b of another: chi-square, and the inverse of the determinant.

    Leaves in `work` the lower triangle of their summed covariance and their difference, after elimination.
    """
    node = 0.5 * (load_lanes(mine, component.NODE_RATE, 0) + theirs[component.NODE_RATE, b]) * gap
    perigee = 0.5 * (load_lanes(mine, component.PERIGEE_RATE, 0) + theirs[component.PERIGEE_RATE, b]) * gap
    k, h = turned(lanes_of(theirs[component.SHAPE_X, b]), lanes_of(theirs[component.SHAPE_Y, b]), -perigee)
    q, p = turned(lanes_of(theirs[component.PLANE_X, b]), lanes_of(theirs[component.PLANE_Y, b]), -node)
    means = lanes_of(theirs[component.LOG_SIZE, b]), k, h, q, p
    for i in range(SHARED):
        store_lanes(means[i] - load_lanes(mine, i, 0), work, _MISS + WIDTH * i)
        for j in range(i + 1):
            total = load_lanes(mine, covariance_field(i, j), 0) + theirs[covariance_field(i, j), b]
            if i == j > 0:  # the older component has turned a little, which its covariance does not show
                angle, lever = (node, q * q + p * p) if i > component.SHAPE_Y else (perigee, k * k + h * h)
                total += angle * angle * (0.15**2 * lever + theirs[REACH + i, b] * theirs[REACH + i, b])
            store_lanes(total, work, WIDTH * (SHARED * i + j))
    square, sharpness = lanes_of(0.0), lanes_of(1.0)
    for j in range(SHARED):
        inverse = 1.0 / max(load_lanes(work, WIDTH * (SHARED + 1) * j), 1e-12)
        miss = load_lanes(work, _MISS + WIDTH * j)
        square, sharpness = square + miss * miss * inverse, sharpness * inverse
        for i in range(j + 1, SHARED):
            factor = load_lanes(work, WIDTH * (SHARED * i + j)) * inverse
            store_lanes(load_lanes(work, _MISS + WIDTH * i) - factor * miss, work, _MISS + WIDTH * i)
            for other in range(j + 1, i + 1):
                at = WIDTH * (SHARED * i + other)
                store_lanes(load_lanes(work, at) - factor * load_lanes(work, WIDTH * (SHARED * other + j)), work, at)
    return square, sharpness


@kernel
def _touching(theirs: Array, mine: Array, a: int, slack: Array) -> int:
    """The lanes of a block whose boxes meet that of lane a of another."""
    lanes = load_lanes(theirs, component.WEIGHT, 0) > 0.0
    for i in range(SHARED):
        reach = component.BOX_REACH * (load_lanes(theirs, REACH + i, 0) + mine[REACH + i, a]) + slack[i]
        lanes &= abs(load_lanes(theirs, i, 0) - mine[i, a]) < reach
    return lanes


@kernel
def _inside(fields: Array, box: Array, slack: Array) -> int:
    """The lanes of a block whose boxes meet another block's."""
    lanes = load_lanes(fields, component.WEIGHT, 0) > 0.0
    for i in range(SHARED):
        centre, reach = load_lanes(fields, i, 0), component.BOX_REACH * load_lanes(fields, REACH + i, 0) + slack[i]
        lanes &= (centre + reach > box[component.LOW, i]) & (centre - reach < box[component.HIGH, i])
    return lanes


@kernel
def _best_overlaps(
    pair_index: Mixtures,
    mine: tuple[int, int],
    theirs: tuple[int, int],
    gap: float,
    work: Array,
    slack: Array,
    bands: Array,
) -> float:
    """For each band of orbit sizes, the heaviest overlap's weight and two components. Gives the heaviest weight of all.

    Seen from the same place at the same phase, two tracklets overlap along a whole ridge, so one start is not enough.
    """
    boxes, mapped, heaviest = pair_index.boxes, pair_index.mapped, 0.0
    for other in range(theirs[0], theirs[1]):
        drift = 1.2 * abs(gap) * load_lanes(boxes, other, component.SPEED, 0)
        low, high = (
            load_lanes(boxes, other, component.LOW, 0) - drift,
            load_lanes(boxes, other, component.HIGH, 0) + drift,
        )
        store_lanes(drift, slack, 0)
        for own in range(mine[0], mine[1]):
            if (low > load_lanes(boxes, own, component.HIGH, 0)) | (high < load_lanes(boxes, own, component.LOW, 0)):
                continue
            left = _inside(mapped[other], boxes[own], slack)
            while left:
                b = lowest_lane(left)
                near, left = _touching(mapped[own], mapped[other], b, slack), left & left - 1
                if not near:
                    continue
                square, sharpness = _overlap(mapped[own], mapped[other], b, gap, work)
                near &= square < _GATE
                while near:
                    a = lowest_lane(near)
                    weight = math.exp(-0.5 * lane(square, a)) * math.sqrt(lane(sharpness, a))
                    weight = weight * mapped[own, component.WEIGHT, a] * mapped[other, component.WEIGHT, b]
                    band, near = int(mapped[own, component.LOG_SIZE, a] / _BAND_WIDTH) % _BANDS, near & near - 1
                    if weight > bands[band, 0]:
                        bands[band, 0], bands[band, 1], bands[band, 2] = weight, WIDTH * own + a, WIDTH * other + b
                        heaviest = max(heaviest, weight)
    return heaviest


@kernel
def _fused(fields: Array, at: int, coordinate: int, pull: Array, sign: float) -> float:
    shift = 0.0
    for j in range(SHARED):
        shift += fields[covariance_field(coordinate, j), at] * pull[j]
    return fields[coordinate, at] + sign * shift


@kernel
def _mean_longitude(rows: Array, index: int, distance: float, k: float, h: float, q: float, p: float) -> float:
    """Of the point on an orbit that lies in the direction of a tracklet's position."""
    position = moved(vector_in(rows, index, column.OBSERVER), vector_in(rows, index, column.DIRECTION), distance)
    f, g, _ = orbit_axes(q, p)
    x, y, roundness = dot(position, f), dot(position, g), math.sqrt(1.0 - k * k - h * h)
    b, scale = 1.0 / (1.0 + roundness), roundness / (planar_norm(x, y) + k * x + h * y)
    cosine = k + ((1.0 - k * k * b) * x - h * k * b * y) * scale
    sine = h + ((1.0 - h * h * b) * y - h * k * b * x) * scale
    return math.atan2(sine, cosine) + h * cosine - k * sine


@kernel
def _orbit_at_overlap(
    rows: Array, index: int, partner: int, mapped: Array, band: Array, work: Array, pull: Array
) -> tuple[Elements, float, float]:
    """The elements, how far the partner leads them in mean longitude, and the sigma of that."""
    mine, a = mapped[int(band[1]) // WIDTH], int(band[1]) % WIDTH
    theirs, b = mapped[int(band[2]) // WIDTH], int(band[2]) % WIDTH
    gap = rows[partner, column.EPOCH] - rows[index, column.EPOCH]
    _overlap(mine, theirs, b, gap, work)
    for j in range(SHARED - 1, -1, -1):
        pull[j] = work[_MISS + WIDTH * j + a]
        for i in range(j + 1, SHARED):
            pull[j] -= work[WIDTH * (SHARED * i + j) + a] * pull[i]
        pull[j] /= max(work[WIDTH * (SHARED + 1) * j + a], 1e-12)
    size, k, h = (
        _fused(mine, a, component.LOG_SIZE, pull, 1.0),
        _fused(mine, a, component.SHAPE_X, pull, 1.0),
        _fused(mine, a, component.SHAPE_Y, pull, 1.0),
    )
    n, axis, k, h = closed(math.exp(size), k, h)
    q, p = _fused(mine, a, component.PLANE_X, pull, 1.0), _fused(mine, a, component.PLANE_Y, pull, 1.0)
    _, node_rate, perigee_rate = precession_rates_sized((n, k, h, q, p, 0.0), axis)
    longitude = _mean_longitude(rows, index, _fused(mine, a, SHARED, pull, 1.0), k, h, q, p)
    far_k, far_h = turned(k, h, perigee_rate * gap)
    far_q, far_p = turned(q, p, node_rate * gap)
    far = _mean_longitude(rows, partner, _fused(theirs, b, SHARED, pull, -1.0), far_k, far_h, far_q, far_p)
    e, looseness = planar_norm(k, h), min(mine[REACH, a] + 0.0, theirs[REACH, b] + 0.0) / component.REACH_SIGMAS + 0.005
    sigma = (n * abs(gap) * (1.0 + 2.0 * e / (1.0 - e * e)) + 2.0 * min(n * abs(gap), 1.0)) * looseness + 0.007
    return (n, k, h, q, p, longitude), wrapped(far - longitude - n * gap), sigma


@kernel
def _in_like_planes(mine: Array, theirs: Array, max_gap: float) -> int:
    gap = abs(load_lanes(theirs, component.EPOCH, 0) - mine[component.EPOCH])
    slack, lanes = (
        1.2 * gap * min(load_lanes(theirs, component.FASTEST_NODE, 0), mine[component.FASTEST_NODE]),
        gap < max_gap,
    )
    for axis in range(2):
        lanes &= load_lanes(theirs, component.HIGH_TILT + axis, 0) + slack > mine[component.LOW_TILT + axis]
        lanes &= load_lanes(theirs, component.LOW_TILT + axis, 0) - slack < mine[component.HIGH_TILT + axis]
    return lanes


@kernel
def _blocks_of(mixtures: Array, at: int) -> tuple[int, int]:
    return int(mixtures[component.FIRST_BLOCK, at]), int(
        mixtures[component.FIRST_BLOCK, at] + mixtures[component.BLOCK_COUNT, at]
    )


@kernel
def eccentric_starts(rows: Array, index: int, pair_index: Mixtures, max_gap: float, most: int) -> Array:
    """Starts at the best overlaps with the `most` newest tracklets in a like plane, for each count of revolutions."""
    starts, count, compared = np.empty((64, START_SIZE)), 0, 0
    own = first_owned(pair_index.lines, index)
    if own == first_owned(pair_index.lines, index + 1):
        return starts[:0]
    work, spare, bands = np.empty(_MISS + WIDTH * SHARED), np.empty(WIDTH), np.zeros((_BANDS, 3))
    mine, total = pair_index.lines[own], pair_index.lines.shape[0]
    for block in range((total - 1) // WIDTH, -1, -1):
        theirs = pair_index.blocks[block]
        left = _in_like_planes(mine, theirs, max_gap) & (1 << min(total - block * WIDTH, WIDTH)) - 1
        for at in range(WIDTH - 1 if left else -1, -1, -1):
            partner, gap = int(theirs[OWNER, at]), theirs[component.EPOCH, at] - mine[component.EPOCH]
            if not left >> at & 1 or rows[partner, column.PRESENT] == 0.0 or share_images(rows, index, partner):
                continue
            compared += 1
            if compared > most:
                return starts[:count]
            heaviest = _best_overlaps(
                pair_index,
                _blocks_of(pair_index.blocks[own // WIDTH], own % WIDTH),
                _blocks_of(theirs, at),
                gap,
                work,
                spare,
                bands,
            )
            for band in range(_BANDS if heaviest > 0.0 else 0):
                weight, bands[band, 0] = bands[band, 0], 0.0
                if not weight > _LIGHTEST_BAND * heaviest:
                    continue
                orbit, nearest, sigma = _orbit_at_overlap(
                    rows, index, partner, pair_index.mapped, bands[band], work, spare
                )
                for turns in range(-_MAX_TURNS, _MAX_TURNS + 1):
                    lead, n = nearest + TWO_PI * turns, orbit[MEAN_MOTION]
                    mean_motion = n + lead * gap / (gap * gap + (1.0 / n) ** 2)
                    if abs(lead) < 3.0 * sigma and 0.5 * n < mean_motion < 1.6 * n:
                        starts = with_room_for(starts, count)
                        promise = weight * math.exp(-0.5 * (lead / sigma) ** 2) / sigma
                        write_start(starts[count], orbit, partner, ECCENTRIC, promise)
                        starts[count, MEAN_MOTION] = mean_motion
                        count += 1
    return starts[:count]
