"""The cheapest rung: compare the planes and the drift of two tracklets' circular components.

Circles are held as lines in the order of their owners, and again in the plane index.
"""

import math

import numpy as np

from stream_tracker.admissible_regions import mixture
from stream_tracker.admissible_regions.circular import circle_at
from stream_tracker.admissible_regions.geometry import sighting_of
from stream_tracker.admissible_regions.population import ROUND
from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.propagation.secular import precession_rates, turned
from stream_tracker.astro.vectors import wrapped
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, lane, load_lanes, lowest_lane
from stream_tracker.linking.pairs.plane_index import CELLS, FILLED, Extent, PlaneIndex, insert_in_bucket, within_reach
from stream_tracker.linking.pairs.starts import OWNER, START_SIZE, first_owned, with_room_for, write_start
from stream_tracker.observations import rows as column
from stream_tracker.observations.same_images import share_images

EPOCH, MOTION, TILT_X, TILT_Y, LONGITUDE, NODE_RATE = range(1, 7)
MOTION_VARIANCE, TILT_VARIANCE, LONGITUDE_VARIANCE = 7, 9, 11  # pairs, as in `Circle`
CIRCLE_SIZE = 13

_ECCENTRICITY_VARIANCES = (0.001**2, 0.006**2, 0.03**2)
_GATE, _TILT_GATE = 16.0, 11.2
_LEAST_TILT, _TURN_ERROR = 3.2e-4, 0.02  # sigmas: of a plane, and of its precession as a share
_MAX_TURNS = 3  # counts of revolutions tried on either side of the likeliest
_NEGLIGIBLE_WEIGHT = 1e-4


@kernel
def _extent(circle: Array) -> tuple[Extent, Extent]:
    """Where it stands, and its share of the widest gate."""
    widest = _ECCENTRICITY_VARIANCES[-1]
    tilt = math.sqrt(_TILT_GATE * (circle[TILT_VARIANCE] + widest * circle[TILT_VARIANCE + 1]))
    motion = math.sqrt(_GATE * (circle[MOTION_VARIANCE] + widest * circle[MOTION_VARIANCE + 1]))
    return (circle[TILT_X], circle[TILT_Y], circle[MOTION], circle[EPOCH]), (tilt, tilt, motion, 0.0)


@kernel
def index_circles(circles: Array, first: int, stop: int, plane_index: PlaneIndex) -> None:
    for line in range(first, stop):
        centre, reach = _extent(circles[line])
        insert_in_bucket(circles[line], centre, reach, plane_index)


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
            total = 0.0
            for field in range(CIRCLE_SIZE):
                circles[count, field], total = fields[field], total + fields[field]
            count, last = count + (total < math.inf), distance
    return count


@kernel
def _variance(mine: Array, theirs: Array, field: int, eccentricity_variance: float) -> Lanes:
    by_shape = mine[field + 1] + load_lanes(theirs, field + 1, 0)
    return mine[field] + load_lanes(theirs, field, 0) + eccentricity_variance * by_shape


