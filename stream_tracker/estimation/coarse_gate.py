"""The coarse gate: a tube about a mean orbit, which widens with time, and the tracklets that lie in it."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.astro.propagation.secular import Drift, drifted_state
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, scaled
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, load_lanes, lowest_lane, store_lanes
from stream_tracker.observations.scan_blocks import ROW, ScanEntry, scan_entries_in, seconds_after, time_in

AFTER_A_BURN, INSIDE = 1, 2

_ALONG_TRACK_SHARE = 0.2  # of the largest burn; big burns change the plane
_SLIDES = 4
_STRIDE_RAD, _LONGEST_STRIDE_S = 0.2, 2000.0  # how far one solution of Kepler's equation is stretched
_DENSE_BLOCKS = 100  # the rows of fewer are too far apart in time for that
_TIME, _POSITION, _VELOCITY = 0, 1, 4  # of reference states, as [field, block]
_STRIDE, _TIDE, _SPEED, _WIDTH_KM, _ALLOWED, _REFERENCE_SIZE = range(7, 13)


class CoarseGate(NamedTuple):
    """The margin is a polynomial in the time elapsed, in km where the object has its mean speed."""

    epoch: float
    margin_km: float
    growth_km_s: float
    bend_km_s2: float
    widest_km: float  # beyond this margin the orbit can no longer tell its object from others
    fastest: float  # the speed at perigee, over the mean speed
    burn_km_s: float


@kernel
def margins_at(gate: CoarseGate, mean_motion: float, elapsed: float) -> tuple[float, float]:
    """Without a burn, and with one."""
    elapsed = abs(elapsed)
    margin = gate.margin_km + elapsed * (gate.growth_km_s + elapsed * gate.bend_km_s2)
    return margin, margin + gate.burn_km_s * (1.5 / mean_motion + 3.0 * _ALONG_TRACK_SHARE * min(elapsed, 4 * DAY))


@kernel
def is_in_sight(seen: ScanEntry, position: Vector, width_km: float) -> int:
    """Whether a GCRF position lies within so many km of the line of sight. Gives a bit for each lane."""
    sight = moved(position, seen.observer, -1.0)
    aside, reach = cross(sight, seen.direction), width_km + dot(sight, seen.direction) * seen.blur_rad
    return dot(aside, aside) < reach * reach


@kernel
def _leeway(state: tuple[Vector, Vector], scale: Vector, margin_km: float) -> tuple[float, float]:
    """How far the position may be off, and the velocity.

    The margin is mostly an error of timing, so it shows as the speed and the pull that the object has at this place.
    """
    (position, velocity), (mean_motion, size, fastest) = state, scale
    nearness, lag = 1.0 / norm(position), margin_km / (mean_motion * size)
    pull = MU * nearness * nearness
    moved_km = min(max((norm(velocity) + pull * lag) * lag, margin_km), fastest * margin_km)
    return moved_km, max(pull * (1.0 + 2.0 * moved_km * nearness) * lag, mean_motion * margin_km)


@kernel
def _moves_alike(seen: ScanEntry, state: tuple[Vector, Vector], width_km: float, allowed_km_s: float) -> int:
    sight, motion = moved(state[0], seen.observer, -1.0), moved(state[1], seen.observer_velocity, -1.0)
    distance = dot(sight, seen.direction)
    stray = moved(moved(motion, seen.direction, -dot(motion, seen.direction)), seen.rate, -distance)
    allowed = allowed_km_s + 2.0 * width_km * norm(motion) / distance + distance * seen.rate_blur_rad_s
    return (distance > 0.0) & (dot(stray, stray) < allowed * allowed)


@kernel
def is_near(seen: ScanEntry, state: tuple[Vector, Vector], scale: Vector, margin_km: float) -> int:
    """In direction and in rates. `scale` is the orbit's mean motion, size and `fastest`."""
    width_km, allowed_km_s = _leeway(state, scale, margin_km)
    return is_in_sight(seen, state[0], width_km) & _moves_alike(seen, state, width_km, allowed_km_s)


@kernel
def is_on_path(
    seen: ScanEntry, orbit: Array, drift: Drift, elapsed: float, scale: Vector, margins_km: tuple[float, float]
) -> int:
    """A closer look, for a margin that is mostly along the track: move the object along it, and test what is left.

    `margins_km` are the whole margin, and the part of it that may lie in any direction.
    """
    (whole, aside), turned = margins_km, abs(elapsed) * orbit[MEAN_MOTION]
    lag, shift = whole / (orbit[MEAN_MOTION] * drift.size_km), 0.0 * whole
    aside += (whole - aside) * min(0.01 + 3.0 / turned, 1.0)  # what runs ahead also flies lower, and precesses faster
    for _ in range(_SLIDES):
        state = drifted_state(orbit, drift, elapsed + shift)
        miss, across = cross(moved(state[0], seen.observer, -1.0), seen.direction), cross(state[1], seen.direction)
        shift = min(max(shift - dot(miss, across) / dot(across, across), -lag), lag)
    # Where it moves along the line of sight, the direction says little of the timing.
    return is_near(seen, state, scale, min(aside * norm(state[1]) / norm(across), whole))


