"""The coarse gate: a tube about a mean orbit, which widens with time, and the tracklets that lie in it."""

import math
from typing import NamedTuple

from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import MEAN_MOTION
from stream_tracker.astro.propagation.secular import Drift, drifted_state
from stream_tracker.astro.vectors import Vector, cross, dot, in_lane, moved, norm, scaled
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, load_lanes, lowest_lane
from stream_tracker.observations.scan_blocks import ROW, ScanEntry, scan_entries_in, seconds_after

AFTER_A_BURN, INSIDE = 1, 2

_ALONG_TRACK_SHARE = 0.2  # of the largest burn; big burns change the plane
_SLIDES = 4
_STRIDE_RAD = 0.15  # how far along the orbit one solution of Kepler's equation is stretched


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
def is_near(
    seen: ScanEntry, state: tuple[Vector, Vector], scale: Vector, margin_km: float, slack: tuple[float, float]
) -> int:
    """In direction and in rates. `scale` is the orbit's mean motion, size and `fastest`; `slack` the state's errors.

    The margin is mostly an error of timing, so it shows as the speed and the pull that the object has at this place.
    """
    (position, velocity), (mean_motion, size, fastest) = state, scale
    sight, motion = moved(position, seen.observer, -1.0), moved(velocity, seen.observer_velocity, -1.0)
    distance, nearness, lag = dot(sight, seen.direction), 1.0 / norm(position), margin_km / (mean_motion * size)
    pull = MU * nearness * nearness
    moved_km = min(max((norm(velocity) + pull * lag) * lag, margin_km), fastest * margin_km)
    width, closer = moved_km + slack[0], 1.0 + 2.0 * moved_km * nearness
    stray = moved(moved(motion, seen.direction, -dot(motion, seen.direction)), seen.rate, -distance)
    allowed = max(pull * closer * lag, mean_motion * margin_km) + slack[1]
    allowed += 2.0 * width * norm(motion) / distance + distance * seen.rate_blur_rad_s
    return (distance > 0.0) & is_in_sight(seen, position, width) & (dot(stray, stray) < allowed * allowed)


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
    return is_near(seen, state, scale, min(aside * norm(state[1]) / norm(across), whole), (0.0, 0.0))


@kernel
def rows_inside(
    scan_blocks: Array, orbit: Array, drift: Drift, gate: CoarseGate, found: Indices, closeness: Indices
) -> int:
    """Fill in the rows that lie in a coarse gate, and give their count.

    Neighbouring rows are close in time, so most blocks are turned away by a short series from the last exact state.
    """
    count, scale = 0, (orbit[MEAN_MOTION], drift.size_km, gate.fastest)
    known_at = stride = jerk = wobble = 0.0
    position = velocity = pull = (0.0, 0.0, 0.0)
    for block in range(scan_blocks.shape[0]):
        wanted: int = load_lanes(scan_blocks, block, ROW, 0) > 0.0
        if not wanted:
            continue
        elapsed, seen = seconds_after(scan_blocks, block, gate.epoch), scan_entries_in(scan_blocks, block)
        margin, burnt = margins_at(gate, orbit[MEAN_MOTION], elapsed)
        wanted &= margin < gate.widest_km
        since = elapsed - known_at
        if wanted and not wanted & ~(abs(since) < stride):
            speed_error = 0.5 * jerk * since * since + wobble
            rough = moved(position, moved(velocity, pull, 0.5 * since), since), moved(velocity, pull, since)
            wanted &= is_in_sight(seen, rough[0], gate.fastest * burnt + speed_error * abs(since))
            if wanted:
                wanted &= is_near(seen, rough, scale, 1.1 * burnt, (speed_error * abs(since), speed_error))
        if not wanted:
            continue
        state, latest = drifted_state(orbit, drift, choose(wanted, elapsed, 0.0)), lowest_lane(wanted)
        known_at, position, velocity = lane(elapsed, latest), in_lane(state[0], latest), in_lane(state[1], latest)
        tide, speed = MU / norm(position) ** 3, norm(velocity)
        pull, jerk, wobble = scaled(position, -tide), 3.0 * tide * speed, 0.004 * speed
        stride = _STRIDE_RAD / max(math.sqrt(tide), speed / norm(position))
        wanted &= is_in_sight(seen, state[0], gate.fastest * burnt)
        if wanted:
            wanted &= is_near(seen, state, scale, burnt, (0.0, 0.0))
        inside = is_near(seen, state, scale, margin, (0.0, 0.0)) if wanted and gate.burn_km_s else (1 << WIDTH) - 1
        while wanted:
            at = lowest_lane(wanted)
            found[count], closeness[count] = (
                scan_blocks[block, ROW, at] - 1,
                INSIDE if inside >> at & 1 else AFTER_A_BURN,
            )
            count, wanted = count + 1, wanted & wanted - 1
    return count
