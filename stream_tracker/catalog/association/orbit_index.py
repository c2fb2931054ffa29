"""`OrbitIndex`: which of many orbits pass near a tracklet, or are like another orbit.

They are scanned, not sorted: a scan turns eight away in a few nanoseconds, and needs no upkeep as orbits move.
"""

import math

import numpy as np

from stream_tracker.astro.constants import DAY, MU
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    orbit_axes,
    semi_major_axis,
)
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import (
    Drift,
    drifted,
    drifted_state,
    turned,
)
from stream_tracker.astro.vectors import dot, moved, norm, planar_norm, wrapped
from stream_tracker.catalog.association.coarse_gate import MAX_GAP_S, gate_of, still_on_path
from stream_tracker.compiled import Array, Indices, Singles, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lane, load_lanes, lowest_lane, store_lanes
from stream_tracker.estimation.coarse_gate import (
    AFTER_A_BURN,
    INSIDE,
    CoarseGate,
    is_in_sight,
    is_near,
    margins_at,
)
from stream_tracker.observations import rows as column
from stream_tracker.observations.scan_blocks import (
    scan_entry_of,
    vectors_in,
)
from stream_tracker.observations.table import with_room

# Gates are [block, field, lane]: a mean orbit vector, its drift, its coarse gate, and how that grows across the track.
_DRIFT, _GATE, _GROWTH_ASIDE, _FIELDS = ORBIT_SIZE, ORBIT_SIZE + 7, ORBIT_SIZE + 13, ORBIT_SIZE + 14
# A snapshot is where a block of them stands at a round time.
_POSITION, _VELOCITY, _WIDTH_KM, _SNAPSHOT_SIZE = 0, 3, 6, 7
_SNAPSHOT_STEP_S = 150.0
_SHORT_PERIODS, _TIDAL_TURN_RAD_S = 0.004, 1e-9  # how far mean elements may be from osculating ones, and a plane move
_LIKE_TILT, _LIKE_PERIOD = 0.03, 0.15  # how far off an orbit may be that is too vague for its gate


