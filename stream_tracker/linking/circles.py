"""The cheapest rung: compare the planes and the drift of two tracklets' circular components.

Circles are held as [block, field, lane], in the order of their owners.
"""

import math

import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.secular import precession_rates, turned
from stream_tracker.astro.vectors import wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.lanes import WIDTH, Lanes, lane, load_lanes, lowest_lane
from stream_tracker.linking.blocks import OWNER, first_owned
from stream_tracker.linking.starts import START_SIZE, with_room_for, write_start
from stream_tracker.observations import rows as column
from stream_tracker.observations.table import share_images
from stream_tracker.regions import mixture
from stream_tracker.regions.circular import circle_at
from stream_tracker.regions.geometry import sighting_of
from stream_tracker.regions.population import ROUND

_EPOCH, _MOTION, _TILT_X, _TILT_Y, _LONGITUDE, _NODE_RATE = range(1, 7)
_MOTION_VARIANCE, _TILT_VARIANCE, _LONGITUDE_VARIANCE = 7, 9, 11  # pairs, as in `Circle`
CIRCLE_SIZE = 13

_ECCENTRICITY_VARIANCES = (0.001**2, 0.006**2, 0.03**2)
_GATE = 16.0
_MAX_TURNS = 3  # counts of revolutions tried on either side of the likeliest
_NEGLIGIBLE_WEIGHT = 1e-4


