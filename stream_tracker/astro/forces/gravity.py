"""The Earth's gravity field to degree and order 8, by Cunningham's recursion."""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU
from stream_tracker.astro.vectors import Vector, dot, moved, scaled
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lanes_of, load_lanes, sum_lanes

MAX_DEGREE = 8
_NEAR, _FAR, _DIAGONAL, _WEIGHTS = range(4)

# Degree, order, and the normalised cosine and sine coefficients of EGM2008 (NGA), without J2.
_EGM2008 = (
    (2, 1, -2.066155091e-10, 1.384413891e-09),
    (2, 2, 2.439383573e-06, -1.400273704e-06),
    (3, 0, 9.571612071e-07, 0.000000000e00),
    (3, 1, 2.030462010e-06, 2.482004159e-07),
    (3, 2, 9.047878948e-07, -6.190054752e-07),
    (3, 3, 7.213217571e-07, 1.414349262e-06),
    (4, 0, 5.399658666e-07, 0.000000000e00),
    (4, 1, -5.361573894e-07, -4.735673465e-07),
    (4, 2, 3.505016240e-07, 6.624800263e-07),
    (4, 3, 9.908567667e-07, -2.009567236e-07),
    (4, 4, -1.885196330e-07, 3.088038821e-07),
    (5, 0, 6.867029137e-08, 0.000000000e00),
    (5, 1, -6.292119230e-08, -9.436980734e-08),
    (5, 2, 6.520780432e-07, -3.233531925e-07),
    (5, 3, -4.518471523e-07, -2.149554083e-07),
    (5, 4, -2.953287612e-07, 4.980705501e-08),
    (5, 5, 1.748117955e-07, -6.693799352e-07),
    (6, 0, -1.499539280e-07, 0.000000000e00),
    (6, 1, -7.592100819e-08, 2.651225932e-08),
    (6, 2, 4.864889246e-08, -3.737893245e-07),
    (6, 3, 5.724516112e-08, 8.952011300e-09),
    (6, 4, -8.602379372e-08, -4.714255734e-07),
    (6, 5, -2.671664237e-07, -5.364931515e-07),
    (6, 6, 9.470687498e-09, -2.373823534e-07),
    (7, 0, 9.051208445e-08, 0.000000000e00),
    (7, 1, 2.808875558e-07, 9.512593629e-08),
    (7, 2, 3.304079937e-07, 9.299692906e-08),
    (7, 3, 2.504584092e-07, -2.171182877e-07),
    (7, 4, -2.749939356e-07, -1.240584035e-07),
    (7, 5, 1.647732559e-09, 1.792817828e-08),
    (7, 6, -3.587984235e-07, 1.517982574e-07),
    (7, 7, 1.507464729e-09, 2.410687673e-08),
    (8, 0, 4.947560030e-08, 0.000000000e00),
    (8, 1, 2.316079912e-08, 5.889745409e-08),
    (8, 2, 8.001436047e-08, 6.528050437e-08),
    (8, 3, -1.937453817e-08, -8.596393391e-08),
    (8, 4, -2.443604800e-07, 6.980725085e-08),
    (8, 5, -2.570114773e-08, 8.920348917e-08),
    (8, 6, -6.596486800e-08, 3.089467308e-07),
    (8, 7, 6.725697518e-08, 7.486860637e-08),
    (8, 8, -1.240227719e-07, 1.205518894e-07),
)


def _tables() -> Array:
    """[degree, table, order] for harmonics one degree above the field's, which give its gradient.

    Three tables drive the recursion over the degree. Then come the weights of the cosine and the sine part, in x, y, z.
    """
    tables = np.zeros((MAX_DEGREE + 2, _WEIGHTS + 6, 2 * WIDTH))
    for n in range(MAX_DEGREE + 2):
        tables[n, _DIAGONAL, n] = math.prod(range(1, 2 * n, 2))
        for m in range(n):
            tables[n, _NEAR, m], tables[n, _FAR, m] = (2 * n - 1) / (n - m), (n + m - 1) / (n - m)
    for n, m, cosine, sine in _EGM2008:
        scale = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        c, s, weights = cosine * scale, sine * scale, tables[n + 1, _WEIGHTS:]
        weights[:4, m + 1] += np.array([-c, -s, s, -c]) * (0.5 if m else 1.0)
        weights[4:, m] -= np.array([c, s]) * (n - m + 1)
        if m:
            weights[:4, m - 1] += np.array([c, s, s, -c]) * 0.5 * (n - m + 1) * (n - m + 2)
    return tables


_TABLES = _tables()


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
        value = lower = lanes_of(0.0)
        for n in range(first, degree + 2):
            near, far = load_lanes(_TABLES, n, _NEAR, first) * z, load_lanes(_TABLES, n, _FAR, first) * ratio
            value, lower = load_lanes(_TABLES, n, _DIAGONAL, first) - far * lower + near * value, value
            ax += value * _weight(n, 0, first, cosine, sine)
            ay += value * _weight(n, 1, first, cosine, sine)
            az += value * _weight(n, 2, first, cosine, sine)
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return scaled((sum_lanes(ax), sum_lanes(ay), sum_lanes(az)), MU / EARTH_RADIUS**2)


@kernel
def _weight(n: int, axis: int, first: int, cosine: Lanes, sine: Lanes) -> Lanes:
    table = _WEIGHTS + 2 * axis
    return load_lanes(_TABLES, n, table, first) * cosine + load_lanes(_TABLES, n, table + 1, first) * sine
