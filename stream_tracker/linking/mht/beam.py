"""A beam is the competing hypotheses of one size for one tracklet, as lines. It grows one member at a time."""

import math

import numpy as np

from stream_tracker.admissible_regions.population import SEARCHED_DRAG
from stream_tracker.astro.elements import MEAN_MOTION, ORBIT_SIZE
from stream_tracker.astro.propagation.secular import drift_of
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import WIDTH, load_lanes, store_lanes
from stream_tracker.estimation.least_squares.evidence import WIDE, weigh
from stream_tracker.estimation.least_squares.normal_equations import PULL, add_lines, copy_gram
from stream_tracker.linking.mht.gating import coarse_gate_of, gated_rows, lines_are_within, unseen_bend_km
from stream_tracker.linking.mht.hypotheses import (
    CHI_SQUARE,
    COVARIANCE,
    KIND,
    MEMBERS,
    SCORE,
    SIZE,
    THRUSTING,
    best_score,
    empty_lines,
)
from stream_tracker.linking.mht.mean_fit import (
    SearchContext,
    Work,
    fit_mean_orbit,
    linearise,
    mean_design,
    middle_time,
    new_work,
    take_step,
)
from stream_tracker.linking.mht.pair_screen import screen_pairs
from stream_tracker.linking.pairs import starts as start
from stream_tracker.observations import rows as column
from stream_tracker.observations.same_images import share_images

_HOPELESS = -12.0  # log likelihood ratio
_BEHIND = 16.0  # how far a hypothesis may trail the best of its size


@kernel
def _place_for(beam: Array, members: Indices, orbit: Array, span: float) -> int:
    """The place of the same members on the same count of revolutions, or else of the weakest hypothesis."""
    weakest = 0
    for place in range(beam.shape[0]):
        if beam[place, SCORE] < beam[weakest, SCORE]:
            weakest = place
        if beam[place, SCORE] > -math.inf and abs(beam[place, MEAN_MOTION] - orbit[MEAN_MOTION]) * span < 2.0:
            common = 0
            for i in range(members.shape[0]):
                for member in members:
                    common += beam[place, MEMBERS + i] == member
            if common == members.shape[0]:
                return place
    return weakest


@kernel
def _keep(line: Array, members: Indices, orbit: Array, score: float, kind: int, thrusting: bool) -> None:
    store_lanes(load_lanes(orbit, 0), line, 0)
    line[SCORE], line[KIND], line[SIZE], line[THRUSTING] = score, kind, members.shape[0], thrusting
    for i in range(members.shape[0]):
        line[MEMBERS + i] = members[i]


@kernel
def fit_into(
    points: Array,
    rows: Array,
    members: Indices,
    rough: Array,
    kind: int,
    context: SearchContext,
    work: Work,
    beam: Array,
) -> None:
    """Fit from the orbit vector that `rough` starts with, and keep the result if it is among the best."""
    orbit = work.orbit
    store_lanes(load_lanes(rough, 0), orbit, 0)
    score, chi_square, kind = fit_mean_orbit(points, rows, members, orbit, kind, context, work)
    if not score > _HOPELESS:
        return
    line = beam[_place_for(beam, members, orbit, 2.0 * abs(middle_time(rows, members) - context.epoch))]
    if score > line[SCORE]:
        _keep(line, members, orbit, score, kind, context.thrusting)
        line[CHI_SQUARE] = chi_square
        for i in range(ORBIT_SIZE):
            store_lanes(load_lanes(work.posteriors, WIDE, i, 0), line, COVARIANCE + ORBIT_SIZE * i)


