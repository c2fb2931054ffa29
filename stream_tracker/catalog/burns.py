"""Test whether one impulse joins a track to tracklets that it otherwise misses."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, ORBIT_SIZE, element_rates, in_plane
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.vectors import planar_norm
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.gram import as_matrix
from stream_tracker.estimation.linear import factor, log_add, solve_lower, solve_upper
from stream_tracker.estimation.selection import GATE_SIGMAS, solve_subset
from stream_tracker.observations.arcs import is_improbable
from stream_tracker.observations.measurement import RESIDUAL

# Radial, along-track and normal sigmas in km/s: keeping the longitude, keeping the plane, and anything else.
_KICK_SIGMAS = np.array([[0.01, 0.25, 0.01], [0.03, 0.02, 1.5], [1.5, 1.5, 1.5]]) / 1000
_KICK_SHARES = np.array([0.4, 0.4, 0.2])
_STEP_RAD, _MAX_STEPS = 0.2, 64
_DOUBT = 0.01  # weight left on every time and kind, in case the first tracklets after a burn mislead


class Burn(NamedTuple):
    """`score` is comparable with that of a `Solution`. `prior` is the orbit across the burn, before its tracklets."""

    score: float
    base: list[int]
    across: list[int]
    window: tuple[float, float]
    kick_rtn_m_s: tuple[float, float, float]
    prior: Orbit
    orbit: Orbit


@kernel
def _kick_slopes(orbit: Array, elapsed: Array) -> Array:
    """[time, element, RTN]: the change of the orbit vector at its epoch that a kick at another time amounts to."""
    slopes = np.zeros((elapsed.shape[0], ORBIT_SIZE, 3))
    for t in range(elapsed.shape[0]):
        elements = orbit[0], orbit[1], orbit[2], orbit[3], orbit[4], orbit[5] + orbit[0] * elapsed[t]
        plane = in_plane(elements)
        x, y = plane.x / planar_norm(plane.x, plane.y), plane.y / planar_norm(plane.x, plane.y)
        for axis in range(3):
            rates = element_rates(elements, plane, ((x, y, 0.0), (-y, x, 0.0), (0.0, 0.0, 1.0))[axis])
            for element in range(6):
                slopes[t, element, axis] = rates[element]
            slopes[t, LONGITUDE, axis] -= rates[MEAN_MOTION] * elapsed[t]
    return slopes


@kernel
def _jump_factor(slopes: Array, step: int, kind: int, jump: Array) -> None:
    """A factor of the jump's covariance. The time within a step is unknown, which adds three directions."""
    for i in range(ORBIT_SIZE):
        for axis in range(3):
            early, late = slopes[step, i, axis], slopes[step + 1, i, axis]
            jump[axis, i] = 0.5 * (early + late) * _KICK_SIGMAS[kind, axis]
            jump[axis + 3, i] = (late - early) / math.sqrt(12.0) * _KICK_SIGMAS[kind, axis]


@kernel
def _solve_jump(gram: Array, jump: Array, system: Array, unknowns: Array) -> tuple[float, float]:
    """Fill `unknowns`, the jump in sigmas. Gives the chi-square and the log evidence."""
    for a in range(6):
        unknowns[a] = 0.0
        for b in range(a + 1):
            system[a, b] = a == b
        for i in range(6):
            unknowns[a] += jump[a, i] * gram[RESIDUAL, i]
            weighted = 0.0
            for j in range(6):
                weighted += gram[i, j] * jump[a, j]
            for b in range(a + 1):
                system[a, b] += weighted * jump[b, i]
    log_determinant = factor(system, 6)
    chi_square = gram[RESIDUAL, RESIDUAL] - solve_lower(system, 6, unknowns)
    solve_upper(system, 6, unknowns)
    return chi_square, -0.5 * chi_square - log_determinant


