"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import lane

Vector = tuple[float, float, float]


@kernel
def vector_at(values: Array, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@kernel
def vector_in(table: Array, row: int, start: int) -> Vector:
    return table[row, start], table[row, start + 1], table[row, start + 2]


@kernel
def in_lane(vector: Vector, index: int) -> Vector:
    return lane(vector[0], index), lane(vector[1], index), lane(vector[2], index)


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
def planar_norm(x: float, y: float) -> float:
    """`math.hypot` guards against overflow, at ten times the cost."""
    return math.sqrt(x * x + y * y)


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


@kernel
def cosine_sine(angle: float) -> tuple[float, float]:
    """Good to 1e-15, and without branches: the series for a quarter of the angle, doubled twice."""
    x = 0.25 * wrapped(angle)
    s = x * x
    high = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600 - s * (1 / 87178291200 - s / 20922789888000)))
    cosine = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * high)))
    high = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800 - s / 1307674368000))
    sine = x * (1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * high))))
    cosine, sine = 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
