"""The coarse gate: which orbits pass near a tracklet, and which tracklets lie near an orbit."""

import math

import numpy as np

from stream_tracker.astro.constants import DAY, MU, TWO_PI
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    position_velocity,
    semi_major_axis,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.secular import Drift, drift_of, drifted, mean_longitude_rate
from stream_tracker.astro.sky import SUN, sky_table, sky_vector
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, store, vector_at
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.process_noise import noise_levels
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import vector_in
from stream_tracker.observations.table import with_room

AFTER_A_BURN, INSIDE = 1, 2
MAX_GAP_S = 60 * DAY

# An outline is a mean orbit vector, followed by these. Its margin in km is a polynomial in the time elapsed.
_EPOCH, _SUN, _MARGIN, _LEVER, _TURNING = ORBIT_SIZE, ORBIT_SIZE + 1, ORBIT_SIZE + 4, ORBIT_SIZE + 7, ORBIT_SIZE + 8
_OUTLINE_SIZE = _TURNING + 1
# A snapshot is where an outline stands at a round time.
_TAKEN_AT, _POSITION, _VELOCITY, _SLACK, _SNAPSHOT_SIZE = 0, 1, 4, 7, 8
_SNAPSHOT_STEP_S = 1200.0
_WHEN, _FROM, _TOWARDS, _BLUR, GLANCE_SIZE = 0, 1, 4, 7, 8
_PHASES = 128
_SIGMAS = 5.0
_WIDEST_MARGIN = 0.3  # of the orbit's size: beyond this a track can no longer tell its object from others
_ALONG_TRACK_SHARE = 0.2  # of the largest burn; big burns change the plane


@kernel
def _fill_outline(sky: Array, mean: Array, covariance: Array, epoch: float, outline: Array) -> None:
    sun = sky_vector(sky, epoch, SUN)
    for i in range(ORBIT_SIZE):
        outline[i] = mean[i]
    n = outline[MEAN_MOTION] = mean_longitude_rate(mean, sun)
    drift, e = drift_of(outline, sun), math.hypot(mean[1], mean[2])
    drifting, _, a = noise_levels(mean, mean[AREA_TO_MASS])
    fastest = math.sqrt((1.0 + e) / (1.0 - e))
    shape = math.sqrt(covariance[1, 1] + covariance[2, 2] + covariance[3, 3] + covariance[4, 4])
    light = norm(drift.light) * (0.1 * abs(mean[AREA_TO_MASS]) + _SIGMAS * math.sqrt(covariance[6, 6]))
    air = drift.decay * (abs(mean[BALLISTIC]) + _SIGMAS * math.sqrt(covariance[BALLISTIC, BALLISTIC]))
    spread = _SIGMAS * a * (math.sqrt(covariance[LONGITUDE, LONGITUDE]) + 2.0 * shape)
    growth = a * (_SIGMAS * math.sqrt(covariance[0, 0]) + 3e-5 * n) + _SIGMAS * math.sqrt(3.0 * drifting * DAY)
    outline[_EPOCH], outline[_LEVER], outline[_TURNING] = epoch, fastest, n * fastest / (1.0 - e)
    store(outline, _SUN, sun)
    outline[_MARGIN] = fastest * (spread + 6.0 * drift.error_km + 80.0 * light / (n * n))
    outline[_MARGIN + 1] = fastest * (growth + 20.0 * drift.error_growth_km_s + 8.0 * light / n)
    outline[_MARGIN + 2] = fastest * (0.5 * a * air + 1e-10)  # the constant bounds the pull of the Earth's ellipticity


@kernel
def _margins(outline: Array, elapsed: float, burn_km_s: float) -> tuple[float, float]:
    """How far the object may be from its outline, without a burn and with one."""
    elapsed = abs(elapsed)
    margin = outline[_MARGIN] + elapsed * (outline[_MARGIN + 1] + elapsed * outline[_MARGIN + 2])
    burn = 1.5 / outline[MEAN_MOTION] + 3.0 * _ALONG_TRACK_SHARE * min(elapsed, 4 * DAY)
    return margin, margin + burn_km_s * burn * outline[_LEVER]