@kernel
def _compare(mine: Array, theirs: Array, wanted: int, max_gap: float, promises: Array) -> tuple[int, Lanes]:
    """With a block. Gives the lanes that agree and how far each leads, and fills in `promises` [lane, turns]."""
    gap, widest = load_lanes(theirs, EPOCH, 0) - mine[EPOCH], _ECCENTRICITY_VARIANCES[-1]
    faster = load_lanes(theirs, MOTION, 0) - mine[MOTION]
    wanted &= faster * faster < _GATE * _variance(mine, theirs, MOTION_VARIANCE, widest)
    if not wanted:
        return 0, gap
    turn, rate = mine[NODE_RATE] * gap, mine[MOTION] + 0.5 * faster
    tilt_x, tilt_y = turned(mine[TILT_X], mine[TILT_Y], turn)
    tilt_x, tilt_y = tilt_x - load_lanes(theirs, TILT_X, 0), tilt_y - load_lanes(theirs, TILT_Y, 0)
    tilt = tilt_x * tilt_x + tilt_y * tilt_y
    floor = (1.0 + mine[TILT_X] ** 2 + mine[TILT_Y] ** 2) ** 2 * (_LEAST_TILT**2 + _TURN_ERROR**2 * turn * turn)
    wanted &= (tilt < _TILT_GATE * (_variance(mine, theirs, TILT_VARIANCE, widest) + floor)) & (abs(gap) < max_gap)
    if not wanted:
        return 0, gap
    nearest, agreeing = wrapped(load_lanes(theirs, LONGITUDE, 0) - mine[LONGITUDE] - rate * gap), 0
    for level in range(len(_ECCENTRICITY_VARIANCES) - 1, -1, -1):
        spread = _ECCENTRICITY_VARIANCES[level]
        tilts = 0.5 * _variance(mine, theirs, TILT_VARIANCE, spread) + floor
        motions = _variance(mine, theirs, MOTION_VARIANCE, spread) + 0.001**2 * rate * rate
        leads = _variance(mine, theirs, LONGITUDE_VARIANCE, spread) + 0.3 * motions * gap * gap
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
def _add_starts(mine: Array, theirs: Array, at: int, nearest: float, promises: Array, starts: Array, count: int) -> int:
    gap = theirs[EPOCH, at] - mine[EPOCH]
    x, y = turned(theirs[TILT_X, at], theirs[TILT_Y, at], -mine[NODE_RATE] * gap)
    for turns in range(promises.shape[0]):
        if promises[turns] > 0.0:
            lead = nearest + TWO_PI * (turns - _MAX_TURNS)
            mean_motion = 0.5 * (mine[MOTION] + theirs[MOTION, at]) + lead * gap / (gap * gap + 1e4)
            elements = mean_motion, 0.0, 0.0, 0.5 * (mine[TILT_X] + x), 0.5 * (mine[TILT_Y] + y), mine[LONGITUDE]
            write_start(starts[count], elements, int(theirs[OWNER, at]), ROUND, promises[turns])
            count += 1
    return count


@kernel
def circular_starts(rows: Array, index: int, circles: Array, plane_index: PlaneIndex, max_gap: float) -> Array:
    """A start for each circle and count of revolutions that agrees with one of a tracklet's own circles."""
    starts, count, promises = np.empty((64, START_SIZE)), 0, np.zeros((WIDTH, 2 * _MAX_TURNS + 1))
    for own in range(first_owned(circles, index), first_owned(circles, index + 1)):
        mine = circles[own]
        (centre, reach), stretch = (
            _extent(mine),
            math.sqrt(_TILT_GATE) * (1.0 + mine[TILT_X] ** 2 + mine[TILT_Y] ** 2),
        )
        reach = reach[0] + stretch * _LEAST_TILT, reach[1] + stretch * _LEAST_TILT, reach[2], 0.0
        for block in range((plane_index.newest[CELLS] + WIDTH - 1) // WIDTH):
            near = within_reach(plane_index, block, centre, reach, mine[NODE_RATE], stretch * _TURN_ERROR)
            while near:
                theirs, filled = (
                    plane_index.blocks[block * WIDTH + lowest_lane(near)],
                    plane_index.boxes[block, FILLED, lowest_lane(near)],
                )
                agreeing, nearest = _compare(mine, theirs, (1 << int(filled)) - 1, max_gap, promises)
                while agreeing:
                    at = lowest_lane(agreeing)
                    partner = int(theirs[OWNER, at])
                    if rows[partner, column.PRESENT] > 0.0 and not share_images(rows, index, partner):
                        starts = with_room_for(starts, count + promises.shape[1])
                        count = _add_starts(mine, theirs, at, lane(nearest, at), promises[at], starts, count)
                    for turns in range(promises.shape[1]):
                        promises[at, turns] = 0.0
                    agreeing &= agreeing - 1
                near &= near - 1
    return starts[:count]
