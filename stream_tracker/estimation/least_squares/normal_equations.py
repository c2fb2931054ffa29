"""Normal equations in an orbit vector. It has eight entries, so a row of them fills the lanes.

A Gram array holds the products of a whitened design with itself: a row for each partial, a row `PULL` of the partials
with the residual, and at the start of row `SQUARE` the residual with itself. Beside that, at `LOG_VOLUME`, stands the
log determinant of any covariance that has been whitened away, for the evidence.
"""

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.simd import choose, lane, lanes_of, load_lanes, store_lanes
from stream_tracker.observations.measurement import RESIDUAL

PULL, SQUARE = ORBIT_SIZE, ORBIT_SIZE + 1
LOG_VOLUME = 1
GRAM_SHAPE = (ORBIT_SIZE + 2, ORBIT_SIZE)


@kernel
def add_lines(design: Array, first: int, stop: int, gram: Array) -> None:
    """Accumulate some lines of a whitened design."""
    for line in range(first, stop):
        jacobian = load_lanes(design, line, 0)
        for i in range(SQUARE):
            store_lanes(load_lanes(gram, i, 0) + design[line, i] * jacobian, gram, i, 0)
        gram[SQUARE, 0] += design[line, RESIDUAL] * design[line, RESIDUAL]


@kernel
def set_sum(one: Array, other: Array, factor: float, target: Array) -> None:
    """target = one + factor * other."""
    for i in range(SQUARE + 1):
        store_lanes(load_lanes(one, i, 0) + factor * load_lanes(other, i, 0), target, i, 0)


@kernel
def add_gram(gram: Array, target: Array, weight: float = 1.0) -> None:
    for i in range(SQUARE + 1):
        store_lanes(load_lanes(target, i, 0) + weight * load_lanes(gram, i, 0), target, i, 0)


@kernel
def copy_gram(gram: Array, target: Array) -> None:
    for i in range(SQUARE + 1):
        store_lanes(load_lanes(gram, i, 0), target, i, 0)


@kernel
def solve(gram: Array) -> tuple[float, float]:
    """Gives the chi-square at the solution, and the determinant. A pivot lost to rounding is held just above zero.

    In place, by an LDL factorisation. Row `PULL` becomes the solution; the rest is left for `fill_covariance`.
    """
    diagonal = lanes_of(gram[0, 0], gram[1, 1], gram[2, 2], gram[3, 3], gram[4, 4], gram[5, 5], gram[6, 6], gram[7, 7])
    floors, pull, inverses = 1e-14 * abs(diagonal) + 1e-30, load_lanes(gram, PULL, 0), lanes_of(0.0)
    chi_square, determinant = gram[SQUARE, 0], 1.0
    for k in range(ORBIT_SIZE):
        # Left of the diagonal a row holds the inverse of the unit factor, which grows as the matrix is used up.
        row = load_lanes(gram, k, 0)
        pivot = max(lane(row, k), lane(floors, k))
        unit, inverse = choose(1 << k, 1.0, row), 1.0 / pivot
        for i in range(k + 1, ORBIT_SIZE):
            store_lanes(choose(1 << k, 0.0, load_lanes(gram, i, 0)) - lane(row, i) * unit * inverse, gram, i, 0)
        chi_square -= lane(pull, k) * lane(pull, k) * inverse
        pull = choose(1 << k, 0.0, pull) - lane(pull, k) * inverse * unit
        store_lanes(choose((2 << k) - 1, unit, 0.0), gram, k, 0)
        inverses, determinant = choose(1 << k, inverse, inverses), determinant * pivot
    store_lanes(-pull, gram, PULL, 0)
    store_lanes(inverses, gram, SQUARE, 0)
    return chi_square, determinant


@kernel
def fill_covariance(solved: Array, covariance: Array) -> None:
    """The inverse of the normal matrix, from what `solve` left."""
    for i in range(ORBIT_SIZE):
        row = lanes_of(0.0)
        for k in range(i, ORBIT_SIZE):
            row += solved[k, i] * solved[SQUARE, k] * load_lanes(solved, k, 0)
        store_lanes(row, covariance, i, 0)
