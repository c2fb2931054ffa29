"""Hypotheses as lines of numbers, and the choice of those that are worth proposing."""

import math

import numpy as np

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.astro.forces.dynamics import PASSIVE, UNDER_THRUST
from stream_tracker.astro.orbit import Orbit
from stream_tracker.compiled import Array, kernel
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.observations.table import TrackletTable

# A line starts with the orbit vector. An empty one has a score of -inf. The first member is the tracklet searched for.
SCORE, CHI_SQUARE, KIND, SIZE, PROBABILITY, THRUSTING, MEMBERS = range(ORBIT_SIZE, ORBIT_SIZE + 7)
MAX_MEMBERS = 12
COVARIANCE = MEMBERS + MAX_MEMBERS
LINE_SIZE = COVARIANCE + ORBIT_SIZE * ORBIT_SIZE

LEAST_SCORE = -3.0
_MAX_RIVALS = 5
_RIVAL_LOG_RATIO = 7.0


@kernel
def empty_lines(count: int) -> Array:
    lines = np.empty((count, LINE_SIZE))
    for place in range(count):
        lines[place, SCORE] = -math.inf
    return lines


@kernel
def best_score(lines: Array) -> float:
    best = -math.inf
    for place in range(lines.shape[0]):
        best = max(best, lines[place, SCORE])
    return best


@kernel
def _is_within(lines: Array, one: int, other: int) -> bool:
    """Whether all members of one hypothesis are in another."""
    common = 0
    for i in range(MEMBERS, MEMBERS + int(lines[one, SIZE])):
        for j in range(MEMBERS, MEMBERS + int(lines[other, SIZE])):
            common += lines[one, i] == lines[other, j]
    return common == lines[one, SIZE]


@kernel
def best_lines(lines: Array) -> Array:
    """The best, and its close rivals. A hypothesis's probability includes those that contain it."""
    ranked, count, top = np.empty(lines.shape[0], np.int64), 0, best_score(lines)
    for line in range(lines.shape[0] if top >= 0.0 else 0):
        place = count
        if lines[line, SCORE] > LEAST_SCORE:
            while place > 0 and lines[ranked[place - 1], SCORE] < lines[line, SCORE]:
                ranked[place], place = ranked[place - 1], place - 1
            ranked[place], count = line, count + 1
    weights, total = np.zeros(count), math.exp(-top)
    for place in range(count):
        line, is_new = ranked[place], True
        for better in ranked[:place]:  # the same members on another count of revolutions count once
            is_new = is_new and not (lines[better, SIZE] == lines[line, SIZE] and _is_within(lines, line, better))
        weights[place] = math.exp(lines[line, SCORE] - top) if is_new else 0.0
        total += weights[place]
    chosen, picked, taken = np.empty((_MAX_RIVALS, LINE_SIZE)), np.empty(_MAX_RIVALS, np.int64), 0
    for place in range(count):
        line = ranked[place]
        wanted = (
            taken < _MAX_RIVALS
            and weights[place] >= math.exp(-_RIVAL_LOG_RATIO)
            and (taken == 0 or lines[line, SIZE] > 3)
        )
        for better in picked[:taken]:
            wanted = wanted and not _is_within(lines, line, better)
        if wanted:
            for entry in range(LINE_SIZE):
                chosen[taken, entry] = lines[line, entry]
            chosen[taken, PROBABILITY], picked[taken] = 0.0, line
            for other in range(count):
                chosen[taken, PROBABILITY] += weights[other] / total if _is_within(lines, line, ranked[other]) else 0.0
            taken += 1
    return chosen[:taken]


def orbit_of(line: Array, epoch: float) -> Orbit:
    """In mean elements."""
    covariance = line[COVARIANCE:].reshape(ORBIT_SIZE, ORBIT_SIZE).copy()
    return Orbit(epoch, line[:ORBIT_SIZE].copy(), covariance, UNDER_THRUST if line[THRUSTING] else PASSIVE)


def as_hypotheses(lines: Array, table: TrackletTable, epoch: float) -> tuple[Hypothesis, ...]:
    """Of what `best_lines` gives."""
    hypotheses = []
    for place in range(len(lines)):
        line = lines[place]
        score, _, _, size, probability, _, *rows = line[SCORE:COVARIANCE].tolist()
        members = sorted(sorted(map(int, rows[: int(size)])), key=table.epochs.__getitem__)
        ids = tuple(map(table.ids.__getitem__, members))
        hypotheses.append(Hypothesis(ids, orbit_of(line, epoch), score, min(probability, 1.0)))
    return tuple(hypotheses)
