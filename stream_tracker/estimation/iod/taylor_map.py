"""The orbit set of one arc: its state as a Taylor map of the measurement errors (Di Lizia et al. 2017, ch. 3-5)."""

import math
from collections.abc import Sequence
from contextlib import suppress

import msgspec
import numpy as np

from stream_tracker.admissible_regions.domain_splitting import Atlas, NoExpansionError, split_domain
from stream_tracker.admissible_regions.taylor import algebra, combined
from stream_tracker.astro.constants import EARTH_RADIUS, HOUR, LIGHT_SPEED, MU
from stream_tracker.astro.elements import ECCENTRICITY, POSITION, VELOCITY, elements_from_state
from stream_tracker.astro.propagation.averaged import Number
from stream_tracker.astro.propagation.numerical import propagate_state
from stream_tracker.compiled import Array
from stream_tracker.estimation.iod.gauss_lambert import Sights
from stream_tracker.observations import normal_points as point

DOMAIN_SIGMAS = 3.5  # in six variables, this box holds 99.7%
MAX_RANGE_ERROR = 0.1  # of the range, at one sigma; beyond it the box reaches orbits that are not bound
MAX_SPAN_S = 12 * HOUR

_WORST_MISFIT = 20.0  # sigmas; no site understates its noise by so much
_TOLERANCE = 0.01  # of each output's own sigma


class ArcError(ValueError):
    """The arc gives no orbit; the message says why."""


class ShortArcError(ArcError):
    """The arc's curvature does not fix the range."""


class OrbitSet(msgspec.Struct, frozen=True, eq=False):
    """`atlas` maps six independent unit errors to the GCRF state at `epoch`, in km and km/s.

    The errors are the arc's offset, slope and curvature along its motion, and then across it; mixtures of those,
    if several sites saw it. `chi_square` is the misfit of the arc's normal points, with `freedom` degrees;
    `rivals` are other states that fit as well.
    """

    epoch: float
    state: Array
    atlas: Atlas
    observer: Array
    chi_square: float
    freedom: int
    rivals: tuple[Array, ...]


def _vectors(points: Array, column: int) -> Array:
    return points[:, column : column + 3]


def _seen(states: Array, points: Array) -> Array:
    sights = states[:, POSITION] - _vectors(points, point.OBSERVER)
    sights = sights - states[:, VELOCITY] * np.linalg.norm(sights, axis=1, keepdims=True) / LIGHT_SPEED
    return sights / np.linalg.norm(sights, axis=1, keepdims=True)


class _Arc:
    """Three lines of sight that stand for all the normal points, with the forces beyond two-body taken out."""

    def __init__(self, points: Array, several_sites: bool) -> None:
        self.several_sites = several_sites
        times = points[:, point.TIME]
        middle = 1 + int(np.abs(times[1:-1] - (times[0] + times[-1]) / 2).argmin())
        self.points, self.chosen = points, [0, middle, len(points) - 1]
        self.sights = Sights(times[self.chosen], _vectors(points, point.OBSERVER)[self.chosen])
        self.epoch, self.directions = float(times[middle]), _vectors(points, point.DIRECTION)[self.chosen]
        seen = _vectors(points, point.DIRECTION)
        across = np.cross(seen[0], seen[middle]) + np.cross(seen[middle], seen[-1]) + [0, 0, 1e-12]
        along = np.cross(across, seen)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        self.axes = np.stack([along, np.cross(seen, along)])
        powers = np.vander((times - self.epoch) / (times[-1] - times[0]), 3, increasing=True)
        self.basis, factor = np.linalg.qr(powers / points[:, point.SIGMA, None])
        self.shapes = powers[self.chosen] @ np.linalg.inv(factor)  # [sight, unit error], in radians

    def settle(self, guess: Array) -> tuple[float, Array, Array, Array]:
        """Chi-square, the unknowns, the directions and the state that fit every point under the full forces."""
        directions = self.directions
        for _ in range(5):
            (guess, state, scaled), used = self._fit(guess, directions), directions
            if self.several_sites:
                basis, mixing = self.independent_errors(guess, directions)
                step = mixing @ (scaled.ravel() @ basis)
            else:
                step = (scaled @ self.basis).ravel()
            directions = np.array(self.shifted(directions, list(step)))
        return float((scaled**2).sum()), guess, used, state

    def independent_errors(self, guess: Array, directions: Array) -> tuple[Array, Array]:
        """Six independent errors: what each does to the scaled misses, and what it is made of.

        Parallax breaks the arc where the site changes, so offset, slope and curvature no longer fit it one by one.
        """
        moved: list[Array] = [np.array(self.shifted(directions, list(error))) for error in 0.01 * np.eye(6)]
        jacobian = (self._fit(guess, directions)[2] - np.array([self._fit(guess, one)[2] for one in moved])) / 0.01
        basis, factor = np.linalg.qr(jacobian.reshape(6, -1).T)
        return basis, np.linalg.inv(factor)

    def _fit(self, guess: Array, directions: Array) -> tuple[Array, Array, Array]:
        """The unknowns and the state through three directions, and every point's miss in sigmas."""
        guess = self.sights.solve(guess, directions)[0]
        state = np.array(self.sights.conditions(list(guess), list(directions))[1])
        radius = np.linalg.norm(state[POSITION])
        if not (radius > EARTH_RADIUS and state[VELOCITY] @ state[VELOCITY] < 1.98 * MU / radius):
            raise NoExpansionError("not an orbit of the Earth")
        propagated = propagate_state(state, self.epoch, self.points[:, point.TIME])
        misses = _vectors(self.points, point.DIRECTION) - _seen(propagated, self.points)
        return guess, state, (misses * self.axes).sum(axis=-1) / self.points[:, point.SIGMA]

    def shifted(self, directions: Array, errors: Sequence[Number]) -> list[list[Number]]:
        result = []
        for direction, shape, axes in zip(
            directions, self.shapes, self.axes[:, self.chosen].swapaxes(0, 1), strict=True
        ):
            offsets = [combined(shape, errors[:3]), combined(shape, errors[3:])]
            moved = [combined(axes[:, axis], offsets) + float(direction[axis]) for axis in range(3)]
            scale = 1 / np.sqrt(sum(x * x for x in moved))
            result.append([x * scale for x in moved])
        return result


