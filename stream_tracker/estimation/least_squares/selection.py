"""Choose which tracklets belong to a trajectory, by the likelihood ratio of the whole set."""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.estimation.least_squares.evidence import FITTED, MEAN, new_posteriors, weigh
from stream_tracker.estimation.least_squares.linearisation import Linearisation
from stream_tracker.estimation.least_squares.normal_equations import GRAM_SHAPE, add_gram, copy_gram, set_sum, solve
from stream_tracker.observations.measurement import RESIDUAL
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.same_images import share_images

GATE_SIGMAS = 4.2  # about one true tracklet in 75,000 fails
_HOPELESS_CHI_SQUARE = 200.0  # a tracklet that adds this much is not weighed
_RESTARTS_UP_TO = 10  # members; one wrong tracklet cannot bend a longer track
_WELL_CHECKED = 15.0  # a member's log likelihood ratio


class Solution(NamedTuple):
    """The fit to a subset. For each tracklet, `gains` is the log likelihood ratio that it adds, or would add.

    The score is NaN if the covariance is not finite.
    """

    chosen: Indices  # 1 or 0
    score: float
    chi_square: float
    mean: Array
    covariance: Array
    gains: Array
    residuals_rad: Array
    replaceable: int  # a member that the others barely check, and that one in the same images could stand in for; or -1


class _Workspace(NamedTuple):
    total: Array
    trial: Array
    posteriors: Array
    gains: Array
    misfits: Array


@kernel
def _assess(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, work: _Workspace, singly: bool
) -> tuple[float, float]:
    """Score and chi-square of a set; with `singly`, also what each tracklet adds to them. Leaves its posterior."""
    total, trial, grams, gains, misfits = work.total, work.trial, problem.grams, work.gains, work.misfits
    copy_gram(problem.prior, total)
    worth = 0.0
    for t in range(chosen.shape[0]):
        if chosen[t]:
            worth += worths[t]
            add_gram(grams[t], total)
    copy_gram(total, trial)
    least = solve(trial)[0]
    for t in range(chosen.shape[0] if singly else 0):
        blocked, gains[t], misfits[t] = not worths[t] > -math.inf, -math.inf, math.inf
        if not (chosen[t] or blocked):
            set_sum(total, grams[t], 1.0, trial)
            blocked = not solve(trial)[0] < least + _HOPELESS_CHI_SQUARE
            for other in range(0 if blocked else chosen.shape[0]):
                blocked |= chosen[other] == 1 and share_images(rows, problem.indices[t], problem.indices[other])
        if not blocked:
            set_sum(total, grams[t], 1.0 - 2 * chosen[t], trial)
            gains[t], misfits[t] = weigh(trial, problem.orbit, problem.kind, problem.pole, work.posteriors)
    evidence, chi_square = weigh(total, problem.orbit, problem.kind, problem.pole, work.posteriors)
    for t in range(chosen.shape[0] if singly else 0):
        if gains[t] > -math.inf:
            sign = 1.0 - 2 * chosen[t]
            gains[t], misfits[t] = sign * (gains[t] - evidence) + worths[t], sign * (misfits[t] - chi_square)
    return evidence + worth, chi_square


@kernel
def _climb(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, work: _Workspace, accept: float, keep: int
) -> tuple[float, float]:
    """Drop members that do not fit, other than `keep`, and add tracklets that do, one at a time."""
    gains, misfits, first_lines = work.gains, work.misfits, problem.first_lines
    dropped = np.zeros(chosen.shape[0], np.int64)
    while True:
        score, chi_square = _assess(problem, rows, worths, chosen, work, True)
        worst, best, members = -1, -1, 0
        for t in range(chosen.shape[0]):
            fits = not is_improbable(misfits[t], float(first_lines[t + 1] - first_lines[t]), GATE_SIGMAS)
            members += chosen[t]
            if chosen[t] and t != keep and not (fits and gains[t] > 0.0) and (worst < 0 or gains[t] < gains[worst]):
                worst = t
            if not chosen[t] and fits and gains[t] > accept and dropped[t] < 2 and (best < 0 or gains[t] > gains[best]):
                best = t
        if worst >= 0 and members > 1:
            chosen[worst] = 0
            dropped[worst] += 1
        elif best >= 0:
            chosen[best] = 1
        else:
            return score, chi_square


