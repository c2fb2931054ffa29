"""Taylor maps: built in differential algebra (DACE), then kept as plain arrays."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np

from stream_tracker.astro.propagation.averaged import Number
from stream_tracker.compiled import Array, Indices

_ONE_ALGEBRA_AT_A_TIME = threading.Lock()  # DACE keeps its order and variables in global state


@contextmanager
def algebra(order: int, variables: int) -> Iterator[list[Any]]:
    """The variables of a truncated power series. No series may be used after the block."""
    from daceypy import DA  # loads a native library, which tracking alone never needs

    with _ONE_ALGEBRA_AT_A_TIME:
        DA.init(order, variables)
        yield [DA(index + 1) for index in range(variables)]


def constant_of(value: Number) -> Number:
    """The constant term of a Taylor series, or the number itself."""
    return value.cons() if hasattr(value, "cons") else value


def angle_of(sine: Number, cosine: Number) -> Number:
    """`atan2` in rad, for Taylor series too."""
    return sine.atan2(cosine) if hasattr(sine, "atan2") else np.arctan2(sine, cosine)


def combined(weights: Sequence[float] | Array, values: Sequence[Number]) -> Number:
    """The weighted sum of numbers or Taylor series."""
    return sum(value * float(weight) for weight, value in zip(weights, values, strict=True))


class TaylorMap(msgspec.Struct, frozen=True, eq=False):
    """Output j is the sum over terms t of `coefficients[t, j]` times the variables raised to `exponents[t]`.

    A term of order p is an entry of the p-th state transition tensor, divided by its exponents' factorials.
    """

    exponents: Indices
    coefficients: Array

    @classmethod
    def of(cls, series: Sequence[Any]) -> "TaylorMap":
        from daceypy import Monomial, core

        terms: defaultdict[tuple[int, ...], list[float]] = defaultdict(lambda: [0.0] * len(series))
        term = Monomial()  # `getMonomials` makes and sorts an object for each term, which costs more than the algebra
        for output, one in enumerate(series):
            for position in range(1, one.size() + 1):
                core.GetCoefficientAt(one, position, term.m_jj, term.m_coeff)
                terms[tuple(term.m_jj[:])][output] = term.m_coeff.value
        return cls(np.array(list(terms), dtype=np.int64), np.array(list(terms.values())))

    def __call__(self, points: Array) -> Array:
        """Outputs [point, output] at points [point, variable]."""
        powers = np.ones((self.exponents.max() + 1, *points.T.shape))
        for power in range(1, len(powers)):
            powers[power] = powers[power - 1] * points.T
        products = np.ones((len(self.exponents), len(points)))
        for variable, exponents in enumerate(self.exponents.T):
            products *= powers[exponents, variable]
        return products.T @ self.coefficients

    def terms_of_order(self, lowest: int, highest: int) -> "TaylorMap":
        orders = self.exponents.sum(axis=1)
        kept = (lowest <= orders) & (orders <= highest)
        return TaylorMap(self.exponents[kept], self.coefficients[kept])

    def gaussian_moments(self) -> tuple[Array, Array]:
        """Exact mean and covariance of the outputs, for independent unit normal variables (Fujimoto 2013, 2.30-31)."""
        moments = np.array(
            [0.0 if power % 2 else math.prod(range(1, power, 2)) for power in range(2 * self.exponents.max() + 1)]
        )
        single, paired = moments[self.exponents].prod(axis=1), np.ones((len(self.exponents),) * 2)
        for exponents in self.exponents.T:
            paired *= moments[np.add.outer(exponents, exponents)]
        return single @ self.coefficients, self.coefficients.T @ (paired - np.outer(single, single)) @ self.coefficients