def orbit_set(
    points: Array, order: int = 4, min_range_km: float = 150.0, several_sites: bool = False, max_patches: int = 64
) -> OrbitSet:
    """From the normal points of one arc, in order of time. Raises `ArcError` where they do not fix an orbit."""
    span = points[-1, point.TIME] - points[0, point.TIME]
    if len(np.unique(points[:, point.TIME])) < 3:
        raise ShortArcError("it shows no curvature above its noise")
    if span > MAX_SPAN_S:
        raise ArcError(f"the tracklets span {span / HOUR:.1f} h, and one arc may span {MAX_SPAN_S / HOUR:.0f} h")
    arc = _Arc(points, several_sites)
    # Gauss's series fails on a long arc, so a ladder of ranges backs it up.
    ladder = [arc.sights.guess(np.full(3, distance), distance + EARTH_RADIUS) for distance in (1e3, 5e3, 2e4, 4e4)]
    found: list[tuple[float, Array, Array, Array]] = []
    for guess in arc.sights.gauss_guesses(arc.directions) + ladder:
        with suppress(NoExpansionError):
            fit = arc.settle(guess)
            if fit[1][1] > min_range_km and not any(math.isclose(fit[1][1], o[1][1], rel_tol=1e-3) for o in found):
                found.append(fit)
    if not found:
        raise ShortArcError("no bound orbit follows its curvature")
    found.sort(
        key=lambda fit: fit[0] + np.hypot(*elements_from_state(fit[3])[ECCENTRICITY])
    )  # a tie goes to the rounder
    chi_square, unknowns, directions, state = found[0]
    if chi_square > _WORST_MISFIT**2 * 2 * len(points):
        raise ArcError("the best orbit misses the images by far more than their noise: they may not be of one object")

    mixing = arc.independent_errors(unknowns, directions)[1] if several_sites else None

    def shifted(errors: Sequence[Number]) -> list[list[Number]]:
        return arc.shifted(directions, errors if mixing is None else [combined(row, errors) for row in mixing])

    with algebra(1, 6) as errors:
        linear, ranges = arc.sights.expand(unknowns, shifted(errors), 1)
        sigmas = np.array([np.linalg.norm(one.linear()) for one in [*linear, ranges[1]]])
    if sigmas[6] > MAX_RANGE_ERROR * unknowns[1]:
        raise ShortArcError(f"its curvature leaves the range uncertain by {sigmas[6] / unknowns[1]:.0%}")
    atlas = split_domain(
        lambda errors: arc.sights.expand(unknowns, shifted(errors), order)[0],
        np.full(6, -DOMAIN_SIGMAS),
        np.full(6, DOMAIN_SIGMAS),
        _TOLERANCE * sigmas[:6],
        order,
        max_patches=max_patches,
    )
    rivals = tuple(fit[3] for fit in found[1:] if fit[0] < chi_square + 9)
    return OrbitSet(
        arc.epoch,
        state,
        atlas,
        points[arc.chosen[1], point.OBSERVER : point.OBSERVER + 6],
        chi_square,
        2 * len(points) - 6,
        rivals,
    )
