"""Small dense linear algebra. At this size a call into LAPACK costs more than the arithmetic."""

import math

from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, lane, lanes_of, load_lanes, store_lanes


@kernel
def factor(matrix: Array, size: int) -> float:
    """Cholesky in place, in the lower triangle of the leading block. Gives the log of the factor's determinant.

    A pivot lost to rounding is held just above zero, so a covariance that spans many decades stays usable.
    """
    product, logarithm = 1.0, 0.0
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        pivot = math.sqrt(max(pivot, 1e-14 * abs(matrix[j, j]) + 1e-100))
        matrix[j, j] = pivot
        for i in range(j + 1, size):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = value / pivot
        product *= pivot
        if not 1e-100 < product < 1e100:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product)


@kernel
def lower_root(matrix: Array) -> Array:
    """The Cholesky factor of an 8 by 8 matrix, with zeros above its diagonal."""
    lower = matrix.copy()
    factor(lower, WIDTH)
    for i in range(WIDTH):
        store_lanes(choose((2 << i) - 1, load_lanes(lower, i, 0), 0.0), lower, i, 0)
    return lower


@kernel
def solve_lower(lower: Array, size: int, vector: Array) -> float:
    """Solve in place, and give the squared length of the result."""
    square = 0.0
    for i in range(size):
        value = vector[i]
        for k in range(i):
            value -= lower[i, k] * vector[k]
        vector[i] = value / lower[i, i]
        square += vector[i] * vector[i]
    return square


@kernel
def solve_upper(lower: Array, size: int, vector: Array) -> None:
    """Solve with the transposed factor, in place."""
    for i in range(size - 1, -1, -1):
        value = vector[i]
        for k in range(i + 1, size):
            value -= lower[k, i] * vector[k]
        vector[i] = value / lower[i, i]


@kernel
def invert_factored(lower: Array, size: int, inverse: Array) -> None:
    """The inverse of the matrix that was factored. The factor is overwritten."""
    for j in range(size):
        lower[j, j] = 1.0 / lower[j, j]
        for i in range(j + 1, size):
            value = 0.0
            for k in range(j, i):
                value -= lower[i, k] * lower[k, j]
            lower[i, j] = value / lower[i, i]
    for i in range(size):
        for j in range(i + 1):
            value = 0.0
            for k in range(i, size):
                value += lower[k, i] * lower[k, j]
            inverse[i, j] = inverse[j, i] = value


@kernel
def clear(matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@kernel
def times_rows(factors: Lanes, matrix: Array) -> Lanes:
    """The sum of a matrix's first eight rows, each times its factor."""
    total = lanes_of(0.0)
    for i in range(WIDTH):
        total += lane(factors, i) * load_lanes(matrix, i, 0)
    return total


@kernel
def invert(matrix: Array, inverse: Array) -> None:
    """Of any 8 by 8 matrix, by Gauss-Jordan with the largest pivot of each column. The matrix is overwritten."""
    for i in range(WIDTH):
        store_lanes(choose(1 << i, 1.0, 0.0), inverse, i, 0)
    for k in range(WIDTH):
        pivot = k
        for i in range(k + 1, WIDTH):
            pivot = i if abs(matrix[i, k]) > abs(matrix[pivot, k]) else pivot
        scale = 1.0 / matrix[pivot, k]
        row, result = scale * load_lanes(matrix, pivot, 0), scale * load_lanes(inverse, pivot, 0)
        store_lanes(load_lanes(matrix, k, 0), matrix, pivot, 0)
        store_lanes(load_lanes(inverse, k, 0), inverse, pivot, 0)
        for i in range(WIDTH):
            share = matrix[i, k]
            store_lanes(row if i == k else load_lanes(matrix, i, 0) - share * row, matrix, i, 0)
            store_lanes(result if i == k else load_lanes(inverse, i, 0) - share * result, inverse, i, 0)
