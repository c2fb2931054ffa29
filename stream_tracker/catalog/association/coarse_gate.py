"""A track's coarse gate, from its covariance and its dynamics, and the tracklets that lie in it."""

import math

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import (
    AREA_TO_MASS,
    BALLISTIC,
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    TILT_X,
    TILT_Y,
    eccentricity_of,
)
from stream_tracker.astro.ephemeris import SUN, sky_table, sky_vector
from stream_tracker.astro.forces.dynamics import HELD_BALLISTIC, THRUSTING, night_temperature_at
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.secular import (
    Drift,
    decay_rates,
    drift_of,
    mean_longitude_rate,
)
from stream_tracker.astro.vectors import norm
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lowest_lane
from stream_tracker.estimation.coarse_gate import (
    AFTER_A_BURN,
    INSIDE,
    CoarseGate,
    is_on_path,
    margins_at,
    rows_inside,
)
from stream_tracker.estimation.filters.process_noise import own_noise
from stream_tracker.observations.scan_blocks import (
    ScanEntry,
    scan_blocks_of,
    scan_entries_in,
    seconds_after,
)
from stream_tracker.observations.table import TrackletTable

MAX_GAP_S = 60 * DAY

_SIGMAS = 5.0
_WIDEST_MARGIN = 0.3  # of the orbit's size
_FAST_RAD_S = 1e-4  # a faster orbit's margin soon grows far along the track, and takes in others' tracklets


@kernel
def gate_of(
    sky: Array, dynamics: Array, mean: Array, covariance: Array, epoch: float, burn_km_s: float
) -> tuple[Array, Drift, CoarseGate, float]:
    sun, orbit = sky_vector(sky, epoch, SUN), mean.copy()
    n = orbit[MEAN_MOTION] = mean_longitude_rate(mean, sun)
    drift, e = (
        drift_of(orbit, sun, dynamics[THRUSTING] > 0.0, night_temperature_at(dynamics, epoch)),
        eccentricity_of(mean),
    )
    noise = own_noise(mean, dynamics, epoch)
    a = noise.size_km
    shape = math.sqrt(
        covariance[ECCENTRICITY_X, ECCENTRICITY_X]
        + covariance[ECCENTRICITY_Y, ECCENTRICITY_Y]
        + covariance[TILT_X, TILT_X]
        + covariance[TILT_Y, TILT_Y]
    )
    light = norm(drift.light) * (
        0.1 * abs(mean[AREA_TO_MASS]) + _SIGMAS * math.sqrt(covariance[AREA_TO_MASS, AREA_TO_MASS])
    )
    air = abs(mean[BALLISTIC]) + _SIGMAS * math.sqrt(covariance[BALLISTIC, BALLISTIC] + 0.1 * DAY * noise.last_entry)
    air = abs(drift.decay) * air + 4.0 * dynamics[HELD_BALLISTIC] * decay_rates(mean, dynamics, epoch, a)[1]
    margin = _SIGMAS * a * (math.sqrt(covariance[LONGITUDE, LONGITUDE]) + 2.0 * shape)
    margin += 6.0 * drift.error_km + 80.0 * light / (n * n)
    margin += 10.0 * e * a * drift.precession / n  # an eccentric orbit precesses at perigee, not evenly
    growth = a * (_SIGMAS * math.sqrt(covariance[MEAN_MOTION, MEAN_MOTION]) + 3e-5 * n) + _SIGMAS * math.sqrt(
        3.0 * noise.along * DAY
    )
    aside = 20.0 * drift.error_growth_km_s + 8.0 * light / n
    aside += _SIGMAS * math.sqrt((4.0 * (noise.along + noise.in_plane) + noise.normal) / DAY) / n
    growth += aside
    bend = 0.5 * a * air + 1e-10  # the constant bounds the pull of the Earth's ellipticity
    widest = min(_WIDEST_MARGIN * a * (1.0 + e), margin + MAX_GAP_S * (growth + MAX_GAP_S * bend))
    return (
        orbit,
        drift,
        CoarseGate(epoch, margin, growth, bend, widest, math.sqrt((1.0 + e) / (1.0 - e)), burn_km_s),
        aside,
    )


@kernel
def still_on_path(
    seen: ScanEntry,
    orbit: Array,
    drift: Drift,
    gate: CoarseGate,
    aside_km_s: float,
    elapsed: float,
    near: int,
    inside: int,
) -> tuple[int, int]:
    """The lanes that are still near, and still inside, on a closer look. The lanes are orbits or tracklets."""
    scale, (margin, burnt) = (
        (orbit[MEAN_MOTION], drift.size_km, gate.fastest),
        margins_at(gate, orbit[MEAN_MOTION], elapsed),
    )
    aside = gate.margin_km + abs(elapsed) * aside_km_s
    inside &= is_on_path(seen, orbit, drift, elapsed, scale, (margin, aside)) if inside else 0
    if near & ~inside:
        aside += margins_at(gate, orbit[MEAN_MOTION], 0.0 * elapsed)[1] - gate.margin_km
        near &= inside | is_on_path(seen, orbit, drift, elapsed, scale, (burnt, aside))
    return near, inside


@kernel
def _tracklets_near(
    sky: Array,
    dynamics: Array,
    mean: Array,
    covariance: Array,
    epoch: float,
    burn_km_s: float,
    rows: Array,
    shown: Array,
    more: Indices,
) -> Indices:
    orbit, drift, gate, aside = gate_of(sky, dynamics, mean, covariance, epoch, burn_km_s)
    room, count = np.empty((2, shown.shape[0] * WIDTH + more.shape[0]), np.int64), 0
    for scan_blocks in (shown, scan_blocks_of(rows, more)):
        count += rows_inside(scan_blocks, orbit, drift, gate, room[0, count:], room[1, count:])
    found, kept, scan_blocks = np.empty((count, 2), np.int64), 0, scan_blocks_of(rows, room[0, :count])
    for block in range(scan_blocks.shape[0]):
        near, inside = (1 << min(count - block * WIDTH, WIDTH)) - 1, 0
        for at in range(min(count - block * WIDTH, WIDTH)):
            inside |= (room[1, block * WIDTH + at] == INSIDE) << at
        if orbit[MEAN_MOTION] > _FAST_RAD_S:
            seen, elapsed = (
                scan_entries_in(scan_blocks, block),
                choose(near, seconds_after(scan_blocks, block, epoch), 0.0),
            )
            near, inside = still_on_path(seen, orbit, drift, gate, aside, elapsed, near, inside)
        while near:
            at = lowest_lane(near)
            found[kept, 0], found[kept, 1] = room[0, block * WIDTH + at], INSIDE if inside >> at & 1 else AFTER_A_BURN
            kept, near = kept + 1, near & near - 1
    return found[:kept]


def tracklets_near(orbit: Orbit, table: TrackletTable, more: Indices, burn_km_s: float) -> dict[int, int]:
    """The closeness by row, among the rows that the table shows and some more."""
    sky, shown = sky_table(orbit.epoch, orbit.epoch), table.shown.scan_blocks
    return dict(
        _tracklets_near(
            sky, orbit.dynamics.row, orbit.mean, orbit.covariance, orbit.epoch, burn_km_s, table.rows, shown, more
        ).tolist()
    )
