"""The measurement model of a tracklet in a `TrackletTable`: residuals, their Jacobian and their weights.

A design has one line for each measurement: east for every point, then north, then any ranges. Its columns are the
partials by the orbit vector, the residual (observed minus computed), and the partials by the site's errors.
"""

import math

from stream_tracker.astro.constants import LIGHT_SPEED, TWO_PI
from stream_tracker.astro.elements import (
    ORBIT_SIZE,
    TILT_X,
    TILT_Y,
    Elements,
    in_plane_sized,
    orbit_axes,
    position_jacobian,
)
from stream_tracker.astro.vectors import Vector, dot, moved, norm, planar_norm, scaled, vector_in
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, choose, lanes_of, load_lanes, store_lanes
from stream_tracker.observations import normal_points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.polynomial_fit import MAX_TERMS

RESIDUAL = ORBIT_SIZE
SITE_JACOBIAN = RESIDUAL + 1  # east offset, north offset, clock, aberration
DESIGN_WIDTH = 2 * WIDTH
MAX_LINES = 3 * MAX_TERMS

_BEHIND_RAD = 1.0  # the residual of an object behind the observer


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
        at, along, residual, aberration = range_line, direction, points[i, point.RANGE] - distance, 0.0
        if axis < 2:
            at, tangent = line + axis * point_span(rows, index)[1], vector_in(points, i, point.EAST + 3 * axis)
            along = scaled(moved(tangent, direction, -dot(tangent, direction)), 1.0 / distance)
            residual = _angle_residual(points, i, rows, index, direction, axis) if ahead else _BEHIND_RAD
            aberration = points[i, point.ABERRATION_EAST + axis]
        by_n, by_k, by_h, by_q, by_p, by_l = position_jacobian(
            elements, plane, (dot(along, f), dot(along, g), dot(along, w))
        )
        store_lanes(lanes_of(by_n, by_k, by_h, by_q, by_p, by_l, 0.0, 0.0), design, at, 0)
        rest = lanes_of(residual, axis == 0, axis == 1, -dot(along, motion), aberration, 0.0, 0.0, 0.0)
        store_lanes(rest, design, at, RESIDUAL)
    return distance


@kernel
def whiten(points: Array, rows: Array, index: int, error_km: float, distance: float, design: Array, line: int) -> float:
    """Scale a tracklet's lines, which are whole lanes, to unit, independent noise. `error_km` is the force model's.

    Gives the log of the peak density of the tracklet's direction and rates, over their density in the population.
    """
    first, count = point_span(rows, index)
    scale, model = rows[index, column.NOISE_SCALE], error_km / distance
    shared = model * model + rows[index, column.TRACKLET_BIAS] ** 2
    # The model's error changes along the arc as the line of sight and the orbit turn.
    turning = 2.0 * math.sqrt(rows[index, column.RATE_EAST] ** 2 + rows[index, column.RATE_NORTH] ** 2) + 1e-4
    varying = (model * turning * 0.3 * (rows[index, column.END] - rows[index, column.START])) ** 2
    total, spread, range_line = 0.0, 0.0, line + 2 * count
    for i in range(first, first + count):
        weight = 1.0 / ((scale * points[i, point.SIGMA]) ** 2 + varying)
        total, spread = total + weight, spread + weight * (points[i, point.TIME] - rows[index, column.EPOCH]) ** 2
        if points[i, point.SIGMA_RANGE] > 0.0:
            weight = 1.0 / planar_norm(points[i, point.SIGMA_RANGE], error_km)
            for entry in range(0, design.shape[1], WIDTH):
                store_lanes(weight * load_lanes(design, range_line, entry), design, range_line, entry)
            range_line += 1
    removed = (1.0 - 1.0 / math.sqrt(1.0 + shared * total)) / total
    for entry in range(0, design.shape[1], WIDTH):
        east = north = lanes_of(0.0)
        for i in range(count):
            weight = removed / ((scale * points[first + i, point.SIGMA]) ** 2 + varying)
            east += weight * load_lanes(design, line + i, entry)
            north += weight * load_lanes(design, line + count + i, entry)
        for i in range(count):
            weight = 1.0 / math.sqrt((scale * points[first + i, point.SIGMA]) ** 2 + varying)
            store_lanes(weight * (load_lanes(design, line + i, entry) - east), design, line + i, entry)
            store_lanes(weight * (load_lanes(design, line + count + i, entry) - north), design, line + count + i, entry)
    peak = (spread / TWO_PI if count > 1 else 1.0) / (TWO_PI * (1.0 / total + shared))
    # Lines beyond direction and rates are credited with the chi-square that they should have.
    further = range_line - line - min(2 * count, 4)
    return math.log(peak) + 0.5 * further - rows[index, column.LOG_BACKGROUND]