@kernel
def _closeness(outline: Array, drift: Drift, rows: Array, index: int, burn_km_s: float) -> int:
    """INSIDE the outline's margin, there only AFTER_A_BURN, or zero."""
    elapsed = rows[index, column.EPOCH] - outline[_EPOCH]
    margin, burnt = _margins(outline, elapsed, burn_km_s)
    position, velocity = position_velocity(drifted(outline, drift, elapsed))
    direction = vector_in(rows, index, column.DIRECTION)
    sight = moved(position, vector_in(rows, index, column.OBSERVER), -1.0)
    distance = dot(sight, direction)
    if not (distance > 0.0 and abs(elapsed) < MAX_GAP_S and margin < _WIDEST_MARGIN * norm(position) * outline[_LEVER]):
        return 0
    motion = moved(velocity, vector_in(rows, index, column.OBSERVER_VELOCITY), -1.0)
    noise = _SIGMAS * rows[index, column.NOISE_SCALE]
    blur = noise * rows[index, column.SIGMA] + 2e-4 + _SIGMAS * rows[index, column.WANDER]
    miss = norm(cross(sight, direction)) - distance * blur - norm(motion) * abs(rows[index, column.CLOCK])
    if rows[index, column.SIGMA_RATE] > 0.0:
        east = dot(motion, vector_in(rows, index, column.EAST)) - distance * rows[index, column.RATE_EAST]
        north = dot(motion, vector_in(rows, index, column.NORTH)) - distance * rows[index, column.RATE_NORTH]
        speed = math.hypot(east, north) - distance * noise * rows[index, column.SIGMA_RATE]
        miss = max(miss, speed / (outline[_TURNING] + 2.0 * norm(motion) / distance))
    return INSIDE if miss < margin else AFTER_A_BURN if miss < burnt else 0


@kernel
def fill_glance(rows: Array, index: int, glances: Array) -> None:
    """What a scan needs of a row, in one cache line."""
    glances[index, _WHEN] = rows[index, column.EPOCH]
    store(glances[index], _FROM, vector_in(rows, index, column.OBSERVER))
    store(glances[index], _TOWARDS, vector_in(rows, index, column.DIRECTION))
    glances[index, _BLUR] = _blur(rows, index)


@kernel
def _blur(rows: Array, index: int) -> float:
    return 0.002 + 8.0 * rows[index, column.SIGMA] * rows[index, column.NOISE_SCALE]


@kernel
def _misses(position: Vector, observer: Vector, direction: Vector, blur: float, slack: float) -> bool:
    sight = moved(position, observer, -1.0)
    aside = cross(sight, direction)
    return not dot(aside, aside) < 2.0 * (slack * slack + blur * blur * dot(sight, sight))


@kernel
def _orbits_near(outlines: Array, snapshots: Array, rows: Array, index: int, burn_km_s: float) -> Indices:
    """Lines of slot and closeness."""
    found, count = np.empty((outlines.shape[0], 2), np.int64), 0
    time = _SNAPSHOT_STEP_S * math.floor(rows[index, column.EPOCH] / _SNAPSHOT_STEP_S + 0.5)
    since, blur = rows[index, column.EPOCH] - time, _blur(rows, index)
    observer, direction = vector_in(rows, index, column.OBSERVER), vector_in(rows, index, column.DIRECTION)
    for slot in range(outlines.shape[0]):
        if snapshots[slot, _TAKEN_AT] != time:
            outline, snapshot = outlines[slot], snapshots[slot]
            elapsed, snapshot[_TAKEN_AT], snapshot[_SLACK] = time - outline[_EPOCH], time, math.nan
            if abs(elapsed) < MAX_GAP_S + _SNAPSHOT_STEP_S:
                drift = drift_of(outline, vector_at(outline, _SUN))
                position, velocity = position_velocity(drifted(outline, drift, elapsed))
                store(snapshot, _POSITION, position)
                store(snapshot, _VELOCITY, velocity)
                lowest = max(
                    norm(position) - 0.5 * _SNAPSHOT_STEP_S * abs(dot(position, velocity)) / norm(position), 6400.0
                )
                bend = 0.125 * _SNAPSHOT_STEP_S**2 * MU / lowest**2
                snapshot[_SLACK] = bend + _margins(outline, abs(elapsed) + _SNAPSHOT_STEP_S, burn_km_s)[1]
        position = moved(vector_in(snapshots, slot, _POSITION), vector_in(snapshots, slot, _VELOCITY), since)
        if not _misses(position, observer, direction, blur, snapshots[slot, _SLACK]):
            outline = outlines[slot]
            found[count, 0] = slot
            found[count, 1] = _closeness(outline, drift_of(outline, vector_at(outline, _SUN)), rows, index, burn_km_s)
            count += found[count, 1] > 0
    return found[:count]


