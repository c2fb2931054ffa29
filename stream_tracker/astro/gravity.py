"""The Earth's gravity field to degree and order 8, by Cunningham's recursion."""

import math

import numpy as np

from stream_tracker.astro.constants import EARTH_RADIUS, J2, MU
from stream_tracker.astro.vectors import Vector, dot, moved, scaled
from stream_tracker.compiled import Array, kernel

MAX_DEGREE = 8
WORK_SHAPE = (2, MAX_DEGREE + 2, MAX_DEGREE + 2)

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


def _unnormalised() -> Array:
    table = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1, 2))
    for n, m, cosine, sine in _EGM2008:
        factor = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        table[n, m] = cosine * factor, sine * factor
    return table


_COEFFICIENTS = _unnormalised()
_RECIPROCAL = 1 / np.maximum(np.arange(MAX_DEGREE + 2), 1)


@kernel
def oblateness(position: Vector, pole: Vector) -> Vector:
    """The acceleration from J2."""
    inverse_square = 1.0 / dot(position, position)
    height = dot(position, pole)
    scale = -1.5 * J2 * MU * EARTH_RADIUS**2 * inverse_square * inverse_square * math.sqrt(inverse_square)
    return moved(scaled(position, scale * (1.0 - 5.0 * height * height * inverse_square)), pole, 2.0 * scale * height)


@kernel
def finer_harmonics(itrf: Vector, degree: int, work: Array) -> Vector:
    """The Earth-fixed acceleration from all terms up to `degree` but the point mass and J2."""
    scale = EARTH_RADIUS / dot(itrf, itrf)
    x, y, z = scaled(itrf, scale)
    ratio = EARTH_RADIUS * scale
    diagonal_v, diagonal_w = math.sqrt(ratio), 0.0
    for m in range(degree + 2):
        v, w, lower_v, lower_w = diagonal_v, diagonal_w, 0.0, 0.0
        work[0, m, m], work[1, m, m] = v, w
        for n in range(m + 1, degree + 2):
            near, far = (2 * n - 1) * _RECIPROCAL[n - m] * z, (n + m - 1) * _RECIPROCAL[n - m] * ratio
            v, w, lower_v, lower_w = near * v - far * lower_v, near * w - far * lower_w, v, w
            work[0, n, m], work[1, n, m] = v, w
        odd = 2 * m + 1
        diagonal_v, diagonal_w = odd * (x * diagonal_v - y * diagonal_w), odd * (x * diagonal_w + y * diagonal_v)
    ax = ay = az = 0.0
    for n in range(2, degree + 1):
        c = _COEFFICIENTS[n, 0, 0]
        ax -= c * work[0, n + 1, 1]
        ay -= c * work[1, n + 1, 1]
        az -= (n + 1) * c * work[0, n + 1, 0]
        for m in range(1, n + 1):
            c, s = _COEFFICIENTS[n, m, 0], _COEFFICIENTS[n, m, 1]
            above_v, above_w = work[0, n + 1, m + 1], work[1, n + 1, m + 1]
            below_v, below_w = work[0, n + 1, m - 1], work[1, n + 1, m - 1]
            factor = (n - m + 1) * (n - m + 2)
            ax += 0.5 * (factor * (c * below_v + s * below_w) - c * above_v - s * above_w)
            ay += 0.5 * (factor * (s * below_v - c * below_w) - c * above_w + s * above_v)
            az -= (n - m + 1) * (c * work[0, n + 1, m] + s * work[1, n + 1, m])
    return scaled((ax, ay, az), MU / EARTH_RADIUS**2)