@kernel
def add_circles(rows: Array, index: int, components: Array, circles: Array, count: int) -> int:
    """Append each circular orbit that has weight in a tracklet's mixture. Gives the new count."""
    last = 0.0
    for component in range(components.shape[0]):
        distance = components[component, mixture.RANGE]
        if distance != last and components[component, mixture.WEIGHT] > _NEGLIGIBLE_WEIGHT:
            c = circle_at(sighting_of(rows[index]), distance)
            node_rate = precession_rates((c.mean_motion, 0.0, 0.0, c.tilt_x, c.tilt_y, 0.0))[1]
            orbit = float(index), rows[index, column.EPOCH], c.mean_motion, c.tilt_x, c.tilt_y, c.longitude, node_rate
            fields = orbit + c.mean_motion_variance + c.tilt_variance + c.longitude_variance
            for field in range(CIRCLE_SIZE):
                circles[count // WIDTH, field, count % WIDTH] = fields[field]
            count, last = count + 1, distance
    return count


@kernel
def _variance(mine: Array, theirs: Array, field: int, eccentricity_variance: float) -> Lanes:
    by_shape = mine[field + 1] + load_lanes(theirs, field + 1, 0)
    return mine[field] + load_lanes(theirs, field, 0) + eccentricity_variance * by_shape


@kernel
def _compare(mine: Array, theirs: Array, wanted: int, max_gap: float, promises: Array) -> tuple[int, Lanes]:
    """With a block. Gives the lanes that agree and how far each leads, and fills in `promises` [lane, turns]."""
    gap, widest = load_lanes(theirs, _EPOCH, 0) - mine[_EPOCH], _ECCENTRICITY_VARIANCES[-1]
    faster = load_lanes(theirs, _MOTION, 0) - mine[_MOTION]
    wanted &= faster * faster < _GATE * _variance(mine, theirs, _MOTION_VARIANCE, widest)
    if not wanted:
        return 0, gap
    turn, rate = mine[_NODE_RATE] * gap, mine[_MOTION] + 0.5 * faster
    tilt_x, tilt_y = turned(mine[_TILT_X], mine[_TILT_Y], turn)
    tilt_x, tilt_y = tilt_x - load_lanes(theirs, _TILT_X, 0), tilt_y - load_lanes(theirs, _TILT_Y, 0)
    tilt = tilt_x * tilt_x + tilt_y * tilt_y
    floor = (1.0 + mine[_TILT_X] ** 2 + mine[_TILT_Y] ** 2) ** 2 * (1e-7 + 0.02**2 * turn * turn)
    wanted &= (tilt < 0.7 * _GATE * (_variance(mine, theirs, _TILT_VARIANCE, widest) + floor)) & (abs(gap) < max_gap)
    if not wanted:
        return 0, gap
    nearest, agreeing = wrapped(load_lanes(theirs, _LONGITUDE, 0) - mine[_LONGITUDE] - rate * gap), 0
    for level in range(len(_ECCENTRICITY_VARIANCES) - 1, -1, -1):
        spread = _ECCENTRICITY_VARIANCES[level]
        tilts = 0.5 * _variance(mine, theirs, _TILT_VARIANCE, spread) + floor
        motions = _variance(mine, theirs, _MOTION_VARIANCE, spread) + 0.001**2 * rate * rate
        leads = _variance(mine, theirs, _LONGITUDE_VARIANCE, spread) + 0.3 * motions * gap * gap
        leads += 4.0 * spread * min(rate * rate * gap * gap, 2.0) + 1e-8
        room = (_GATE - 0.6 * tilt / tilts - faster * faster / motions) * leads
        wanted &= nearest * nearest < room
        if not wanted:
            break
        scale, most = 1.0 / (tilts * math.sqrt(motions * leads)), _MAX_TURNS if wanted & (room > math.pi**2) else 0
        for turns in range(-most, most + 1):
            lead = nearest + TWO_PI * turns
            left = wanted & (lead * lead < room) & (abs(lead) < 0.5 * rate * abs(gap) + 0.01)
            square = _GATE + (lead * lead - room) / leads
            while left:
                at = lowest_lane(left)
                promises[at, turns + _MAX_TURNS] += math.exp(-0.5 * lane(square, at)) * lane(scale, at)
                agreeing, left = agreeing | 1 << at, left & left - 1
    return agreeing, nearest


@kernel
def circular_starts(rows: Array, index: int, circles: Array, circle_count: int, max_gap: float) -> Array:
    """A start for each circle and count of revolutions that agrees with one of a tracklet's own circles."""
    starts, count = np.empty((64, START_SIZE)), 0
    mine, promises = np.empty(CIRCLE_SIZE), np.zeros((WIDTH, 2 * _MAX_TURNS + 1))
    for own in range(first_owned(circles, circle_count, index), first_owned(circles, circle_count, index + 1)):
        for field in range(CIRCLE_SIZE):
            mine[field] = circles[own // WIDTH, field, own % WIDTH]
        for block in range((circle_count + WIDTH - 1) // WIDTH):
            filled = (1 << min(circle_count - block * WIDTH, WIDTH)) - 1
            agreeing, nearest = _compare(mine, circles[block], filled, max_gap, promises)
            while agreeing:
                at = lowest_lane(agreeing)
                partner, gap = int(circles[block, OWNER, at]), circles[block, _EPOCH, at] - mine[_EPOCH]
                usable = rows[partner, column.PRESENT] > 0.0 and not share_images(rows, index, partner)
                x, y = turned(circles[block, _TILT_X, at], circles[block, _TILT_Y, at], -mine[_NODE_RATE] * gap)
                x, y = 0.5 * (mine[_TILT_X] + x), 0.5 * (mine[_TILT_Y] + y)
                for turns in range(promises.shape[1]):
                    if usable and promises[at, turns] > 0.0:
                        lead = lane(nearest, at) + TWO_PI * (turns - _MAX_TURNS)
                        n = 0.5 * (mine[_MOTION] + circles[block, _MOTION, at]) + lead * gap / (gap * gap + 1e4)
                        starts = with_room_for(starts, count)
                        write_start(
                            starts[count], (n, 0.0, 0.0, x, y, mine[_LONGITUDE]), partner, ROUND, promises[at, turns]
                        )
                        count += 1
                    promises[at, turns] = 0.0
                agreeing &= agreeing - 1
    return starts[:count]
