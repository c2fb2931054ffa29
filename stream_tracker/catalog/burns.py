"""Test whether one impulse joins a track to tracklets that it otherwise misses."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, ORBIT_SIZE, element_rates, in_plane
from stream_tracker.astro.orbit import Orbit
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.refit import Refit
from stream_tracker.compiled import Array, kernel
from stream_tracker.estimation.selection import GATE_SIGMAS, Solution, solve_subset
from stream_tracker.observations.arcs import is_improbable
from stream_tracker.observations.measurement import RESIDUAL

# Radial, along-track and normal sigmas in km/s: keeping the longitude, keeping the plane, and anything else.
_KICK_SIGMAS = np.array([[0.01, 0.25, 0.01], [0.03, 0.02, 1.5], [1.5, 1.5, 1.5]]) / 1000
_KICK_SHARES = np.array([0.4, 0.4, 0.2])
_STEP_RAD, _MAX_STEPS = 0.2, 64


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
        x, y = plane.x / math.hypot(plane.x, plane.y), plane.y / math.hypot(plane.x, plane.y)
        for axis in range(3):
            rates = element_rates(elements, plane, ((x, y, 0.0), (-y, x, 0.0), (0.0, 0.0, 1.0))[axis])
            for element in range(6):
                slopes[t, element, axis] = rates[element]
            slopes[t, LONGITUDE, axis] -= rates[MEAN_MOTION] * elapsed[t]
    return slopes


class BurnTest:
    """For one set of tracklets on one side of a burn, weighs sets on the other side."""

    def __init__(self, ledger: Ledger, fit: Refit, base: list[int], worths: Array) -> None:
        self._ledger, self._fit, self._base, self._worths = ledger, fit, base, worths
        self._solution: Solution = solve_subset(fit.problem, ledger.table.rows, worths, fit.mask(base))

    def weigh(self, across: list[int]) -> Burn | None:
        """Sums over the time and the kind of the burn. None if even the best of them leaves a misfit."""
        fit, problem, solution = self._fit, self._fit.problem, self._solution
        ours, theirs = [fit.epochs[place] for place in self._base], [fit.epochs[place] for place in across]
        forward = min(theirs) > max(ours)
        start, end = (max(ours), min(theirs)) if forward else (max(theirs), min(ours))
        if end <= start:
            return None
        steps = min(int((end - start) * problem.orbit[MEAN_MOTION] / _STEP_RAD) + 1, _MAX_STEPS)
        edges = np.linspace(start, end, steps + 1)
        at_edges = _kick_slopes(problem.orbit, edges - problem.epoch)
        slopes = (at_edges[1:] + at_edges[:-1]) / 2
        # Within a step the time is unknown, which adds three more directions to the jump.
        spans = np.concatenate([slopes, np.diff(at_edges, axis=0) / math.sqrt(12)], axis=2)
        factors = spans[:, None] * np.tile(_KICK_SIGMAS, 2)[None, :, None, :]
        jumps = (factors @ factors.swapaxes(-1, -2)).reshape(-1, ORBIT_SIZE, ORBIT_SIZE)

        lower = problem.grams[across].sum(axis=0)
        gram, offset = lower + np.tril(lower, -1).T, np.append(problem.orbit - solution.mean, 1.0)
        pull, misfit = (gram @ offset)[:RESIDUAL], offset @ gram @ offset
        scale = np.sqrt(solution.covariance.diagonal() + jumps.mean(axis=0).diagonal())
        priors = (solution.covariance + jumps) / np.outer(scale, scale)
        system = np.eye(ORBIT_SIZE) + (gram[:RESIDUAL, :RESIDUAL] * np.outer(scale, scale)) @ priors
        if not np.isfinite(system.sum()):
            return None
        multipliers = np.linalg.solve(system, np.broadcast_to(pull * scale, (len(system), ORBIT_SIZE))[..., None])
        shifts = (priors @ multipliers)[..., 0] * scale
        chi_squares = misfit - shifts @ pull
        logs = -0.5 * (chi_squares + np.linalg.slogdet(system)[1]) + np.tile(np.log(_KICK_SHARES / steps), steps)
        best, lines = int(logs.argmax()), np.diff(problem.first_lines)[across].sum()
        if is_improbable(chi_squares[best], float(lines), GATE_SIGMAS):
            return None

        weights = np.exp(logs - logs[best])
        chance = min(self._ledger.state.settings.catalog.burns_per_day * (end - start) / DAY, 0.5)
        score = solution.score + logs[best] + math.log(weights.sum() * chance) + self._worths[across].sum()
        weights /= weights.sum()
        first, last = np.searchsorted(weights.reshape(steps, -1).sum(axis=1).cumsum(), (0.002, 0.998))
        step, kind = divmod(best, len(_KICK_SHARES))
        kick = (
            _KICK_SIGMAS[kind] ** 2 * (slopes[step].T @ (multipliers[best, :, 0] / scale)) * (1e3 if forward else -1e3)
        )
        jump = np.tensordot(0.95 * weights + 0.05 * np.tile(_KICK_SHARES / steps, steps) * 0.01, jumps, 1)
        prior = Orbit(problem.epoch, solution.mean, solution.covariance + jump)
        orbit = Orbit(problem.epoch, solution.mean + shifts[best], solution.covariance)
        window = float(edges[first]), float(edges[min(last + 1, steps)])
        return Burn(float(score), self._base, across, window, (kick[0], kick[1], kick[2]), prior, orbit)
