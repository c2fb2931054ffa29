"""The Earth's gravity field to degree and order 30, by Cunningham's recursion.

Above radii of 7,600, 8,500, 12,000, 18,000 and 30,000 km the field stops at degrees 22, 14, 8, 6 and 4.
"""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU
from stream_tracker.astro.forces import egm2008
from stream_tracker.astro.vectors import Vector, dot, moved, scaled
from stream_tracker.compiled import Singles, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lanes_of, load_lanes, sum_lanes
from stream_tracker.compiled.singles import narrowed, product, product_plus, widened

TRUNCATED_DEGREE = 8  # where simulators often stop
MAX_DEGREE = 30  # with the gradient, its orders fill four sets of lanes
_NEAR, _FAR, _DIAGONAL, _WEIGHTS = range(4)


def _tables() -> Singles:
    """[degree, table, order] for harmonics one degree above the field's, which give its gradient.

    Three tables drive the recursion over the degree. Then come the weights of the cosine and the sine part, in x, y, z.
    """
    tables = np.zeros((MAX_DEGREE + 2, _WEIGHTS + 6, MAX_DEGREE + 2))
    for n in range(MAX_DEGREE + 2):
        tables[n, _DIAGONAL, n] = math.prod(range(1, 2 * n, 2))
        for m in range(n):
            tables[n, _NEAR, m], tables[n, _FAR, m] = (2 * n - 1) / (n - m), (n + m - 1) / (n - m)
    for n, m, cosine, sine in egm2008.TERMS:
        scale = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        c, s, weights = cosine * scale, sine * scale, tables[n + 1, _WEIGHTS:]
        weights[:4, m + 1] += np.array([-c, -s, s, -c]) * (0.5 if m else 1.0)
        weights[4:, m] -= np.array([c, s]) * (n - m + 1)
        if m:
            weights[:4, m - 1] += np.array([c, s, s, -c]) * 0.5 * (n - m + 1) * (n - m + 2)
    # With each order's diagonal moved into its weights, single precision holds them, and they fit the fastest cache.
    diagonals = tables[:, _DIAGONAL].diagonal().copy()
    tables[:, _DIAGONAL] /= diagonals
    tables[:, _WEIGHTS:] *= diagonals
    return tables.astype(np.float32)


_TABLES = _tables()
_BY_ORDER = _TABLES.transpose(2, 0, 1).copy()  # [order, degree, table]


@kernel
def degree_needed(radius_km: float) -> int:
    """A term fades with the power of the radius that is its degree. Each choice but the lowest fills its lanes."""
    if radius_km > 12000.0:
        return 4 if radius_km > 30000.0 else 6 if radius_km > 18000.0 else 8
    return 14 if radius_km > 8500.0 else 22 if radius_km > 7600.0 else MAX_DEGREE


@kernel
def oblateness(position: Vector, pole: Vector) -> Vector:
    """The acceleration from J2."""
    inverse_square = 1.0 / dot(position, position)
    height = dot(position, pole)
    scale = -1.5 * J2 * MU * EARTH_RADIUS**2 * inverse_square * inverse_square * math.sqrt(inverse_square)
    return moved(scaled(position, scale * (1.0 - 5.0 * height * height * inverse_square)), pole, 2.0 * scale * height)


@kernel
def finer_harmonics(itrf: Vector, degree: int) -> Vector:
    """The Earth-fixed acceleration from all terms up to `degree` but the point mass and J2. A lane is an order."""
    scale = EARTH_RADIUS / dot(itrf, itrf)
    x, y, z = scaled(itrf, scale)
    ratio = EARTH_RADIUS * scale
    cosine, sine = lanes_of(math.sqrt(ratio)), lanes_of(0.0)  # to be multiplied by (x + iy) ^ order
    for odd in (0b10101010, 0b11001100, 0b11110000):
        cosine, sine = choose(odd, cosine * x - sine * y, cosine), choose(odd, sine * x + cosine * y, sine)
        x, y = x * x - y * y, 2.0 * x * y
    ax = ay = az = lanes_of(0.0)
    for first in range(0, degree + 2, WIDTH):
        value = lower = x_cosine = x_sine = y_cosine = y_sine = z_cosine = z_sine = lanes_of(0.0)
        for n in range(first, degree + 2):
            near, far = load_lanes(_TABLES, n, _NEAR, first) * z, load_lanes(_TABLES, n, _FAR, first) * ratio
            value, lower = load_lanes(_TABLES, n, _DIAGONAL, first) - far * lower + near * value, value
            x_cosine, x_sine = _added(x_cosine, x_sine, value, n, 0, first)
            y_cosine, y_sine = _added(y_cosine, y_sine, value, n, 1, first)
            z_cosine, z_sine = _added(z_cosine, z_sine, value, n, 2, first)
        ax += x_cosine * cosine + x_sine * sine
        ay += y_cosine * cosine + y_sine * sine
        az += z_cosine * cosine + z_sine * sine
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return scaled((sum_lanes(ax), sum_lanes(ay), sum_lanes(az)), MU / EARTH_RADIUS**2)


@kernel
def _added(cosine: Lanes, sine: Lanes, value: Lanes, n: int, axis: int, first: int) -> tuple[Lanes, Lanes]:
    table = _WEIGHTS + 2 * axis
    return cosine + value * load_lanes(_TABLES, n, table, first), sine + value * load_lanes(
        _TABLES, n, table + 1, first
    )


@kernel
def finer_harmonics_in_lanes(itrf: Vector, degree: int) -> Vector:
    """`finer_harmonics` at eight positions."""
    scale = EARTH_RADIUS / dot(itrf, itrf)
    x, y, z = scaled(itrf, scale)
    height, inward, zero = narrowed(z), narrowed(-EARTH_RADIUS * scale), narrowed(lanes_of(0.0))
    cosine, sine = math.sqrt(EARTH_RADIUS * scale), lanes_of(0.0)
    ax = ay = az = lanes_of(0.0)
    for order in range(degree + 2):
        value, far = narrowed(lanes_of(1.0)), zero
        x_cosine = x_sine = y_cosine = y_sine = z_cosine = z_sine = zero
        for n in range(order, degree + 2):
            term = _BY_ORDER[order, np.uint64(n)]
            if n > order:
                near = product(term[_NEAR], height)
                value, far = product_plus(near, value, product(term[_FAR], far)), product(value, inward)
            x_cosine = product_plus(value, term[_WEIGHTS], x_cosine)
            x_sine = product_plus(value, term[_WEIGHTS + 1], x_sine)
            y_cosine = product_plus(value, term[_WEIGHTS + 2], y_cosine)
            y_sine = product_plus(value, term[_WEIGHTS + 3], y_sine)
            z_cosine = product_plus(value, term[_WEIGHTS + 4], z_cosine)
            z_sine = product_plus(value, term[_WEIGHTS + 5], z_sine)
        ax += widened(x_cosine) * cosine + widened(x_sine) * sine
        ay += widened(y_cosine) * cosine + widened(y_sine) * sine
        az += widened(z_cosine) * cosine + widened(z_sine) * sine
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return scaled((ax, ay, az), MU / EARTH_RADIUS**2)
