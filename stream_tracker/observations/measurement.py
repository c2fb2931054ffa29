"""The measurement model of a tracklet in a `TrackletTable`: residuals, their slopes and their weights.

A design has one line for each measurement: east for every point, then north, then any ranges. Its columns are the
slopes by the orbit vector, the residual (observed minus computed), and the slopes by the site's errors.
"""

import math

from stream_tracker.astro.constants import LIGHT_SPEED, TWO_PI
from stream_tracker.astro.elements import ORBIT_SIZE, Elements, in_plane, orbit_axes, position_slopes, position_velocity
from stream_tracker.astro.vectors import Vector, dot, moved, norm, scaled
from stream_tracker.compiled import Array, kernel
from stream_tracker.observations import points as point
from stream_tracker.observations import rows as column
from stream_tracker.observations.arcs import MAX_TERMS

RESIDUAL = ORBIT_SIZE
SITE_SLOPES = RESIDUAL + 1  # east offset, north offset, clock, aberration
DESIGN_WIDTH = SITE_SLOPES + 4
MAX_LINES = 3 * MAX_TERMS


@kernel
def vector_in(table: Array, row: int, start: int) -> Vector:
    return table[row, start], table[row, start + 1], table[row, start + 2]


@kernel
def point_span(rows: Array, index: int) -> tuple[int, int]:
    """A tracklet's first normal point and their count."""
    return int(rows[index, column.FIRST_POINT]), int(rows[index, column.POINT_COUNT])


@kernel
def line_count(points: Array, rows: Array, index: int) -> int:
    first, count = point_span(rows, index)
    lines = 2 * count
    for i in range(first, first + count):
        lines += points[i, point.SIGMA_RANGE] > 0.0
    return lines


@kernel
def sight_line(
    points: Array, i: int, rows: Array, index: int, position: Vector, velocity: Vector
) -> tuple[Vector, Vector]:
    """The line from the observer to the object at a point's true time, with light time, and its rate."""
    motion = moved(velocity, vector_in(points, i, point.OBSERVER_VELOCITY), -1.0)
    sight = moved(moved(position, vector_in(points, i, point.OBSERVER), -1.0), motion, -rows[index, column.CLOCK])
    return moved(sight, velocity, -norm(sight) / LIGHT_SPEED), motion


@kernel
def angle_residual(points: Array, i: int, rows: Array, index: int, direction: Vector, axis: int) -> float:
    """Observed minus computed, east for axis 0 and north for axis 1."""
    if not dot(direction, vector_in(points, i, point.DIRECTION)) > 0.0:
        return 1.0
    bias = rows[index, column.OFFSET_EAST + axis]
    bias += rows[index, column.ABERRATION] * points[i, point.ABERRATION_EAST + axis]
    return -dot(direction, vector_in(points, i, point.EAST + 3 * axis)) - bias


@kernel
def point_residuals(points: Array, i: int, rows: Array, index: int, elements: Elements) -> Vector:
    """The residuals east and north, and the computed range."""
    position, velocity = position_velocity(elements)
    sight, _ = sight_line(points, i, rows, index, position, velocity)
    distance = norm(sight)
    direction = scaled(sight, 1.0 / distance)
    east = angle_residual(points, i, rows, index, direction, 0)
    return east, angle_residual(points, i, rows, index, direction, 1), distance


@kernel
def compare_point(
    points: Array, i: int, rows: Array, index: int, elements: Elements, design: Array, line: int, range_line: int
) -> float:
    """Fill a point's lines, with slopes by the elements at its own time. Gives the range."""
    plane = in_plane(elements)
    f, g, w = orbit_axes(elements[3], elements[4])
    position, velocity = moved(scaled(f, plane.x), g, plane.y), moved(scaled(f, plane.x_rate), g, plane.y_rate)
    sight, motion = sight_line(points, i, rows, index, position, velocity)
    distance = norm(sight)
    direction = scaled(sight, 1.0 / distance)
    for axis in range(3 if points[i, point.SIGMA_RANGE] > 0.0 else 2):
        if axis < 2:
            at, tangent = (
                line + axis * int(rows[index, column.POINT_COUNT]),
                vector_in(points, i, point.EAST + 3 * axis),
            )
            along = scaled(moved(tangent, direction, -dot(tangent, direction)), 1.0 / distance)
            design[at, RESIDUAL] = angle_residual(points, i, rows, index, direction, axis)
        else:
            at, along = range_line, direction
            design[at, RESIDUAL] = points[i, point.RANGE] - distance
        slopes = position_slopes(elements, plane, (dot(along, f), dot(along, g), dot(along, w)))
        for element in range(6):
            design[at, element] = slopes[element]
        design[at, 6] = design[at, 7] = 0.0
        if design.shape[1] == DESIGN_WIDTH:
            design[at, SITE_SLOPES], design[at, SITE_SLOPES + 1] = axis == 0, axis == 1
            design[at, SITE_SLOPES + 2] = -dot(along, motion)
            design[at, SITE_SLOPES + 3] = points[i, point.ABERRATION_EAST + axis] if axis < 2 else 0.0
    return distance


@kernel
def whiten(points: Array, rows: Array, index: int, error_km: float, distance: float, design: Array, line: int) -> float:
    """Scale a tracklet's lines to unit, independent noise; `error_km` is the force model's own error.

    Gives the log of the peak density of the tracklet's direction and rates, over their density in the population.
    """
    first, count = point_span(rows, index)
    scale, model = rows[index, column.NOISE_SCALE], error_km / distance
    shared = model * model + rows[index, column.WANDER] ** 2
    # The model's error changes along the arc as the line of sight and the orbit turn.
    turning = 2.0 * math.sqrt(rows[index, column.RATE_EAST] ** 2 + rows[index, column.RATE_NORTH] ** 2) + 1e-4
    varying = (model * turning * 0.3 * (rows[index, column.END] - rows[index, column.START])) ** 2
    total, range_line = 0.0, line + 2 * count
    for i in range(first, first + count):
        total += 1.0 / ((scale * points[i, point.SIGMA]) ** 2 + varying)
    removed = (1.0 - 1.0 / math.sqrt(1.0 + shared * total)) / total
    for axis in range(2):
        at = line + axis * count - first
        for entry in range(design.shape[1]):
            mean = 0.0
            for i in range(first, first + count):
                mean += design[at + i, entry] / ((scale * points[i, point.SIGMA]) ** 2 + varying)
            for i in range(first, first + count):
                design[at + i, entry] -= removed * mean
    spread = 0.0
    for i in range(first, first + count):
        weight = 1.0 / math.sqrt((scale * points[i, point.SIGMA]) ** 2 + varying)
        spread += (weight * (points[i, point.TIME] - rows[index, column.EPOCH])) ** 2
        for entry in range(design.shape[1]):
            design[line + i - first, entry] *= weight
            design[line + count + i - first, entry] *= weight
        if points[i, point.SIGMA_RANGE] > 0.0:
            weight = 1.0 / math.hypot(points[i, point.SIGMA_RANGE], error_km)
            for entry in range(design.shape[1]):
                design[range_line, entry] *= weight
            range_line += 1
    peak = (spread / TWO_PI if count > 1 else 1.0) / (TWO_PI * (1.0 / total + shared))
    # Lines beyond direction and rates are credited with the chi-square that they should have.
    further = range_line - line - min(2 * count, 4)
    return math.log(peak) + 0.5 * further - rows[index, column.LOG_BACKGROUND]
