"""The measurement model of a tracklet in a `TrackletTable`: residuals, their Jacobian and their weights.

A design has one line for each measurement: east for every point, then north, then any ranges. Its columns are the
partials by the orbit vector, the residual (observed minus computed), and the partials by the site's errors.
"""

import math

from stream_tracker.astro.constants import EARTH_RADIUS, LIGHT_SPEED, TWO_PI
from stream_tracker.astro.elements import (
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    Elements,
    in_plane_sized,
    orbit_axes,
    position_jacobian,
    position_velocity_sized,
)
from stream_tracker.astro.vectors import Vector, cross, dot, moved, norm, planar_norm, scaled, vector_in
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lanes_of, load_lanes, store_lanes
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.polynomial_fit import MAX_TERMS

RESIDUAL = ORBIT_SIZE
# The partials by the errors that a tracklet's images share. A site's own are the first four.
BY_EAST, BY_NORTH, BY_CLOCK, BY_ABERRATION, BY_DRIFT_EAST, BY_DRIFT_NORTH = range(RESIDUAL + 1, RESIDUAL + 7)
# The columns of those that are random from one tracklet to the next, and where a table's row has their sigmas.
RANDOM_ERRORS = (BY_EAST, BY_NORTH, BY_CLOCK, BY_DRIFT_EAST, BY_DRIFT_NORTH)
RANDOM_SIGMAS = (column.TRACKLET_BIAS, column.TRACKLET_BIAS, column.TIMING, column.DRIFT, column.DRIFT)
DESIGN_WIDTH = 2 * WIDTH
MAX_LINES = 3 * MAX_TERMS

_LINEAR_RAD = 1e-3  # within this a residual is linear in the orbit, to a fifth of an arcsecond
_BEHIND_RAD = 1.0  # the residual of an object behind the observer
_RARELY_IN_VIEW = 30.0  # how much longer a high object is above a site than the lowest


@kernel
def point_span(rows: Array, index: int) -> tuple[int, int]:
    """A tracklet's first normal point and their count."""
    return int(rows[index, column.FIRST_POINT]), int(rows[index, column.POINT_COUNT])


@kernel
def line_count(points: Array, rows: Array, index: int) -> int:
    """The number of a tracklet's measurements: two for each normal point, and its ranges."""
    first, count = point_span(rows, index)
    lines = 2 * count
    for i in range(first, first + count):
        lines += points[i, point.SIGMA_RANGE] > 0.0
    return lines


@kernel
def _sight_line(
    points: Array, i: int, rows: Array, index: int, position: Vector, velocity: Vector
) -> tuple[Vector, Vector]:
    """The line from the observer to the object at a point's true time, with light time, and its rate."""
    motion = moved(velocity, vector_in(points, i, point.OBSERVER_VELOCITY), -1.0)
    sight = moved(moved(position, vector_in(points, i, point.OBSERVER), -1.0), motion, -rows[index, column.CLOCK])
    return moved(sight, velocity, -norm(sight) / LIGHT_SPEED), motion


@kernel
def _angle_residual(points: Array, i: int, rows: Array, index: int, direction: Vector, axis: int) -> float:
    """Observed minus computed, east for axis 0 and north for axis 1."""
    bias = rows[index, column.OFFSET_EAST + axis]
    bias += rows[index, column.ABERRATION] * points[i, point.ABERRATION_EAST + axis]
    return -dot(direction, vector_in(points, i, point.EAST + 3 * axis)) - bias


@kernel
def _error_partials(points: Array, i: int, rows: Array, index: int, axis: int, residual: float, rate: float) -> Lanes:
    """The second half of a line of a design. `rate` is that of the measured quantity; axis 2 is the range."""
    elapsed, duration = (
        points[i, point.TIME] - rows[index, column.EPOCH],
        rows[index, column.END] - rows[index, column.START],
    )
    share, aberration = elapsed / max(duration, 1e-3), points[i, point.ABERRATION_EAST + axis] if axis < 2 else 0.0
    return lanes_of(residual, axis == 0, axis == 1, -rate, aberration, (axis == 0) * share, (axis == 1) * share, 0.0)


