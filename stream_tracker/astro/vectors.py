"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.compiled import Array, kernel

Vector = tuple[float, float, float]


@kernel
def vector_at(values: Array, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@kernel
def store(values: Array, start: int, a: Vector) -> None:
    values[start], values[start + 1], values[start + 2] = a


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def moved(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor * b."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@kernel
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / norm(a))


@kernel
def wrapped(angle: float) -> float:
    """The same angle, between -pi and pi."""
    return angle - TWO_PI * math.floor(angle / TWO_PI + 0.5)
