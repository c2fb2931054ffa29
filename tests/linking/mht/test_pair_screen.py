"""The screen of pairs, against the whole pair test that it stands before."""

import math

import numpy as np
import pytest

from stream_tracker.linking.mht.beam import fit_into
from stream_tracker.linking.mht.hypotheses import LEAST_SCORE, SCORE, empty_lines
from stream_tracker.linking.mht.mean_fit import new_work
from stream_tracker.linking.mht.pair_screen import screen_pairs
from stream_tracker.linking.mht.search import context_at
from stream_tracker.linking.pairs.optimisation import pool_of
from stream_tracker.linking.pairs.starts import KIND, PARTNER
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import first_calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.simulation import simulate


def score_of(table, index, start, context):
    beam, members = empty_lines(1), np.array([index, int(start[PARTNER])])
    fit_into(table.points, table.rows, members, start, int(start[KIND]), context, new_work(), beam)
    return beam[0, SCORE]


@pytest.mark.parametrize(("scenario", "objects"), [("mixed", 120), ("low", 50), ("rough", 120)])
def test_it_refutes_many_pairs_that_would_fail_and_hardly_a_true_one(scenario, objects):
    nights = simulate(scenario, objects=objects, nights=3, seed=5)
    sites = {site.name: site for site in nights.sites}
    seen = [reduce_tracklet(each, sites[each.site]) for each in nights.tracklets]
    pool = pool_of(seen, Settings(), {name: first_calibration(site) for name, site in sites.items()})
    table, owners = pool.table, [nights.truth[each.tracklet_id].object for each in seen]
    true_before, true_after, failing, refuted = set(), set(), 0, 0
    for index in range(0, len(seen), 5):
        starts, context = np.concatenate(pool.starts(index, math.inf)), context_at(table.epochs[index], Settings())
        screened = screen_pairs(table.points, table.rows, index, starts, np.arange(len(starts)), context)
        for start, moved in zip(starts, screened, strict=True):
            pair, score = (index, start[PARTNER]), score_of(table, index, start, context)
            if owners[index] and owners[index] == owners[int(start[PARTNER])]:
                true_before |= {pair} if score > LEAST_SCORE else set()
                if moved[PARTNER] >= 0 and score_of(table, index, moved, context) > LEAST_SCORE:
                    true_after.add(pair)
            elif score == -math.inf:
                failing, refuted = failing + 1, refuted + (moved[PARTNER] < 0)
    assert len(true_before) > 200
    assert len(true_before - true_after) <= 0.002 * len(true_before)
    assert refuted > failing / 3 > 0
