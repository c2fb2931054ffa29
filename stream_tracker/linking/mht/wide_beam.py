"""The search of a sparse pool that holds single images.

Across weeks a pair fits on many counts of revolutions, and a single image checks little. So the beam is wide, the
counts stay open as rivals, and each hypothesis is tried against the whole pool until later members settle them.
"""

import math

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.compiled import Array
from stream_tracker.linking.mht.beam import fit_pairs, grow
from stream_tracker.linking.mht.hypotheses import SCORE, SIZE, as_hypotheses, best_lines, empty_lines
from stream_tracker.linking.mht.mean_fit import SearchContext
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.mht.single_images import drop_repeated_visits
from stream_tracker.linking.pairs.plane_crossing import crossing_starts
from stream_tracker.linking.pairs.starts import most_promising
from stream_tracker.linking.pool import CIRCLES, Pool
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings
from stream_tracker.observations import rows as column
from stream_tracker.observations.scan_blocks import scan_blocks_of
from stream_tracker.observations.table import TrackletTable

_WIDTH, _MOST_STARTS = 60, 150
_EXTRA_MEMBERS = 4  # beyond those that confirm a track


def search_widely(pool: Pool, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """Hypotheses for a table's row, from every kind of pair."""
    table, max_gap = pool.table, settings.linking.max_gap_days * DAY
    context, pairs = context_at(table.epochs[index], settings, len(table)), empty_lines(_WIDTH)
    circles = pool.pair_index.circles[: pool.pair_index.counts[CIRCLES]]
    for starts in (crossing_starts(table.rows, index, circles, max_gap), *pool.starts(index, max_gap)):
        fit_pairs(table.points, table.rows, index, starts, most_promising(starts, _MOST_STARTS), context, pairs)
    return grow_widely(table, pairs, 2, context, settings)


def grow_widely(
    table: TrackletTable, beam: Array, size: int, context: SearchContext, settings: Settings
) -> tuple[Hypothesis, ...]:
    """From a beam of hypotheses of so many members."""
    rows, needed, beams = table.rows, settings.catalog.min_tracklets, [beam]
    in_reach = np.abs(rows[:, column.EPOCH] - context.epoch) < settings.linking.max_gap_days * DAY
    candidates = scan_blocks_of(rows, np.flatnonzero(in_reach & (rows[:, column.PRESENT] > 0)))
    for _ in range(size, needed + _EXTRA_MEMBERS):
        if beams[-1][:, SCORE].max() == -math.inf:
            break
        beams.append(empty_lines(_WIDTH))
        grow(table.points, rows, beams[-2], candidates, candidates, math.inf, context, beams[-1])
    lines = np.concatenate(beams)
    lines = lines[(lines[:, SCORE] > -math.inf) & (lines[:, SIZE] > 1)]
    drop_repeated_visits(lines, rows, needed)
    return as_hypotheses(best_lines(lines), table, context.epoch)