@kernel
def _tracklets_near(outline: Array, rows: Array, glances: Array, wanted: Array, burn_km_s: float) -> Indices:
    """Lines of row and closeness. A coarse table of the orbit spares most rows Kepler's equation."""
    drift, places = drift_of(outline, vector_at(outline, _SUN)), np.empty((_PHASES, 3))
    for phase in range(_PHASES):
        longitude = outline[LONGITUDE] + TWO_PI * (phase + 0.5) / _PHASES
        elements = outline[0], outline[1], outline[2], outline[3], outline[4], longitude
        store(places[phase], 0, position_velocity(elements)[0])
    a, turns = semi_major_axis(outline[MEAN_MOTION]), outline[MEAN_MOTION] / TWO_PI
    coarseness = a * outline[_LEVER] * math.pi / _PHASES
    swing = 2.0 * a * outline[_LEVER] * (abs(drift.node_rate) + abs(drift.perigee_rate))
    swing += 2.0 * a * drift.light_gain * norm(drift.light) * abs(outline[AREA_TO_MASS])
    found, count = np.empty((rows.shape[0], 2), np.int64), 0
    epoch, least = outline[_EPOCH], _margins(outline, 0.0, burn_km_s)[1]
    growth, bend = swing + (_margins(outline, DAY, burn_km_s)[1] - least) / DAY, outline[_MARGIN + 2]
    for index in range(rows.shape[0]):
        if wanted[index]:
            elapsed = glances[index, _WHEN] - epoch
            phase = math.floor(elapsed * turns * _PHASES) & (_PHASES - 1)
            slack = coarseness + least + growth * abs(elapsed) + bend * elapsed * elapsed
            observer, direction = vector_in(glances, index, _FROM), vector_in(glances, index, _TOWARDS)
            if not _misses(vector_in(places, phase, 0), observer, direction, glances[index, _BLUR], 0.72 * slack):
                found[count, 0], found[count, 1] = index, _closeness(outline, drift, rows, index, burn_km_s)
                count += found[count, 1] > 0
    return found[:count]


def tracklets_near(orbit: Orbit, rows: Array, glances: Array, wanted: Array, burn_km_s: float) -> list[list[int]]:
    """Pairs of row and closeness, among the rows flagged in `wanted`."""
    outline = np.empty(_OUTLINE_SIZE)
    _fill_outline(sky_table(orbit.epoch, orbit.epoch), orbit.mean, orbit.covariance, orbit.epoch, outline)
    return _tracklets_near(outline, rows, glances, wanted, burn_km_s).tolist()


class OrbitIndex:
    """Orbits by key. Answers do not depend on the order in which they were put in."""

    def __init__(self) -> None:
        self._outlines, self._snapshots = np.empty((0, _OUTLINE_SIZE)), np.empty((0, _SNAPSHOT_SIZE))
        self._keys: list[int] = []
        self._slots: dict[int, int] = {}
        self._burn_km_s = 0.0

    def put(self, key: int, orbit: Orbit) -> None:
        slot = self._slots.setdefault(key, len(self._keys))
        if slot == len(self._keys):
            self._keys.append(key)
            self._outlines, self._snapshots = with_room(self._outlines, slot + 1), with_room(self._snapshots, slot + 1)
        sky = sky_table(orbit.epoch, orbit.epoch)
        _fill_outline(sky, orbit.mean, orbit.covariance, orbit.epoch, self._outlines[slot])
        self._snapshots[slot, _TAKEN_AT] = math.nan

    def discard(self, key: int) -> None:
        if (slot := self._slots.pop(key, None)) is not None and (last := self._keys.pop()) != key:
            self._keys[slot], self._slots[last] = last, slot
            self._outlines[slot], self._snapshots[slot] = self._outlines[len(self._keys)], math.nan

    def near(self, rows: Array, index: int, burn_km_s: float) -> list[tuple[int, int]]:
        """Pairs of key and closeness, in order of key."""
        if burn_km_s != self._burn_km_s:
            self._burn_km_s, self._snapshots[:, _TAKEN_AT] = burn_km_s, math.nan
        found = _orbits_near(self._outlines[: len(self._keys)], self._snapshots, rows, index, burn_km_s)
        return sorted([(self._keys[slot], closeness) for slot, closeness in found.tolist()])