@kernel
def _weigh_jumps(gram: Array, slopes: Array) -> tuple[Array, float, Array, Array, Array]:
    """Log evidence by step and kind; the best one's chi-square, kick and jump; and the covariance of the jump."""
    steps, kinds = slopes.shape[0] - 1, _KICK_SHARES.shape[0]
    logs, jump, system, unknowns = np.empty((steps, kinds)), np.empty((6, ORBIT_SIZE)), np.empty((6, 6)), np.empty(6)
    kick, shift, covariance = np.zeros(3), np.zeros(ORBIT_SIZE), np.zeros((ORBIT_SIZE, ORBIT_SIZE))
    best = total = -math.inf
    best_chi_square = math.inf
    for step in range(steps):
        for kind in range(kinds):
            _jump_factor(slopes, step, kind, jump)
            chi_square, evidence = _solve_jump(gram, jump, system, unknowns)
            logs[step, kind] = evidence + math.log(_KICK_SHARES[kind] / steps)
            total = log_add(total, logs[step, kind])
            if logs[step, kind] > best:
                best, best_chi_square = logs[step, kind], chi_square
                for axis in range(3):
                    kick[axis] = unknowns[axis] * _KICK_SIGMAS[kind, axis]
                for i in range(ORBIT_SIZE):
                    shift[i] = 0.0
                    for a in range(6):
                        shift[i] += jump[a, i] * unknowns[a]
    for step in range(steps):
        for kind in range(kinds):
            _jump_factor(slopes, step, kind, jump)
            weight = math.exp(logs[step, kind] - total) + _DOUBT * _KICK_SHARES[kind] / steps
            for i in range(6):
                for j in range(6):
                    for a in range(6):
                        covariance[i, j] += weight * jump[a, i] * jump[a, j]
    return logs, best_chi_square, kick, shift, covariance


class BurnTest:
    """For one set of tracklets on one side of a burn, weighs sets on the other side."""

    def __init__(self, ledger: Ledger, fit: Refit, base: list[int], worths: Array) -> None:
        self._ledger, self._fit, self._base, self._worths = ledger, fit, base, worths
        self._solution = solution = solve_subset(fit.problem, ledger.table.rows, worths, fit.mask(base))
        self._root = solution.covariance.copy()
        factor(self._root, ORBIT_SIZE)
        self._root = np.tril(self._root)
        self._recentre = np.eye(ORBIT_SIZE + 1)
        self._recentre[:RESIDUAL, RESIDUAL] = fit.problem.orbit - solution.mean

    def weigh(self, across: list[int]) -> Burn | None:
        """Sums over the time and the kind of the burn. None if even the best of them leaves a misfit."""
        fit, problem, solution = self._fit, self._fit.problem, self._solution
        ours, theirs = [fit.epochs[place] for place in self._base], [fit.epochs[place] for place in across]
        forward = min(theirs) > max(ours)
        start, end = (max(ours), min(theirs)) if forward else (max(theirs), min(ours))
        gram = as_matrix(problem.grams[across].sum(axis=0))
        if end <= start or not math.isfinite(gram.sum() + self._root.sum()):
            return None
        # Eliminate the orbit before the burn, which leaves normal equations in the jump alone.
        gram = self._recentre.T @ gram @ self._recentre
        coupling = self._root.T @ gram[:RESIDUAL]
        system = np.eye(ORBIT_SIZE) + coupling[:, :RESIDUAL] @ self._root
        response = np.linalg.solve(system, coupling)
        steps = min(int((end - start) * problem.orbit[MEAN_MOTION] / _STEP_RAD) + 1, _MAX_STEPS)
        edges = start + (end - start) / steps * np.arange(steps + 1)
        slopes = _kick_slopes(problem.orbit, edges - problem.epoch)
        logs, chi_square, kick, shift, jump = _weigh_jumps(gram - coupling.T @ response, slopes)
        lines = sum(problem.first_lines[place + 1] - problem.first_lines[place] for place in across)
        if is_improbable(chi_square, float(lines), GATE_SIGMAS):
            return None

        by_time = np.exp(logs - logs.max()).sum(axis=1).cumsum()
        chance = min(self._ledger.state.settings.catalog.burns_per_day * (end - start) / DAY, 0.5)
        evidence = logs.max() + math.log(by_time[-1] * chance) - 0.5 * np.linalg.slogdet(system)[1]
        first, last = by_time.searchsorted((0.002 * by_time[-1], 0.998 * by_time[-1]))
        after = solution.mean + shift + self._root @ (response[:, RESIDUAL] - response[:, :RESIDUAL] @ shift)
        radial, along, normal = (kick * (1e3 if forward else -1e3)).tolist()
        return Burn(
            float(solution.score + evidence + self._worths[across].sum()),
            self._base,
            across,
            (float(edges[first]), float(edges[min(last + 1, steps)])),
            (radial, along, normal),
            Orbit(problem.epoch, solution.mean, solution.covariance + jump),
            Orbit(problem.epoch, after, solution.covariance),
        )