@kernel
def _replaceable(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, work: _Workspace, least_score: float
) -> int:
    trial, members = chosen.copy(), 0
    for t in range(chosen.shape[0]):
        members += chosen[t]
    for t in range(chosen.shape[0] if members > 1 else 0):
        for other in range(chosen.shape[0] if chosen[t] and 0.0 < work.gains[t] < _WELL_CHECKED else 0):
            if not chosen[other] and share_images(rows, problem.indices[t], problem.indices[other]):
                trial[t], trial[other] = 0, 1
                if _assess(problem, rows, worths, trial, work, False)[0] > least_score:
                    return t
                trial[t], trial[other] = 1, 0
    return -1


@kernel
def _select(
    problem: Linearisation, rows: Array, worths: Array, given: Indices, restarts: Indices, accept: float
) -> tuple[Indices, float, float, Array, Array, Array, Array, int]:
    count, chosen = given.shape[0], given.copy()
    work = _Workspace(np.empty(GRAM_SHAPE), np.empty(GRAM_SHAPE), new_posteriors(), np.zeros(count), np.zeros(count))
    if accept == math.inf:
        score, chi_square = _assess(problem, rows, worths, chosen, work, False)
    else:
        score, chi_square = _climb(problem, rows, worths, chosen, work, accept, -1)
    # A wrong member can bend a short track away from right ones: force each of those in, and see what remains.
    stale = False
    for forced in restarts:
        trial, members = chosen.copy(), 0
        for t in range(count):
            members += chosen[t]
            if share_images(rows, problem.indices[t], problem.indices[forced]):
                trial[t] = 0
        if chosen[forced] or members > _RESTARTS_UP_TO:
            continue
        trial[forced], stale = 1, True
        if _climb(problem, rows, worths, trial, work, accept, forced)[0] > score + 1.0:
            trial_score, _ = _climb(problem, rows, worths, trial, work, accept, -1)
            if trial_score > score + 1.0:
                chosen, score = trial, trial_score
    if stale:
        score, chi_square = _assess(problem, rows, worths, chosen, work, True)
    mean, covariance, residuals = np.empty(ORBIT_SIZE), np.empty((ORBIT_SIZE, ORBIT_SIZE)), np.empty((count, 2))
    fitted, middles = work.posteriors[FITTED], problem.middles
    for i in range(ORBIT_SIZE):
        mean[i] = fitted[MEAN, i]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = fitted[i, j]
            score += 0.0 * fitted[i, j]
    for t in range(count):
        for axis in range(2):
            residuals[t, axis] = middles[t, axis, RESIDUAL]
            for i in range(ORBIT_SIZE):
                residuals[t, axis] -= middles[t, axis, i] * (mean[i] - problem.orbit[i])
    replaceable = _replaceable(problem, rows, worths, chosen, work, score - 0.5 * accept)
    return chosen, score, chi_square, mean, covariance, work.gains, residuals, replaceable


_NONE = np.empty(0, np.int64)


def select(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, accept: float, restarts: Indices = _NONE
) -> Solution:
    """Improve on `chosen`. A tracklet's worth is its peak, less the log odds of whatever else could explain it."""
    return Solution(*_select(problem, rows, worths, chosen, restarts, accept))


def solve_subset(problem: Linearisation, rows: Array, worths: Array, chosen: Indices) -> Solution:
    """The fit to exactly these tracklets, without gains."""
    return select(problem, rows, worths, chosen, math.inf)
