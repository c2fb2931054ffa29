"""The two-body orbit through three lines of sight: Gauss's estimate, then two Lambert arcs made to join.

After Di Lizia et al. (2017), ch. 3. The conditions are written for real, complex and Taylor numbers alike.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_tracker.admissible_regions.domain_splitting import NoExpansionError
from stream_tracker.admissible_regions.taylor import combined, constant_of
from stream_tracker.astro.constants import LIGHT_SPEED, MU
from stream_tracker.astro.propagation.averaged import Number
from stream_tracker.compiled import Array

Triple = Sequence[Number]

_STUMPFF_C = [(-1) ** k / math.factorial(2 * k + 2) for k in range(12)]
_STUMPFF_S = [(-1) ** k / math.factorial(2 * k + 3) for k in range(12)]


class Sights(NamedTuple):
    """Three times and observers. Each arc between them must be less than half a revolution."""

    times: Array
    observers: Array

    def gauss_guesses(self, directions: Array) -> list[Array]:
        """Unknowns for `solve`, one set for each root of Gauss's polynomial that lies in front of the observer."""
        before, after = self.times[0] - self.times[1], self.times[2] - self.times[1]
        span = after - before
        plain = np.array([after / span, -1, -before / span])
        bent = plain * np.array([span**2 - after**2, 0, span**2 - before**2]) * MU / 6
        try:
            fixed, varying = -np.linalg.solve(directions.T, self.observers.T @ np.column_stack([plain, bent])).T
        except np.linalg.LinAlgError:
            return []
        a, b, along = -fixed[1], -varying[1], self.observers[1] @ directions[1]
        square = a * a + 2 * a * along + self.observers[1] @ self.observers[1]
        roots = np.roots([1, 0, -square, 0, 0, -2 * b * (a + along), 0, 0, -b * b])
        radii = roots.real[(roots.real > 0) & (np.abs(roots.imag) < 0.2 * roots.real) & (roots.imag >= 0)]
        guesses = [self.guess((fixed + varying / r**3) / (plain + bent / r**3), r) for r in radii]
        return [guess for guess in guesses if (guess[:3] > 0).all()]

    def guess(self, ranges: Array, radius: float) -> Array:
        return np.append(ranges, MU / radius**3 * np.diff(self.times) ** 2)

    def conditions(self, unknowns: Sequence[Number], directions: Sequence[Triple]) -> tuple[list[Number], list[Number]]:
        """What must vanish, and the state at the middle time.

        The unknowns are three ranges and each arc's squared change of eccentric anomaly. The conditions are the
        jump in velocity where the arcs meet, and each arc's miss in time.
        """
        places = [
            [toward * distance + at for at, toward in zip(observer, direction, strict=True)]
            for observer, direction, distance in zip(self.observers.tolist(), directions, unknowns, strict=False)
        ]
        delays = [distance / LIGHT_SPEED for distance in unknowns[:3]]
        first_time, first_back = _lambert(places[1], places[0], unknowns[3])
        second_time, velocity = _lambert(places[1], places[2], unknowns[4])
        first_gap, second_gap = np.diff(self.times).tolist()
        misses = [first_time - first_gap + delays[1] - delays[0], second_time - second_gap + delays[2] - delays[1]]
        pull = delays[1] * -MU / _length(places[1]) ** 3
        state = [x + v * delays[1] for x, v in zip(places[1], velocity, strict=True)]
        state += [v + x * pull for x, v in zip(places[1], velocity, strict=True)]
        return [ahead + back for ahead, back in zip(velocity, first_back, strict=True)] + misses, state

    def solve(self, guess: Array, directions: Array) -> tuple[Array, Array]:
        """The unknowns by Newton's method, and the inverse of the conditions' Jacobian there."""
        unknowns = guess
        for _ in range(30):
            with np.errstate(all="ignore"):  # a complex step gives derivatives exact to rounding
                values = np.array(self.conditions(list(unknowns[:, None] + 1e-40j * np.eye(5)), list(directions))[0])
            if not np.isfinite(values).all() or np.linalg.det(values.imag * 1e40) == 0:
                break
            inverse = np.linalg.inv(values.imag * 1e40)
            step = inverse @ values[:, 0].real
            size = np.abs(step / unknowns)[:3].max()
            unknowns = unknowns - step * min(1, 0.3 / max(size, 1e-300))
            if size < 1e-7:
                return unknowns, inverse
        raise NoExpansionError("the two Lambert arcs do not join")

    def expand(self, guess: Array, directions: Sequence[Triple], order: int) -> tuple[list[Number], list[Number]]:
        """The state and the ranges, for directions that are Taylor series. Each pass gains one order."""
        centre, inverse = self.solve(guess, np.array([[constant_of(x) for x in row] for row in directions]))
        unknowns = centre.tolist()
        for _ in range(order):
            values = self.conditions(unknowns, directions)[0]
            unknowns = [unknown - combined(row, values) for unknown, row in zip(unknowns, inverse, strict=True)]
        return self.conditions(unknowns, directions)[1], unknowns[:3]


def _length(vector: Triple) -> Number:
    return np.sqrt(sum(x * x for x in vector))


def _series(coefficients: list[float], z: Number) -> Number:
    total: Number = 0.0
    for coefficient in reversed(coefficients):
        total = z * total + coefficient
    return total


def _lambert(start: Triple, end: Triple, z: Number) -> tuple[Number, list[Number]]:
    """The time of flight and the velocity at the start, in universal variables."""
    start_radius, end_radius = _length(start), _length(end)
    reach = np.sqrt(start_radius * end_radius + sum(x * y for x, y in zip(start, end, strict=True)))
    c, s = _series(_STUMPFF_C, z), _series(_STUMPFF_S, z)
    y = start_radius + end_radius + reach * (z * s - 1) / np.sqrt(c)
    f, g = 1 - y / start_radius, reach * np.sqrt(y / MU)
    time = y / c * np.sqrt(y / (c * MU)) * s + g
    return time, [(to - at * f) / g for at, to in zip(start, end, strict=True)]