@kernel
def _put(
    sky: Array, dynamics: Array, mean: Array, covariance: Array, epoch: float, gates: Array, times: Array, slot: int
) -> None:
    orbit, d, gate, aside = gate_of(sky, dynamics, mean, covariance, epoch, 0.0)
    fields, at = gates[slot // WIDTH], slot % WIDTH
    times[slot // WIDTH, 0] = times[slot // WIDTH, 1] = math.nan
    for i in range(ORBIT_SIZE):
        fields[i, at] = orbit[i]
    drift = d.node_rate, d.perigee_rate, d.light[0], d.light[1], d.light_gain, d.decay, d.size_km
    for i in range(len(drift)):
        fields[_DRIFT + i, at] = drift[i]
    for i in range(_GROWTH_ASIDE - _GATE):
        fields[_GATE + i, at] = gate[i]
    fields[_GROWTH_ASIDE, at] = aside


@kernel
def _gates_in(gates: Array, block: int, burn_km_s: float) -> tuple[Array, Drift, CoarseGate]:
    first, second = vectors_in(gates, block, MEAN_MOTION), vectors_in(gates, block, TILT_X)
    orbit = (*first, *second, load_lanes(gates, block, AREA_TO_MASS, 0), load_lanes(gates, block, BALLISTIC, 0))
    node, perigee, light_x = vectors_in(gates, block, _DRIFT)
    light_y, gain, decay = vectors_in(gates, block, _DRIFT + 3)
    size = load_lanes(gates, block, _DRIFT + 6, 0)
    epoch, margin, growth = vectors_in(gates, block, _GATE)
    bend, widest, fastest = vectors_in(gates, block, _GATE + 3)
    drift = Drift(0.0, node, perigee, (light_x, light_y, 0.0), gain, decay, 0.0, 0.0, size)
    return orbit, drift, CoarseGate(epoch, margin, growth, bend, widest, fastest, burn_km_s)  # type: ignore[return-value]


@kernel
def _take_snapshot(gates: Array, block: int, time: float, burn_km_s: float, snapshots: Singles) -> None:
    orbit, drift, gate = _gates_in(gates, block, burn_km_s)
    elapsed = time - gate.epoch
    usable = margins_at(gate, orbit[MEAN_MOTION], max(abs(elapsed) - _SNAPSHOT_STEP_S, 0.0))[0] < gate.widest_km
    position, velocity = drifted_state(orbit, drift, choose(usable, elapsed, 0.0))
    for axis in range(3):
        store_lanes(position[axis], snapshots, block, _POSITION + axis, 0)
        store_lanes(velocity[axis], snapshots, block, _VELOCITY + axis, 0)
    width = gate.fastest * margins_at(gate, orbit[MEAN_MOTION], abs(elapsed) + _SNAPSHOT_STEP_S)[1]
    width += 1.0 + 0.2 * _SNAPSHOT_STEP_S**2 * MU / (norm(position) * norm(position))
    store_lanes(choose(usable, width, math.nan), snapshots, block, _WIDTH_KM, 0)


@kernel
def _orbits_near(
    gates: Array, sets: Singles, times: Array, slots: int, rows: Array, index: int, burn_km_s: float, found: Indices
) -> int:
    """Fill in lines of slot and closeness, and give their count.

    There are two `sets` of snapshots, so that a look into the past does not cost those of the present.
    """
    epoch, seen, count = rows[index, column.EPOCH], scan_entry_of(rows, index), 0
    time = _SNAPSHOT_STEP_S * math.floor(epoch / _SNAPSHOT_STEP_S + 0.5)
    chosen = int(len(times) > 0 and time < times[0, 0] < time + DAY)
    snapshots = sets[chosen]
    for block in range((slots + WIDTH - 1) // WIDTH):
        if times[block, chosen] != time:
            _take_snapshot(gates, block, time, burn_km_s, snapshots)
            times[block, chosen] = time
        rough = moved(vectors_in(snapshots, block, _POSITION), vectors_in(snapshots, block, _VELOCITY), epoch - time)
        near = is_in_sight(seen, rough, load_lanes(snapshots, block, _WIDTH_KM, 0))
        if not near:
            continue
        orbit, drift, gate = _gates_in(gates, block, burn_km_s)
        margin, burnt = margins_at(gate, orbit[MEAN_MOTION], epoch - gate.epoch)
        state = drifted_state(orbit, drift, choose(near, epoch - gate.epoch, 0.0))
        scale = orbit[MEAN_MOTION], drift.size_km, gate.fastest
        near &= (margin < gate.widest_km) & is_near(seen, state, scale, burnt)
        if not near:
            continue
        inside, elapsed = is_near(seen, state, scale, margin), choose(near, epoch - gate.epoch, 0.0)
        aside = load_lanes(gates, block, _GROWTH_ASIDE, 0)
        near, inside = still_on_path(seen, orbit, drift, gate, aside, elapsed, near, inside)
        while near and block * WIDTH + lowest_lane(near) < slots:
            at = lowest_lane(near)
            found[count, 0], found[count, 1] = block * WIDTH + at, INSIDE if inside >> at & 1 else AFTER_A_BURN
            count, near = count + 1, near & near - 1
    return count


@kernel
def _too_vague(gates: Array, slots: int, orbit: Array, epoch: float, found: Indices) -> int:
    count, reach = 0, _LIKE_TILT * (1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2)
    for block in range((slots + WIDTH - 1) // WIDTH):
        other, drift, gate = _gates_in(gates, block, 0.0)
        elapsed = epoch - gate.epoch
        lanes: int = margins_at(gate, other[MEAN_MOTION], elapsed)[0] > gate.widest_km
        if lanes:
            x, y = turned(other[TILT_X], other[TILT_Y], drift.node_rate * elapsed)
            lanes &= (planar_norm(x - orbit[TILT_X], y - orbit[TILT_Y]) < reach) & (abs(elapsed) < MAX_GAP_S)
            lanes &= abs(other[MEAN_MOTION] / orbit[MEAN_MOTION] - 1.0) < _LIKE_PERIOD
        while lanes and block * WIDTH + lowest_lane(lanes) < slots:
            found[count, 0] = block * WIDTH + lowest_lane(lanes)
            count, lanes = count + 1, lanes & lanes - 1
    return count


@kernel
def _too_vague_across(gates: Array, slots: int, rows: Array, index: int, found: Indices) -> int:
    epoch, seen, count = rows[index, column.EPOCH], scan_entry_of(rows, index), 0
    rise = dot(seen.observer, seen.direction)
    for block in range((slots + WIDTH - 1) // WIDTH):
        other, drift, gate = _gates_in(gates, block, 0.0)
        elapsed = epoch - gate.epoch
        lanes: int = (margins_at(gate, other[MEAN_MOTION], elapsed)[0] > gate.widest_km) & (elapsed > 0.0)
        lanes &= elapsed < MAX_GAP_S
        while lanes and block * WIDTH + lowest_lane(lanes) < slots:
            at = lowest_lane(lanes)
            size, turn = lane(drift.size_km, at), lane(drift.node_rate * elapsed, at)
            x, y = turned(lane(other[TILT_X], at), lane(other[TILT_Y], at), turn)
            slant, normal = (
                math.sqrt(rise * rise + size * size - dot(seen.observer, seen.observer)),
                orbit_axes(x, y)[2],
            )
            off_plane = dot(moved(seen.observer, seen.direction, slant - rise), normal) / size
            e = planar_norm(lane(other[ECCENTRICITY_X], at), lane(other[ECCENTRICITY_Y], at))
            if abs(off_plane) < 0.01 + 0.01 * abs(turn) + (e + 0.005) * size * abs(dot(seen.direction, normal)) / slant:
                found[count, 0], found[count, 1] = block * WIDTH + at, int(lane(elapsed, at))
                count += 1
            lanes &= lanes - 1
    return count


@kernel
def _last_seen_before(
    gates: Array, slots: int, orbit: Array, epoch: float, until: float, burn_km_s: float, found: Indices
) -> int:
    n, count = orbit[MEAN_MOTION], 0
    change, stretch = 2.2 * burn_km_s / (n * semi_major_axis(n)), 1.0 + orbit[TILT_X] ** 2 + orbit[TILT_Y] ** 2
    for block in range((slots + WIDTH - 1) // WIDTH):
        other, drift, gate = _gates_in(gates, block, 0.0)
        elapsed, faster = epoch - gate.epoch, abs(other[MEAN_MOTION] / n - 1.0)
        lanes: int = (gate.epoch < until) & (elapsed < MAX_GAP_S) & (faster < 3.0 * change + _SHORT_PERIODS)
        if not lanes:
            continue
        _, k, h, q, p, longitude = drifted(other, drift, choose(lanes, elapsed, 0.0))
        aside = gate.margin_km / drift.size_km + elapsed * (_TIDAL_TURN_RAD_S + 0.02 * abs(drift.node_rate))
        tilt = planar_norm(q - orbit[TILT_X], p - orbit[TILT_Y]) / stretch
        shape, lead = (
            planar_norm(k - orbit[ECCENTRICITY_X], h - orbit[ECCENTRICITY_Y]),
            abs(wrapped(longitude - orbit[LONGITUDE])),
        )
        lanes &= (tilt < 0.5 * change + aside) & (shape < 2.0 * change + aside + _SHORT_PERIODS)
        # It has gained on its old place no faster than its new period allows, or a pair of small burns.
        lanes &= (
            lead
            < (1.5 * faster + 0.1 * change) * n * elapsed
            + margins_at(gate, n, elapsed)[0] / drift.size_km
            + 2.0 * shape
        )
        while lanes and block * WIDTH + lowest_lane(lanes) < slots:
            at = lowest_lane(lanes)
            found[count, 0], found[count, 1] = block * WIDTH + at, int(1e9 * lane(tilt + 0.03 * lead, at))
            count, lanes = count + 1, lanes & lanes - 1
    return count


class OrbitIndex:
    """Orbits by key. Answers do not depend on the order in which they were put in."""

    def __init__(self) -> None:
        self._gates, self._times = np.empty((0, _FIELDS, WIDTH)), np.empty((0, 2))
        self._snapshots = np.empty((2, 0, _SNAPSHOT_SIZE, WIDTH), np.float32)
        self._found = np.empty((0, 2), np.int64)
        self._keys: list[int] = []
        self._slots: dict[int, int] = {}
        self._burn_km_s = 0.0

    def put(self, key: int, orbit: Orbit) -> None:
        slot = self._slots.setdefault(key, len(self._keys))
        if slot == len(self._keys):
            self._keys.append(key)
            if slot == len(self._found):
                self._gates = with_room(self._gates, slot // WIDTH + 1)
                blocks = len(self._gates)
                self._times, self._found = np.full((blocks, 2), math.nan), np.empty((blocks * WIDTH, 2), np.int64)
                self._snapshots = np.empty((2, blocks, _SNAPSHOT_SIZE, WIDTH), np.float32)
        _put(
            sky_table(orbit.epoch, orbit.epoch),
            orbit.dynamics.row,
            orbit.mean,
            orbit.covariance,
            orbit.epoch,
            self._gates,
            self._times,
            slot,
        )

    def discard(self, key: int) -> None:
        if (slot := self._slots.pop(key, None)) is not None and (last := self._keys.pop()) != key:
            self._keys[slot], self._slots[last] = last, slot
            (block, at), (last_block, last_at) = divmod(slot, WIDTH), divmod(len(self._keys), WIDTH)
            self._gates[block, :, at] = self._gates[last_block, :, last_at]
            self._times[block] = math.nan

    def near(self, rows: Array, index: int, burn_km_s: float) -> list[tuple[int, int]]:
        """Pairs of key and closeness, in order of key."""
        if burn_km_s != self._burn_km_s:
            self._burn_km_s, self._times[:] = burn_km_s, math.nan
        count = _orbits_near(
            self._gates, self._snapshots, self._times, len(self._keys), rows, index, burn_km_s, self._found
        )
        if not count:
            return []
        return sorted([(self._keys[slot], closeness) for slot, closeness in self._found[:count].tolist()])

    def too_vague_near(self, orbit: Orbit) -> list[int]:
        """The keys of like orbits that `near` cannot give, because they no longer tell where their objects are."""
        count = _too_vague(self._gates, len(self._keys), orbit.mean, orbit.epoch, self._found)
        return [self._keys[slot] for slot in self._found[:count, 0].tolist()] if count else []

    def too_vague_across(self, rows: Array, index: int) -> list[int]:
        """The keys of orbits that `near` cannot give, and in whose plane a table's row lies; the newest first."""
        count = _too_vague_across(self._gates, len(self._keys), rows, index, self._found)
        return [key for _, key in sorted((age, self._keys[slot]) for slot, age in self._found[:count].tolist())]

    def last_seen_before(self, orbit: Orbit, until: float, burn_km_s: float) -> list[int]:
        """The keys of orbits older than `until` that two such burns could turn into this one; the nearest first."""
        count = _last_seen_before(self._gates, len(self._keys), orbit.mean, orbit.epoch, until, burn_km_s, self._found)
        return [
            key for _, key in sorted((distance, self._keys[slot]) for slot, distance in self._found[:count].tolist())
        ]