@kernel
def error_partials(
    points: Array, i: int, rows: Array, index: int, position: Vector, velocity: Vector, axis: int
) -> Lanes:
    """The same for a GCRF state, with no residual."""
    sight, motion = _sight_line(points, i, rows, index, position, velocity)
    along = vector_in(points, i, point.EAST + 3 * axis) if axis < 2 else sight
    return _error_partials(points, i, rows, index, axis, 0.0, dot(along, motion) / norm(sight))


@kernel
def lead_to_sight(points: Array, i: int, elements: Elements, size_km: float) -> float:
    """How far in mean longitude an orbit must advance to come nearest a point's line of sight; 0 if it is near."""
    (n, k, h, q, p, longitude), lead = elements, 0.0
    observer, direction = vector_in(points, i, point.OBSERVER), vector_in(points, i, point.DIRECTION)
    for _ in range(5):
        position, velocity = position_velocity_sized((n, k, h, q, p, longitude + lead), size_km)
        sight, across = moved(position, observer, -1.0), cross(velocity, direction)
        # Where it moves along the line of sight, the direction says little of the timing.
        lag = dot(cross(sight, direction), across) / (dot(across, across) + 0.003 * dot(velocity, velocity))
        if not lag * lag * dot(velocity, velocity) > _LINEAR_RAD**2 * dot(sight, sight):
            break
        lead -= min(max(n * lag, -0.3), 0.3)
    return lead


@kernel
def point_residuals(points: Array, i: int, rows: Array, index: int, position: Vector, velocity: Vector) -> Vector:
    """For lanes of states: the residuals east and north, and the computed range."""
    sight, _ = _sight_line(points, i, rows, index, position, velocity)
    distance = norm(sight)
    direction = scaled(sight, 1.0 / distance)
    ahead = dot(direction, vector_in(points, i, point.DIRECTION)) > 0.0
    east = choose(ahead, _angle_residual(points, i, rows, index, direction, 0), _BEHIND_RAD)
    return east, choose(ahead, _angle_residual(points, i, rows, index, direction, 1), _BEHIND_RAD), distance


@kernel
def compare_point(
    points: Array,
    i: int,
    rows: Array,
    index: int,
    elements: Elements,
    size_km: float,
    design: Array,
    line: int,
    range_line: int,
) -> float:
    """Fill a point's lines, with partials by the elements at its own time. Gives the range."""
    plane = in_plane_sized(elements, size_km)
    f, g, w = orbit_axes(elements[TILT_X], elements[TILT_Y])
    position, velocity = moved(scaled(f, plane.x), g, plane.y), moved(scaled(f, plane.x_rate), g, plane.y_rate)
    sight, motion = _sight_line(points, i, rows, index, position, velocity)
    distance = norm(sight)
    direction = scaled(sight, 1.0 / distance)
    ahead = dot(direction, vector_in(points, i, point.DIRECTION)) > 0.0
    for axis in range(3 if points[i, point.SIGMA_RANGE] > 0.0 else 2):
        at, along, residual = range_line, direction, points[i, point.RANGE] - distance
        if axis < 2:
            at, tangent = line + axis * point_span(rows, index)[1], vector_in(points, i, point.EAST + 3 * axis)
            along = scaled(moved(tangent, direction, -dot(tangent, direction)), 1.0 / distance)
            residual = _angle_residual(points, i, rows, index, direction, axis) if ahead else _BEHIND_RAD
        by_n, by_k, by_h, by_q, by_p, by_l = position_jacobian(
            elements, plane, (dot(along, f), dot(along, g), dot(along, w))
        )
        store_lanes(lanes_of(by_n, by_k, by_h, by_q, by_p, by_l, 0.0, 0.0), design, at, 0)
        store_lanes(_error_partials(points, i, rows, index, axis, residual, dot(along, motion)), design, at, RESIDUAL)
    return distance


