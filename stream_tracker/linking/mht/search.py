"""The search for one tracklet: up the ladder from cheap comparisons to hypotheses of several members.

A tracklet whose eccentric components weigh under 1% starts pairs from its circular ones only, but can join any
hypothesis. The fuller the pool, the sharper a hypothesis must be to be tried against all of it. A likely pair that has
waited 17 hours without a track is also tried with steady thrust of either sign; such a track needs five tracklets.
"""

import math
from typing import Any

import numpy as np

from stream_tracker.admissible_regions.admissible import bounds
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import eccentricity_of
from stream_tracker.astro.ephemeris import POLE, SUN, sky_table, sky_vector
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.linking.mht.beam import fit_pairs, grow
from stream_tracker.linking.mht.hypotheses import (
    MEMBERS,
    SCORE,
    SIZE,
    as_hypotheses,
    best_lines,
    best_score,
    empty_lines,
)
from stream_tracker.linking.mht.mean_fit import SearchContext
from stream_tracker.linking.pairs.starts import most_promising, partners
from stream_tracker.linking.pool import (
    MOST_COMPARED,
    UNINDEXED,
    Pool,
    circular_starts_in,
    eccentric_starts_in,
    pair_index_of,
)
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings
from stream_tracker.observations import rows as column
from stream_tracker.observations.scan_blocks import scan_blocks_of

_MAX_CIRCULAR_STARTS, _MAX_ECCENTRIC_STARTS = 24, 120
_BEAM_WIDTH = 10
_LEADERS = 5  # hypotheses that are tried against the whole pool
_WORTH_A_WIDER_LOOK = 1.0  # log likelihood ratio
_LEAST_LEADER, _LEADER_BEHIND = -1.0, 8.0  # the same, for the others that are then tried, and behind the best
_ECCENTRIC = 0.02
_EXTRA_MEMBERS = 2  # beyond those that confirm a track; the catalogue collects the rest
# A likely circular hypothesis cuts the eccentric search short, and a decisive one ends it.
_LIKELY_LOG_RATIO, _DECISIVE_LOG_RATIO = 4.0, 25.0
_FEW_COMPARED = 83
_LIKELY_PAIR = 1.5  # log likelihood ratio
_LONG_WAIT_S, _LOG_THRUSTING_SHARE = 0.7 * DAY, math.log(0.02)


@kernel
def _context(
    sky: Array, epoch: float, limits: Vector, unknown_objects: float, pooled: int, thrusting: bool
) -> SearchContext:
    sun, pole = sky_vector(sky, epoch, SUN), sky_vector(sky, epoch, POLE)
    return SearchContext(epoch, sun, pole, limits, math.log(unknown_objects), pooled, thrusting)


def context_at(epoch: float, settings: Settings, pooled: int = 0) -> SearchContext:
    """For a search at this epoch, among so many pooled tracklets."""
    unknown_objects = settings.linking.unknown_among(pooled)
    return _context(sky_table(epoch, epoch), epoch, bounds(settings.orbits), unknown_objects, pooled, False)


@kernel
def _least_leader(beam: Array) -> float:
    """The score down to which hypotheses are tried against the whole pool, or inf if there is no call for that.

    An eccentric object's other tracklets may look circular, and so not be among the candidates.
    """
    least, called_for = math.inf, False
    for place in range(beam.shape[0]):
        better = 0
        for other in range(beam.shape[0]):
            better += beam[other, SCORE] > beam[place, SCORE]
        if better < 2 and beam[place, SCORE] > _WORTH_A_WIDER_LOOK:
            called_for |= eccentricity_of(beam[place]) > _ECCENTRIC
        if better < _LEADERS:
            least = min(least, beam[place, SCORE])
    return max(least, _LEAST_LEADER, best_score(beam) - _LEADER_BEHIND) if called_for else math.inf


@kernel
def _joined(rows: Array, candidates: Indices, unindexed: Indices) -> Indices:
    joined, count = np.empty(candidates.shape[0] + unindexed.shape[0], np.int64), 0
    for place in range(joined.shape[0]):
        joined[count] = candidates[place] if place < candidates.shape[0] else unindexed[place - candidates.shape[0]]
        count += rows[joined[count], column.PRESENT] > 0.0
    return joined[:count]


@kernel
def grow_beams(
    points: Array,
    rows: Array,
    pool: Array,
    candidates: Indices,
    unindexed: Indices,
    context: SearchContext,
    needed: int,
    lines: Array,
) -> None:
    """`lines` starts with a beam of pairs, and gets a beam of each further size, grown among the candidates.

    `pool` is the scan blocks of all. No comparison can offer the `unindexed` tracklets: they are tried when one more
    member would make the `needed` count.
    """
    scan_blocks = scan_blocks_of(rows, candidates)
    for first in range(_BEAM_WIDTH, lines.shape[0], _BEAM_WIDTH):
        parents, among, size = lines[first - _BEAM_WIDTH : first], scan_blocks, first // _BEAM_WIDTH + 1
        best, least = best_score(parents), math.inf if context.thrusting else _least_leader(parents)
        if least == math.inf and best > _WORTH_A_WIDER_LOOK and size == needed - 1 and unindexed.shape[0]:
            among = scan_blocks_of(rows, _joined(rows, candidates, unindexed))
        elif least == math.inf and (best == -math.inf or candidates.shape[0] < size):
            break
        grow(points, rows, parents, among, pool, least, context, lines[first : first + _BEAM_WIDTH])


