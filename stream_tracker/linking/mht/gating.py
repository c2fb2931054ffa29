"""The gates that a tracklet must pass to join a hypothesis, from the cheapest on."""

import math

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import (
    ECCENTRICITY_X,
    ECCENTRICITY_Y,
    LONGITUDE,
    MEAN_MOTION,
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    eccentricity_of,
    in_plane_sized,
    orbit_axes,
    position_jacobian,
    resized,
)
from stream_tracker.astro.propagation.secular import Drift, drifted
from stream_tracker.astro.vectors import cross, dot, moved, planar_norm, scaled, unit
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lanes_of, load_lanes, lowest_lane, sum_lanes
from stream_tracker.estimation.coarse_gate import CoarseGate, is_on_path, margins_at, rows_inside
from stream_tracker.linking.mht.hypotheses import COVARIANCE
from stream_tracker.linking.mht.mean_fit import by_mean_orbit
from stream_tracker.observations import rows as column
from stream_tracker.observations.measurement import RESIDUAL
from stream_tracker.observations.scan_blocks import ROW, scan_blocks_of, scan_entries_in, seconds_after

_COARSE_GATE_SIGMAS = 4.0
_FULL_POOL = 6000  # tracklets among which a margin may be as wide as the orbit
_ELLIPSE_CHI_SQUARE = 50.0
_LINE_SIGMAS = 5.0
_MOST_GATED = 64  # an eccentric orbit that has more in its gate cannot tell them apart
_UNEVEN = 1.2  # the speed at perigee, over the mean speed


@kernel
def _variance(hypothesis: Array, i: int) -> float:
    return hypothesis[COVARIANCE + (ORBIT_SIZE + 1) * i]


@kernel
def _shape_sigma(line: Array) -> float:
    return math.sqrt(
        _variance(line, ECCENTRICITY_X)
        + _variance(line, ECCENTRICITY_Y)
        + _variance(line, TILT_X)
        + _variance(line, TILT_Y)
    )


@kernel
def _margin_aside_km(hypothesis: Array, drift: Drift) -> float:
    return 2.5 * _COARSE_GATE_SIGMAS * drift.size_km * _shape_sigma(hypothesis) + 30.0 * drift.error_km


@kernel
def coarse_gate_of(hypothesis: Array, drift: Drift, epoch: float, scanned: int) -> CoarseGate:
    """The more tracklets there are to be `scanned`, the sooner a coarse gate is too wide to be of use."""
    e, lever = eccentricity_of(hypothesis), _COARSE_GATE_SIGMAS * drift.size_km
    rest = _margin_aside_km(hypothesis, drift)
    margin = lever * math.sqrt(_variance(hypothesis, LONGITUDE)) + rest
    growth = lever * math.sqrt(_variance(hypothesis, MEAN_MOTION)) + 30.0 * drift.error_growth_km_s
    fastest, widest = math.sqrt((1.0 + e) / (1.0 - e)), min(lever + rest, drift.size_km * _FULL_POOL / scanned)
    return CoarseGate(epoch, margin, growth, 0.2 * lever * abs(drift.decay), widest, fastest, 0.0)


@kernel
def unseen_bend_km(hypothesis: Array, drift: Drift, elapsed: float) -> float:
    """The curvature that the Jacobian misses, where an eccentric orbit is far from known."""
    phase = 2.0 * hypothesis[COVARIANCE + LONGITUDE] + elapsed * _variance(hypothesis, MEAN_MOTION)
    phase = (
        math.sqrt(abs(_variance(hypothesis, LONGITUDE) + elapsed * phase)) + 0.2 * abs(drift.decay) * elapsed * elapsed
    )
    e, sigma = eccentricity_of(hypothesis), phase + _shape_sigma(hypothesis)
    return _COARSE_GATE_SIGMAS * drift.size_km * math.sqrt((1.0 + e) / (1.0 - e)) * e / (1.0 - e) * sigma * sigma