@kernel
def _fill_references(
    scan_blocks: Array, first: int, orbit: Array, drift: Drift, gate: CoarseGate, references: Array
) -> int:
    """For eight blocks, where the orbit stands at the time of one tracklet of each, and what holds for a while around.

    Gives the blocks in which it is too vague all that while.
    """
    for at in range(WIDTH):
        references[_TIME, at] = time_in(scan_blocks, min(first + at, scan_blocks.shape[0] - 1))
    elapsed = load_lanes(references, _TIME, 0) - gate.epoch
    usable = margins_at(gate, orbit[MEAN_MOTION], max(abs(elapsed) - _LONGEST_STRIDE_S, 0.0))[0] < gate.widest_km
    if not usable:
        store_lanes(_LONGEST_STRIDE_S, references, _STRIDE, 0)
        return ~usable
    position, velocity = state = drifted_state(orbit, drift, choose(usable, elapsed, 0.0))
    nearness, speed = 1.0 / norm(position), norm(velocity)
    tide = MU * nearness * nearness * nearness
    stride = min(_STRIDE_RAD / max(math.sqrt(tide), speed * nearness), _LONGEST_STRIDE_S)
    margin = margins_at(gate, orbit[MEAN_MOTION], abs(elapsed) + stride)[1]
    width, allowed = _leeway(state, (orbit[MEAN_MOTION], drift.size_km, gate.fastest), margin)
    for axis in range(3):
        store_lanes(position[axis], references, _POSITION + axis, 0)
        store_lanes(velocity[axis], references, _VELOCITY + axis, 0)
    store_lanes(choose(usable, stride, _LONGEST_STRIDE_S), references, _STRIDE, 0)
    store_lanes(tide, references, _TIDE, 0)
    store_lanes(speed, references, _SPEED, 0)
    # Within a stride the radius can shrink by `_STRIDE_RAD` of itself, and the pull grow by twice that.
    store_lanes(min(1.5 * width, gate.fastest * margin), references, _WIDTH_KM, 0)
    store_lanes(2.5 * allowed, references, _ALLOWED, 0)
    return ~usable


@kernel
def _may_be_near(scan_blocks: Array, block: int, reference: Array, at: int, is_vague: int) -> int:
    """The lanes of a block that a short series from its reference state cannot turn away."""
    since, seen = seconds_after(scan_blocks, block, reference[_TIME, at]), scan_entries_in(scan_blocks, block)
    beyond: int = abs(since) > reference[_STRIDE, at]
    if is_vague:
        return beyond
    position = reference[_POSITION, at], reference[_POSITION + 1, at], reference[_POSITION + 2, at]
    velocity = reference[_VELOCITY, at], reference[_VELOCITY + 1, at], reference[_VELOCITY + 2, at]
    falling = reference[_TIDE, at] * since
    speed_error = reference[_SPEED, at] * (1.5 * falling * since + 0.004)
    rough = moved(scaled(position, 1.0 - 0.5 * falling * since), velocity, since), moved(velocity, position, -falling)
    width = reference[_WIDTH_KM, at] + reference[_SPEED, at] * (0.5 * falling * since + 0.004) * abs(since)
    near = is_in_sight(seen, rough[0], width)
    return beyond | (near & _moves_alike(seen, rough, width, reference[_ALLOWED, at] + speed_error) if near else 0)


@kernel
def rows_inside(
    scan_blocks: Array, orbit: Array, drift: Drift, gate: CoarseGate, found: Indices, closeness: Indices
) -> int:
    """Fill in the rows that lie in a coarse gate, and give their count.

    Neighbouring rows are close in time, so one solution of Kepler's equation turns most of a block away.
    """
    count, scale, vague = 0, (orbit[MEAN_MOTION], drift.size_km, gate.fastest), 0
    references, is_dense = np.empty((_REFERENCE_SIZE, WIDTH)), scan_blocks.shape[0] > _DENSE_BLOCKS
    for block in range(scan_blocks.shape[0]):
        wanted: int = load_lanes(scan_blocks, block, ROW, 0) > 0.0
        if is_dense:
            if block % WIDTH == 0:
                vague = _fill_references(scan_blocks, block, orbit, drift, gate, references)
            wanted &= _may_be_near(scan_blocks, block, references, block % WIDTH, vague >> block % WIDTH & 1)
        if not wanted:
            continue
        elapsed, seen = seconds_after(scan_blocks, block, gate.epoch), scan_entries_in(scan_blocks, block)
        margin, burnt = margins_at(gate, orbit[MEAN_MOTION], elapsed)
        wanted &= margin < gate.widest_km
        if not wanted:
            continue
        state = drifted_state(orbit, drift, choose(wanted, elapsed, 0.0))
        wanted &= is_in_sight(seen, state[0], gate.fastest * burnt)
        if wanted:
            wanted &= is_near(seen, state, scale, burnt)
        inside = is_near(seen, state, scale, margin) if wanted and gate.burn_km_s else (1 << WIDTH) - 1
        while wanted:
            at = lowest_lane(wanted)
            found[count], closeness[count] = (
                scan_blocks[block, ROW, at] - 1,
                INSIDE if inside >> at & 1 else AFTER_A_BURN,
            )
            count, wanted = count + 1, wanted & wanted - 1
    return count