@kernel
def _remove_shared(design: Array, first: int, stop: int, entry: int, variance: float) -> float:
    """Whiten lines against one more error, whose partials stand in a column. Gives the growth of the determinant."""
    strength = 0.0
    for line in range(first, stop):
        strength += design[line, entry] * design[line, entry]
    if not variance * strength > 0.01:
        return 1.0
    growth = math.sqrt(1.0 + variance * strength)
    removed = (1.0 - 1.0 / growth) / strength
    for block in range(0, design.shape[1], WIDTH):
        common = lanes_of(0.0)
        for line in range(first, stop):
            common += design[line, entry] * load_lanes(design, line, block)
        for line in range(first, stop):
            store_lanes(load_lanes(design, line, block) - removed * design[line, entry] * common, design, line, block)
    return growth


@kernel
def turn_along_arc(rows: Array, index: int) -> float:
    """The share by which a force model's error changes within a tracklet, as the line of sight and the orbit turn."""
    turning = 2.0 * math.sqrt(rows[index, column.RATE_EAST] ** 2 + rows[index, column.RATE_NORTH] ** 2) + 1e-4
    return turning * 0.3 * (rows[index, column.END] - rows[index, column.START])


@kernel
def whiten(points: Array, rows: Array, index: int, error_km: float, distance: float, design: Array, line: int) -> float:
    """Scale a tracklet's lines to unit, independent noise. `error_km` is the force model's.

    Its offset, timing error and drift are each a term of rank one in their covariance. The lines are whole lanes, of
    which the last hold `error_partials`.
    Gives the log of the peak density of the tracklet's direction and rates, over their density in the population.
    """
    first, count = point_span(rows, index)
    scale, model = rows[index, column.NOISE_SCALE], error_km / distance
    varying = (model * turn_along_arc(rows, index)) ** 2
    total, spread, range_line = 0.0, 0.0, line + 2 * count
    for i in range(count):
        weight = 1.0 / ((scale * points[first + i, point.SIGMA]) ** 2 + varying)
        total += weight
        spread += weight * (points[first + i, point.TIME] - rows[index, column.EPOCH]) ** 2
        _scale_line(design, line + i, math.sqrt(weight))
        _scale_line(design, line + count + i, math.sqrt(weight))
        if points[first + i, point.SIGMA_RANGE] > 0.0:
            _scale_line(design, range_line, 1.0 / planar_norm(points[first + i, point.SIGMA_RANGE], error_km))
            range_line += 1
    growth, shift = 1.0, design.shape[1] - DESIGN_WIDTH
    for error in range(len(RANDOM_ERRORS)):
        variance = rows[index, RANDOM_SIGMAS[error]] ** 2 + (RANDOM_ERRORS[error] <= BY_NORTH) * model * model
        growth *= _remove_shared(design, line, range_line, RANDOM_ERRORS[error] + shift, variance)
    peak = (spread / TWO_PI if count > 1 else 1.0) * total / (TWO_PI * growth)
    # Lines beyond direction and rates are credited with the chi-square that they should have.
    further = range_line - line - min(2 * count, 4)
    if count == 1:
        # A low object is seldom in view, so among those seen it fills more of the sky than its orbit does.
        peak *= min(1.0 + 0.5 * (EARTH_RADIUS / distance) ** 2, _RARELY_IN_VIEW)
    return math.log(peak) + 0.5 * further - rows[index, column.LOG_BACKGROUND]


@kernel
def _scale_line(design: Array, line: int, factor: float) -> None:
    for block in range(0, design.shape[1], WIDTH):
        store_lanes(factor * load_lanes(design, line, block), design, line, block)