@kernel
def _search(
    sky: Array,
    points: Array,
    rows: Array,
    pool: Array,
    arrays: tuple[Any, ...],
    index: int,
    limits: Vector,
    rules: tuple[float, float, int, int],
) -> Array:
    (max_gap, unknown_objects, pooled, needed), pair_index = rules, pair_index_of(arrays)
    context, half = (
        _context(sky, rows[index, column.EPOCH], limits, unknown_objects, pooled, False),
        _line_count(needed),
    )
    lines, unindexed = empty_lines(3 * half), pair_index.unindexed[: pair_index.counts[UNINDEXED]]
    starts = circular = circular_starts_in(pair_index, rows, index, max_gap)
    for eccentric in range(2):
        if eccentric:
            if best_score(lines[_BEAM_WIDTH:half]) > _DECISIVE_LOG_RATIO:
                break
            most = _FEW_COMPARED if best_score(lines) > _LIKELY_LOG_RATIO else MOST_COMPARED
            starts, unindexed = eccentric_starts_in(pair_index, rows, index, max_gap, most), unindexed[:0]
        if starts.shape[0]:
            own = lines[eccentric * half : (eccentric + 1) * half]
            tried = most_promising(starts, _MAX_ECCENTRIC_STARTS if eccentric else _MAX_CIRCULAR_STARTS)
            fit_pairs(points, rows, index, starts, tried, context, own[:_BEAM_WIDTH])
            grow_beams(points, rows, pool, partners(circular, starts, rows.shape[0]), unindexed, context, needed, own)
    if _may_thrust(rows, lines[: 2 * half], context.epoch, needed):
        context = _context(sky, context.epoch, limits, unknown_objects, pooled, True)
        own, candidates = lines[2 * half :], partners(circular, circular[:0], rows.shape[0])
        fit_pairs(
            points, rows, index, circular, most_promising(circular, _MAX_CIRCULAR_STARTS), context, own[:_BEAM_WIDTH]
        )
        grow_beams(points, rows, pool, candidates, unindexed[:0], context, needed, own)
        for line in range(half):
            # Thrust is one more unknown, so it takes one more member to check an orbit.
            checked = own[line, SCORE] > -math.inf and own[line, SIZE] > needed
            own[line, SCORE] = own[line, SCORE] + _LOG_THRUSTING_SHARE if checked else -math.inf
    return best_lines(lines)


@kernel
def _may_thrust(rows: Array, lines: Array, epoch: float, needed: int) -> bool:
    """Whether likely pairs have waited so long that a passive object would have had its track by now."""
    has_waited, pairs = False, 0
    for line in range(lines.shape[0]):
        if lines[line, SCORE] > _DECISIVE_LOG_RATIO and lines[line, SIZE] >= needed:
            return False
        if lines[line, SCORE] > 0.0:
            for member in range(MEMBERS, MEMBERS + int(lines[line, SIZE])):
                has_waited |= abs(rows[int(lines[line, member]), column.EPOCH] - epoch) > _LONG_WAIT_S
    for line in range(_BEAM_WIDTH):
        is_new = lines[line, SCORE] > _LIKELY_PAIR
        for other in range(line):
            is_new &= not (lines[other, SCORE] > _LIKELY_PAIR and lines[other, MEMBERS + 1] == lines[line, MEMBERS + 1])
        pairs += is_new
    # A thrusting track needs this many partners and one more; thrust may have spoilt one pair.
    return has_waited and pairs >= needed - 1


@kernel
def _line_count(needed: int) -> int:
    return _BEAM_WIDTH * (needed + _EXTRA_MEMBERS - 1)


def search(pool: Pool, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """Near-circular orbits first, as most are; then the rest of the admissible region, unless that settled it.

    Last come near-circular orbits under steady thrust along the track, of either sign.
    """
    table, epoch, linking = pool.table, pool.table.epochs[index], settings.linking
    rules = linking.max_gap_days * DAY, linking.unknown_among(len(table)), len(table), settings.catalog.min_tracklets
    sky, limits = sky_table(epoch, epoch), bounds(settings.orbits)
    lines = _search(sky, table.points, table.rows, table.shown.scan_blocks, pool.arrays, index, limits, rules)
    return as_hypotheses(lines, table, epoch)


def search_from(
    pool: Pool, index: int, starts: Array, candidates: Indices, settings: Settings
) -> tuple[Hypothesis, ...]:
    """The same from given starts."""
    table, needed = pool.table, settings.catalog.min_tracklets
    context, lines = context_at(table.epochs[index], settings, len(table)), empty_lines(_line_count(needed))
    fit_pairs(table.points, table.rows, index, starts, np.arange(len(starts)), context, lines[:_BEAM_WIDTH])
    grow_beams(table.points, table.rows, table.shown.scan_blocks, candidates, candidates[:0], context, needed, lines)
    return as_hypotheses(best_lines(lines), table, context.epoch)
