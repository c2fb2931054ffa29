"""Choose which tracklets belong to a trajectory, by the likelihood ratio of the whole set."""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_tracker.admissible_regions.population import ANY_DRAG
from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.least_squares.evidence import FITTED, MEAN, new_posteriors, weigh
from stream_tracker.estimation.least_squares.linearisation import Linearisation
from stream_tracker.estimation.least_squares.normal_equations import (
    PULL,
    SQUARE,
    add_gram,
    copy_gram,
    set_sum,
    solve,
)
from stream_tracker.estimation.least_squares.smoother import smooth
from stream_tracker.observations.heavy_tails import NOISY_WEIGHT, may_be_noisy, noisy_cost
from stream_tracker.observations.measurement import RESIDUAL, point_span
from stream_tracker.observations.polynomial_fit import is_improbable
from stream_tracker.observations.same_images import share_images

GATE_SIGMAS = 4.2  # about one true tracklet in 75,000 fails
_HOPELESS_CHI_SQUARE = 200.0  # a tracklet that adds this much is not weighed
NOISY_GATE_SIGMAS = 2.5  # for one that is taken to be noisy
_MOST_CHANGES = 4  # to one tracklet, of which dropping it counts twice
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
    level: bool  # the residuals slope with time in no member
    replaceable: int  # a member that the others barely check, and that one in the same images could stand in for; or -1


class _Workspace(NamedTuple):
    others: Array  # as `smooth` fills it
    total: Array
    trial: Array
    posteriors: Array
    counted: Array  # the weight of each node of the problem in the set
    gains: Array
    misfits: Array
    wanted: Array  # the weight that each tracklet does best with


@kernel
def _weigh(problem: Linearisation, gram: Array, work: _Workspace) -> tuple[float, float]:
    return weigh(gram, problem.orbit, problem.kind, ANY_DRAG, problem.pole, work.posteriors)


@kernel
def _lines(problem: Linearisation, t: int) -> float:
    return float(problem.first_lines[t + 1] - problem.first_lines[t])


@kernel
def _sum_set(problem: Linearisation, worths: Array, chosen: Indices, work: _Workspace) -> float:
    """Fill in the set's normal equations at the epoch, and give the sum of its worths."""
    count, worth = chosen.shape[0], 0.0
    for t in range(count):
        work.counted[t] = chosen[t] * problem.weights[t]
        if chosen[t]:
            worth += worths[t] - (noisy_cost(_lines(problem, t)) if problem.weights[t] < 1.0 else 0.0)
    if problem.order.shape[0]:
        smooth(problem.order, problem.steps, problem.grams, work.counted, problem.prior, work.others)
        copy_gram(work.others[count + 1], work.total)
    else:
        copy_gram(problem.prior, work.total)
        for t in range(count):
            if chosen[t]:
                add_gram(problem.grams[t], work.total, work.counted[t])
    return worth


@kernel
def _assess_one(problem: Linearisation, t: int, whole: tuple[float, float], work: _Workspace) -> None:
    """What a tracklet adds to the evidence and chi-square of the others, as an ordinary one or else as a noisy one."""
    others, trial, smoothed, counted = work.others[t], work.trial, problem.order.shape[0] > 0, work.counted[t]
    without = within = whole
    if smoothed or counted != 1.0:
        set_sum(others, problem.grams[t], 1.0, trial)
        within = _weigh(problem, trial, work)
    if smoothed or counted != 0.0:
        copy_gram(others, trial)
        without = _weigh(problem, trial, work)
    work.gains[t], work.misfits[t], work.wanted[t] = within[0] - without[0], within[1] - without[1], 1.0
    if may_be_noisy(work.misfits[t], _lines(problem, t)):
        set_sum(others, problem.grams[t], NOISY_WEIGHT, trial)
        within = _weigh(problem, trial, work)
        gain = within[0] - without[0] - noisy_cost(_lines(problem, t))
        if gain > work.gains[t]:
            work.gains[t], work.misfits[t], work.wanted[t] = gain, within[1] - without[1], NOISY_WEIGHT


@kernel
def _assess(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, work: _Workspace, singly: bool
) -> tuple[float, float]:
    """Score and chi-square of a set; with `singly`, also what each tracklet adds to them. Leaves its posterior."""
    worth, smoothed = _sum_set(problem, worths, chosen, work), problem.order.shape[0] > 0
    if singly:
        copy_gram(work.total, work.trial)
        whole = _weigh(problem, work.trial, work)
        for t in range(chosen.shape[0]):
            blocked, work.gains[t], work.misfits[t] = not worths[t] > -math.inf, -math.inf, math.inf
            work.wanted[t] = problem.weights[t]
            if not smoothed:
                set_sum(work.total, problem.grams[t], -work.counted[t], work.others[t])
            if not (chosen[t] or blocked):
                set_sum(work.others[t], problem.grams[t], 1.0, work.trial)
                blocked = not solve(work.trial)[0] < whole[1] + _HOPELESS_CHI_SQUARE
                for other in range(0 if blocked else chosen.shape[0]):
                    blocked |= chosen[other] == 1 and share_images(rows, problem.indices[t], problem.indices[other])
            if not blocked:
                _assess_one(problem, t, whole, work)
                work.gains[t] += worths[t]
    evidence, chi_square = _weigh(problem, work.total, work)
    return evidence + worth, chi_square