@kernel
def fit_pairs(
    points: Array, rows: Array, index: int, starts: Array, tried: Indices, context: SearchContext, beam: Array
) -> None:
    """The pair test by optimisation (Worthy 2017, ch. 5), from the starts on the lines `tried`."""
    work, members = new_work(), np.empty(2, np.int64)
    screened = screen_pairs(points, rows, index, starts, tried, context)
    for place in range(screened.shape[0]):
        line = screened[place]
        members[0], members[1] = index, int(line[start.PARTNER])
        if members[1] >= 0:
            fit_into(points, rows, members, line, int(line[start.KIND]), context, work, beam)


@kernel
def _forecast(
    points: Array,
    rows: Array,
    parent: Array,
    few: Array,
    pool: Array,
    is_leading: bool,
    context: SearchContext,
    work: Work,
    room: Indices,
    beam: Array,
) -> None:
    """Offer `beam` a parent with each tracklet that passes its gates, scored without a new fit.

    The scan blocks are the `few`, or the pool's for a leading parent that is not too vague for so many.
    """
    kind, size = int(parent[KIND]), int(parent[SIZE])
    grown, found, members = room[0, : size + 1], room[1], room[0, :size]
    for i in range(size):
        grown[i] = parent[MEMBERS + i]
    drift, middle, peaks = drift_of(parent, context.sun, context.thrusting), middle_time(rows, members), math.nan
    # The pool's blocks hold emptied lanes too, and so their number would differ in a restored linker.
    scan_blocks, gate = pool, coarse_gate_of(parent, drift, context.epoch, context.pooled)
    if not (is_leading and gate.margin_km < gate.widest_km):
        scan_blocks, gate = few, coarse_gate_of(parent, drift, context.epoch, WIDTH * len(few))
    for index in found[: gated_rows(rows, scan_blocks, parent, drift, gate, middle, found, room[2])]:
        usable = True
        for member in members:
            usable = usable and not share_images(rows, member, index)
        if not usable:
            continue
        if math.isnan(peaks):
            _, peaks = linearise(points, rows, members, parent, kind, context, work)
        bend_km = unseen_bend_km(parent, drift, rows[index, column.EPOCH] - context.epoch)
        lines, peak = mean_design(points, rows, index, parent, drift, context.epoch, middle, work.design, bend_km)
        if not lines_are_within(work.design, lines, parent):
            continue
        copy_gram(work.gram, work.solved)
        add_lines(work.design, 0, lines, work.solved)
        score = weigh(work.solved, parent, kind, SEARCHED_DRAG, context.pole, work.posteriors)[0]
        score, grown[size] = score + peaks + peak - context.log_unknown_objects, index
        if score > parent[SCORE] - _BEHIND:
            line = beam[_place_for(beam, grown, parent, 2.0 * abs(middle - context.epoch))]
            if score > line[SCORE]:
                _keep(line, grown, parent, score, kind, context.thrusting)
                take_step(line, work.solved[PULL])  # which its fit would begin with


@kernel
def grow(
    points: Array,
    rows: Array,
    parents: Array,
    candidates: Array,
    pool: Array,
    leading: float,
    context: SearchContext,
    beam: Array,
) -> None:
    """Fill `beam` with the best hypotheses that have one more member than the parents.

    `candidates` and `pool` are scan blocks. A parent with a `leading` score is tried against the pool.
    """
    work, promising, size, least = new_work(), empty_lines(beam.shape[0]), 0, best_score(parents) - _BEHIND
    room = np.empty((3, WIDTH * (max(len(candidates), len(pool)) + 2)), np.int64)
    for place in range(parents.shape[0]):
        if parents[place, SCORE] > least:
            is_leading = parents[place, SCORE] >= leading
            _forecast(points, rows, parents[place], candidates, pool, is_leading, context, work, room, promising)
            size = int(parents[place, SIZE]) + 1
    least = best_score(promising) - 2.0 * _BEHIND
    for place in range(promising.shape[0]):
        if promising[place, SCORE] > least:
            for i in range(size):
                room[0, i] = promising[place, MEMBERS + i]
            fit_into(points, rows, room[0, :size], promising[place], int(promising[place, KIND]), context, work, beam)