@kernel
def _in_ellipse(scan_blocks: Array, block: int, hypothesis: Array, drift: Drift, epoch: float, middle: float) -> int:
    """The lanes whose direction lies in the hypothesis's error ellipse on the sky, which is long and thin."""
    filled, seen = load_lanes(scan_blocks, block, ROW, 0) > 0.0, scan_entries_in(scan_blocks, block)
    elapsed = choose(filled, seconds_after(scan_blocks, block, epoch), 0.0)
    elements = drifted(hypothesis, drift, elapsed)
    plane = in_plane_sized(elements, resized(drift.size_km, elements[MEAN_MOTION] / hypothesis[MEAN_MOTION]))
    f, g, w = orbit_axes(elements[TILT_X], elements[TILT_Y])
    sight, one = moved(moved(scaled(f, plane.x), g, plane.y), seen.observer, -1.0), unit(cross(seen.direction, w))
    other = cross(seen.direction, one)
    by_one = position_jacobian(elements, plane, (dot(one, f), dot(one, g), dot(one, w)))
    by_other = position_jacobian(elements, plane, (dot(other, f), dot(other, g), dot(other, w)))
    along = by_mean_orbit(by_one, elements, hypothesis, drift, elapsed)
    across = by_mean_orbit(by_other, elements, hypothesis, drift, elapsed)
    error = planar_norm(drift.error_km, drift.error_growth_km_s * (elapsed + epoch - middle))
    error += unseen_bend_km(hypothesis, drift, elapsed) + 0.2 * seen.blur_rad * dot(sight, seen.direction)
    first, second, mixed = error * error, error * error, lanes_of(0.0)
    for i in range(ORBIT_SIZE):
        to_along = to_across = lanes_of(0.0)
        for j in range(ORBIT_SIZE):
            to_along += hypothesis[COVARIANCE + ORBIT_SIZE * i + j] * along[j]
            to_across += hypothesis[COVARIANCE + ORBIT_SIZE * i + j] * across[j]
        first, second, mixed = first + to_along * along[i], second + to_across * across[i], mixed + to_along * across[i]
    x, y = dot(sight, one), dot(sight, other)
    square = (x * x * second - 2.0 * x * y * mixed + y * y * first) / (first * second - mixed * mixed)
    return filled & ~(square > _ELLIPSE_CHI_SQUARE)


@kernel
def _on_path(scan_blocks: Array, block: int, hypothesis: Array, drift: Drift, gate: CoarseGate, wanted: int) -> int:
    """Where an eccentric orbit's timing is vague its ellipse is wide too, but its path is still narrow."""
    elapsed, n = choose(wanted, seconds_after(scan_blocks, block, gate.epoch), 0.0), hypothesis[MEAN_MOTION]
    aside = _margin_aside_km(hypothesis, drift) + 30.0 * drift.error_growth_km_s * abs(elapsed)
    margins = margins_at(gate, n, elapsed)[0], aside
    return is_on_path(
        scan_entries_in(scan_blocks, block), hypothesis, drift, elapsed, (n, drift.size_km, gate.fastest), margins
    )


@kernel
def gated_rows(
    rows: Array,
    scan_blocks: Array,
    hypothesis: Array,
    drift: Drift,
    gate: CoarseGate,
    middle: float,
    found: Indices,
    spare: Indices,
) -> int:
    """Fill `found` with the rows in the hypothesis's coarse gate and ellipse, and give their count."""
    count = rows_inside(scan_blocks, hypothesis, drift, gate, found, spare)
    near, kept = scan_blocks_of(rows, found[:count]), 0
    for block in range(near.shape[0]):
        inside = _in_ellipse(near, block, hypothesis, drift, gate.epoch, middle)
        if inside and gate.fastest > _UNEVEN:
            inside &= _on_path(near, block, hypothesis, drift, gate, inside)
        while inside:
            found[kept] = found[block * WIDTH + lowest_lane(inside)]
            kept, inside = kept + 1, inside & inside - 1
    return _nearest_in_time(rows, found[:kept], gate.epoch) if gate.fastest > _UNEVEN else kept


@kernel
def _nearest_in_time(rows: Array, found: Indices, epoch: float) -> int:
    """Keep at most `_MOST_GATED`, where the gate is narrowest, and give their count."""
    count, longest = found.shape[0], 0.0
    for index in found:
        longest = max(longest, abs(rows[index, column.EPOCH] - epoch))
    while count > _MOST_GATED and longest > HOUR:
        longest, before, count = 0.8 * longest, count, 0
        for place in range(before):
            found[count] = found[place]
            count += abs(rows[found[place], column.EPOCH] - epoch) < longest
    return count


@kernel
def lines_are_within(design: Array, lines: int, hypothesis: Array) -> bool:
    """Whether each residual of a whitened design passes, taken alone."""
    for line in range(lines):
        spread = lanes_of(0.0)
        for i in range(ORBIT_SIZE):
            spread += design[line, i] * load_lanes(hypothesis, COVARIANCE + ORBIT_SIZE * i)
        if not design[line, RESIDUAL] ** 2 < _LINE_SIGMAS**2 * (1.0 + sum_lanes(spread * load_lanes(design, line, 0))):
            return False
    return True