@kernel
def _climb(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, work: _Workspace, accept: float, keep: int
) -> tuple[float, float]:
    """Drop members that do not fit, other than `keep`, weigh others anew, and add tracklets that fit; one at a time."""
    gains, changes = work.gains, np.zeros(chosen.shape[0], np.int64)
    while True:
        score, chi_square = _assess(problem, rows, worths, chosen, work, True)
        worst, best, members, drops = -1, -1, 0, False
        for t in range(chosen.shape[0]):
            fits = not is_improbable(work.misfits[t], _lines(problem, t), _sigmas_at(work.wanted[t]))
            members += chosen[t]
            leaves = t != keep and not (fits and gains[t] > 0.0)
            wrong = leaves or (work.wanted[t] != problem.weights[t] and changes[t] < _MOST_CHANGES)
            if chosen[t] and wrong and (worst < 0 or gains[t] < gains[worst]):
                worst, drops = t, leaves
            open_to = not chosen[t] and changes[t] < _MOST_CHANGES
            if open_to and fits and gains[t] > accept and (best < 0 or gains[t] > gains[best]):
                best = t
        if worst >= 0 and members > drops:
            chosen[worst], problem.weights[worst] = not drops, 1.0 if drops else work.wanted[worst]
            changes[worst] += 1 + drops
        elif best >= 0:
            chosen[best], problem.weights[best] = 1, work.wanted[best]
        else:
            return score, chi_square


@kernel
def _sigmas_at(weight: float) -> float:
    return GATE_SIGMAS if weight == 1.0 else NOISY_GATE_SIGMAS


@kernel
def _residuals(problem: Linearisation, mean: Array, work: _Workspace) -> Array:
    """East and north at the middle of each tracklet, in rad, from the orbit at its own time."""
    residuals, step = np.empty((problem.indices.shape[0], 2)), load_lanes(mean, 0) - load_lanes(problem.orbit, 0)
    for t in range(residuals.shape[0]):
        if problem.order.shape[0]:
            set_sum(work.others[t], problem.grams[t], work.counted[t], work.trial)
            solve(work.trial)
            step = load_lanes(work.trial, PULL, 0)
        store_lanes(step, work.others, t, PULL, 0)
        for axis in range(2):
            residuals[t, axis] = problem.middles[t, axis, RESIDUAL] - sum_lanes(
                load_lanes(problem.middles, t, axis, 0) * step
            )
    return residuals


@kernel
def _has_level_residuals(problem: Linearisation, rows: Array, chosen: Indices, work: _Workspace) -> bool:
    """Whether they slope with time in no member. It follows `_residuals`, which leaves each tracklet's solution."""
    design, level = problem.design, True
    for t in range(chosen.shape[0]):
        count, step = point_span(rows, problem.indices[t])[1], load_lanes(work.others, t, PULL, 0)
        for axis in range(2 * chosen[t]):
            first = problem.first_lines[t] + axis * count
            rise = design[first + count - 1, RESIDUAL] - design[first, RESIDUAL]
            rise -= sum_lanes(step * (load_lanes(design, first + count - 1, 0) - load_lanes(design, first, 0)))
            level = level and rise * rise * problem.weights[t] < 2.0 * GATE_SIGMAS**2
    return level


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
    fields: tuple[Any, ...], rows: Array, worths: Array, given: Indices, restarts: Indices, accept: float
) -> tuple[Indices, float, float, Array, Array, Array, Array, bool, int]:
    problem, count, chosen = Linearisation(*fields), given.shape[0], given.copy()
    grams, figures = np.empty((count + 5, SQUARE + 1, ORBIT_SIZE)), np.zeros((3, count))
    work = _Workspace(
        grams[2:], grams[0], grams[1], new_posteriors(), np.ones(count + 2), figures[0], figures[1], figures[2]
    )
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
        trial[forced], stale, weights = 1, True, problem.weights.copy()
        if _climb(problem, rows, worths, trial, work, accept, forced)[0] > score + 1.0:
            trial_score, _ = _climb(problem, rows, worths, trial, work, accept, -1)
            if trial_score > score + 1.0:
                chosen, score = trial, trial_score
                continue
        for t in range(count):
            problem.weights[t] = weights[t]
    if stale:
        score, chi_square = _assess(problem, rows, worths, chosen, work, True)
    mean, covariance, fitted = np.empty(ORBIT_SIZE), np.empty((ORBIT_SIZE, ORBIT_SIZE)), work.posteriors[FITTED]
    for i in range(ORBIT_SIZE):
        mean[i] = fitted[MEAN, i]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = fitted[i, j]
            score += 0.0 * fitted[i, j]
    residuals = _residuals(problem, mean, work)
    level = _has_level_residuals(problem, rows, chosen, work)
    replaceable = _replaceable(problem, rows, worths, chosen, work, score - 0.5 * accept)
    return chosen, score, chi_square, mean, covariance, work.gains, residuals, level, replaceable


_NONE = np.empty(0, np.int64)


def select(
    problem: Linearisation, rows: Array, worths: Array, chosen: Indices, accept: float, restarts: Indices = _NONE
) -> Solution:
    """Improve on `chosen`. A tracklet's worth is its peak, less the log odds of whatever else could explain it."""
    # A kernel is entered much sooner with a plain tuple.
    return Solution._make(_select(tuple(problem), rows, worths, chosen, restarts, accept))


def solve_subset(problem: Linearisation, rows: Array, worths: Array, chosen: Indices) -> Solution:
    """The fit to exactly these tracklets, without gains."""
    return select(problem, rows, worths, chosen, math.inf)
